"""Nets as JSON, and the net of a case that came from another format."""

from typing import Any

import numpy as np

from .....circuit import PQ, PV, SLACK
from ....table import Branches, Grid, Shunts
from ..private import quiet


def json_text(net: Any) -> str:
    """Spell a net as pandapower saves it."""
    import pandapower as pp

    with quiet():
        return str(pp.to_json(net))


def net_of_grid(grid: Grid) -> Any:
    """Return the net of a grid that was read from a MATPOWER case. Ids are the case's own."""
    import pandapower as pp

    base, ids, kv = grid.base_mva, np.array(grid.labels), np.nan_to_num(grid.base_kv, nan=1)
    branches = Branches.joined(
        [grid.branches, *(x for x in grid.idle.rows if isinstance(x, Branches))]
    )
    serving = np.arange(len(branches.id)) < len(grid.branches.id)
    is_line = (
        (branches.ratio == 1) & (branches.shift_deg == 0) & (kv[branches.tail] == kv[branches.head])
    )
    lines, units = branches.where(is_line), branches.where(~is_line)
    shunts = Shunts.joined([grid.shunts, *branches.where(~is_line & serving).halves()])
    shunts, rows = shunts.where(shunts.conducts), grid.injections
    ohms = kv[lines.tail] ** 2 / base
    with quiet():
        net = pp.create_empty_network(f_hz=grid.frequency, sn_mva=base, add_stdtypes=False)
        pp.create_buses(net, len(ids), kv, index=ids, name=grid.details.name)
        if len(lines.id):
            pp.create_lines_from_parameters(
                net,
                ids[lines.tail],
                ids[lines.head],
                length_km=1.0,
                r_ohm_per_km=lines.impedance.real * ohms,
                x_ohm_per_km=lines.impedance.imag * ohms,
                c_nf_per_km=1e9 * lines.tail_shunt.imag / ohms / (np.pi * grid.frequency),
                max_i_ka=np.nan,
                index=lines.id,
                in_service=serving[is_line],
            )
        if len(units.id):  # The side with the tap is called high, whichever has the higher voltage.
            pp.create_transformers_from_parameters(
                net,
                ids[units.tail],
                ids[units.head],
                sn_mva=base,
                vn_hv_kv=kv[units.tail] * units.ratio,
                vn_lv_kv=kv[units.head],
                vkr_percent=100 * units.impedance.real,
                vk_percent=100 * np.copysign(np.abs(units.impedance), units.impedance.imag),
                pfe_kw=0.0,
                i0_percent=0.0,
                shift_degree=units.shift_deg,
                index=units.id,
                in_service=serving[~is_line],
            )
        if len(shunts.id):
            drawn = base * shunts.admittance.conj()
            pp.create_shunts(net, ids[shunts.bus], q_mvar=drawn.imag, p_mw=drawn.real)
        for bus, number, is_load, kind, power, held in zip(
            ids[rows.bus],
            rows.id,
            rows.is_load,
            rows.kind,
            base * rows.power,
            rows.set_point,
            strict=True,
        ):
            if is_load:
                pp.create_load(net, bus, -power.real, -power.imag, index=number)
            elif kind == PV:
                pp.create_gen(net, bus, power.real, abs(held), index=number)
            elif kind == SLACK and bus not in net.ext_grid.bus.to_numpy():
                pp.create_ext_grid(net, bus, abs(held), np.angle(held, deg=True), index=number)
            else:
                pp.create_sgen(net, bus, power.real, power.imag * (kind == PQ), index=number)
    return net
