"""A model as a pandapower net: its phasor equivalent, with the loads and sources of its ports."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base import IntArray, SparseKronError, atomic
from ...circuit import PQ, PV, SLACK, GridData, Network
from ...grids import port_voltages
from ...reduction import ReducedModel, check_model

_ROUNDING = 1e-14
"""A smaller part of a port's self-admittance is lost in its rounding, and gets no element."""
_LARGEST_ID = 2**31
"""pandapower holds bus ids in 32 bits."""


def to_pandapower(model: ReducedModel) -> Any:
    """Return a net with a bus for each port, joined by the admittance at nominal frequency.

    Angles are the model's: add the bus table's ``angle_offset_deg`` for the true ones. A bus with
    no base voltage gets 1 kV, and a plain circuit 1 MVA, so that its per-unit values are ohms.
    """
    check_model(model)
    network, grid = model.network, model.network.grid
    _check_single_phase(network)
    if network.frequency is None:
        raise SparseKronError(
            "A phasor equivalent needs a nominal frequency. Give the network one with frequency= "
            "(--frequency)."
        )
    admittance = model.admittance(network.frequency)
    import pandapower as pp

    base = grid.base_mva if grid else 1.0
    net = pp.create_empty_network("reduced", network.frequency, base)
    net["sparsekron_notes"] = [str(note) for note in model.notes]
    at, buses = network.port_index, _bus_ids(network)
    pp.create_buses(
        net,
        len(buses),
        np.where(grid.base_kv[at] > 0, grid.base_kv[at], 1.0) if grid else 1.0,
        index=buses,
        name=[str(label) for label in model.ports],
        angle_offset_deg=grid.angle_offset_deg[at] if grid else 0.0,
    )
    diagonal, upper = np.abs(admittance.diagonal()), sp.triu(admittance, 1, format="coo")
    linked = np.abs(upper.data) > _ROUNDING * np.minimum(diagonal[upper.row], diagonal[upper.col])
    if linked.any():
        z = -1 / upper.data[linked]
        ends = buses[upper.row[linked]], buses[upper.col[linked]]
        pp.create_impedances(net, *ends, rft_pu=z.real, xft_pu=z.imag, sn_mva=base)
    shunt = admittance.sum(axis=1)
    if (shunted := np.abs(shunt) > _ROUNDING * diagonal).any():
        drawn = base * shunt[shunted].conj()
        pp.create_shunts(net, buses[shunted], q_mvar=drawn.imag, p_mw=drawn.real)
    if grid:
        _connect(net, grid, at, buses)
    if model.source_currents is not None:
        _connect_inner_sources(net, model, buses)
    return net


def write_net(model: ReducedModel, path: Path, physical: bool) -> None:
    """Write the net of `to_pandapower`. It has its own units, so `physical` changes nothing."""
    net = to_pandapower(model)
    import pandapower as pp

    with atomic(path) as scratch:
        scratch.write_text(pp.to_json(net), encoding="utf-8")


def _check_single_phase(network: Network) -> None:
    """Refuse what pandapower's balanced, per-unit buses and impedances would misstate."""
    grid, remedy = network.grid, ""
    if grid and not grid.per_unit:
        cause = "is a feeder in volts and ohms, with a node for each conductor"
    elif grid and grid.phases != 1:
        cause, remedy = "has three phases", "Read the case without phases=3 (--phases 3). "
    elif not network.is_scalar:
        cause = "has coupled edges, or edges with more than two ends"
    else:
        return
    raise SparseKronError(
        f"A pandapower net holds a balanced single-phase equivalent, but this network {cause}. "
        f"{remedy}A SPICE subcircuit (.cir) or state-space matrices (.mat) can hold it as it is."
    )


def _bus_ids(network: Network) -> IntArray:
    """Keep each id that pandapower can hold; other ports are numbered on from the largest."""
    ids = np.array(
        [x if isinstance(x, int) and 0 <= x < _LARGEST_ID else -1 for x in network.boundary], int
    )
    ids[ids < 0] = ids.max() + 1 + np.arange((ids < 0).sum())
    return ids


def _connect(net: Any, grid: GridData, ports: IntArray, buses: IntArray) -> None:
    """Add each load and source, named after the element that it stands for."""
    import pandapower as pp

    items, port_of_row = grid.equipment, np.full(len(grid.source.kind), -1)
    port_of_row[grid.source_row[ports]] = np.arange(len(ports))
    port, power = port_of_row[items.row], grid.base_mva * items.power
    bus, names = buses[port], np.array([f"{t} {n}" for t, n in zip(*items[:2], strict=True)])
    turn = np.exp(-1j * np.radians(grid.angle_offset_deg[ports[port]]))
    voltage = grid.source.voltage[items.row] * turn
    fixed = items.kind == PQ
    for create, rows, sign in (
        (pp.create_loads, fixed & items.is_load, -1),
        (pp.create_sgens, fixed & ~items.is_load, 1),
    ):
        if rows.any():
            own = sign * power[rows]
            limits = _limits(grid, rows, sign)
            create(net, bus[rows], p_mw=own.real, q_mvar=own.imag, name=names[rows], **limits)
    if (held := items.kind == PV).any():
        size, limits = np.abs(voltage[held]), _limits(grid, held)
        pp.create_gens(net, bus[held], power[held].real, size, name=names[held], **limits)
    for row in np.flatnonzero(items.kind == SLACK):
        angle = np.angle(voltage[row], deg=True)
        limits = _limits(grid, row)
        pp.create_ext_grid(net, bus[row], abs(voltage[row]), angle, name=str(names[row]), **limits)


def _connect_inner_sources(net: Any, model: ReducedModel, buses: IntArray) -> None:
    """Add the model's source currents as the powers that they give at the operating point."""
    import pandapower as pp

    power = -net.sn_mva * port_voltages(model.network) * np.conj(np.asarray(model.source_currents))
    if (fed := power != 0).any():
        pp.create_sgens(net, buses[fed], power[fed].real, power[fed].imag, name="source current")
        net["sparsekron_notes"].append(
            "the model's source currents became constant powers, exact at the operating point"
        )


def _limits(grid: GridData, rows: Any, sign: int = 1) -> dict[str, Any]:
    """Return the stated limits of some equipment; `sign` is -1 for limits on what it draws."""
    bounds = (grid.equipment.lower, grid.equipment.upper)[::sign]
    columns = {}
    for side, bound in zip(("min", "max"), bounds, strict=True):
        if bound is not None:
            for name, part in (("p_mw", bound[rows].real), ("q_mvar", bound[rows].imag)):
                if (stated := np.isfinite(part)).any():
                    value = np.where(stated, sign * grid.base_mva * part, np.nan)
                    columns[f"{side}_{name}"] = value[()]
    return columns
