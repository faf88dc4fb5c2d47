"""Nets with sequence data, and plain nodal algebra, for the tests of three phases."""

import copy
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sparsekron.grids import port_currents, port_voltages

A = np.exp(2j * np.pi / 3)
ZERO, POSITIVE, NEGATIVE = np.ones(3), np.array([1, A * A, A]), np.array([1, A, A * A])
GRID = {"s_sc_max_mva": 800, "rx_max": 0.15, "x0x_max": 1.4, "r0x0_max": 0.2}
LINE = {
    **{"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 250, "max_i_ka": 1},
    **{"r0_ohm_per_km": 0.7, "x0_ohm_per_km": 0.45, "c0_nf_per_km": 140},
}
UNIT = {
    **{"sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 20.5, "vk_percent": 12, "vkr_percent": 0.4},
    **{"pfe_kw": 0, "i0_percent": 0, "vk0_percent": 10, "vkr0_percent": 0.5},
    **{"mag0_percent": 300, "mag0_rx": 0.2, "si0_hv_partial": 0.7},
}


@cache
def _template():
    import pandapower as pp

    return pp.create_empty_network(add_stdtypes=False)


def empty_net():
    return copy.deepcopy(_template())


def substation(group="Dyn", shift=150, sn_mva=1, **unit):
    """Grid 10 - line - 20 - transformer - 30 - line - 40, with no load."""
    import pandapower as pp

    net = empty_net()
    net.sn_mva = sn_mva
    pp.create_buses(net, 4, [110, 110, 20, 20], index=[10, 20, 30, 40])
    pp.create_ext_grid(net, 10, 1.02, 10, **GRID)
    pp.create_line_from_parameters(net, 10, 20, 8, **LINE)
    pp.create_line_from_parameters(net, 30, 40, 3, parallel=2, **LINE)
    pp.create_transformer_from_parameters(
        net, 20, 30, vector_group=group, shift_degree=shift, **UNIT | unit
    )
    return net


def nodal(network):
    """B Z⁻¹ Bᵀ at nominal frequency."""
    s = 2j * np.pi * network.frequency
    impedance = network.resistance_matrix + s * network.inductance_matrix
    impedance = sp.csc_array(impedance + sp.diags_array(1 / network.capacitance / s))
    incidence = network.incidence
    return incidence @ splu(impedance).solve(incidence.T.toarray().astype(complex))


def admittance(network):
    """The Kron reduction of `nodal`; floating levels are left to least squares."""
    whole, ports, inner = nodal(network), network.port_index, network.interior_index
    solved = np.linalg.lstsq(whole[np.ix_(inner, inner)], whole[np.ix_(inner, ports)], 1e-13)[0]
    return whole[np.ix_(ports, ports)] - whole[np.ix_(ports, inner)] @ solved


def in_sequence(matrix, unit):
    """The bus-by-bus matrix that a phase-by-phase one has in one sequence."""
    basis = np.kron(np.eye(len(matrix) // 3), unit[:, None])
    return basis.conj().T @ matrix @ basis / 3


def injection_error(network):
    expected = port_currents(network)
    found = admittance(network) @ port_voltages(network)
    return np.abs(found - expected).max() / np.abs(expected).max()


def phase_results(net, labels):
    """The voltages of `runpp_3ph` at nodes such as "17.2"."""
    places = [(int(label[:-2]), "abc"[int(label[-1]) - 1]) for label in labels]
    rows = net.res_bus_3ph
    size = np.array([rows.at[bus, f"vm_{phase}_pu"] for bus, phase in places])
    angle = np.array([rows.at[bus, f"va_{phase}_degree"] for bus, phase in places])
    return size * np.exp(1j * np.radians(angle))
