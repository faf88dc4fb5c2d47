"""Spell the neutral table as a MATPOWER case."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....base import Array, one_line
from ....circuit import PQ
from ...power_flow.problem import sum_at
from ...table import Branches, Grid

_SHORT = 1e-6j
"""The impedance of a closed switch, since MATPOWER has no branch without one."""
_NO_LIMIT = 9999.0


def matpower_text(grid: Grid, name: str) -> str:
    """Return a case file for a grid that has its solved voltages.

    Buses keep their numbers, unless one is 0: then each is one higher, as in pandapower's own
    export. A point that has no number, such as a star point, is numbered after the others.
    """
    own = [label for label in grid.labels if isinstance(label, int)]
    shift, size, base = int(min(own) < 1), len(grid.labels), grid.base_mva
    ids = shift + np.concatenate([own, max(own) + 1 + np.arange(size - len(own))])
    rows, voltage = grid.injections, np.nan_to_num(grid.voltage, nan=1)
    loads, sources = rows.where(rows.is_load), rows.where(~rows.is_load)
    kind, held = np.full(size, PQ), sources.where(sources.kind != PQ)
    np.maximum.at(kind, held.bus, held.kind)
    magnitude = np.abs(voltage)
    magnitude[held.bus] = np.abs(held.set_point)

    idle = [each for each in grid.idle.rows if isinstance(each, Branches)]
    branches = Branches.joined(
        [grid.branches, *(x.where(np.maximum(x.tail, x.head) < size) for x in idle)]
    )
    serving = np.arange(len(branches.id)) < len(grid.branches.id)
    # A branch holds only the same susceptance at both ends. The rest goes to its buses.
    half = 1j * np.minimum(branches.tail_shunt.imag, branches.head_shunt.imag).clip(min=0)
    shunt = sum_at(grid.shunts.bus, grid.shunts.admittance, size)
    shunt += sum_at(branches.tail, serving * (branches.tail_shunt - half) / branches.ratio**2, size)
    shunt += sum_at(branches.head, serving * (branches.head_shunt - half), size)
    impedance = np.where(branches.mean_impedance == 0, _SHORT, branches.mean_impedance)
    demand, power = -base * sum_at(loads.bus, loads.power, size), base * sources.power

    def limit(values: Array, sign: int) -> Array:
        return np.where(np.isfinite(values), base * values, sign * _NO_LIMIT)

    def numbers(texts: Array | None) -> list[int] | int:
        return 1 if texts is None else [int(x) if x.isdecimal() else 1 for x in texts.tolist()]

    bus = {
        **{"bus_i": ids, "type": kind, "Pd": demand.real, "Qd": demand.imag},
        **{"Gs": base * shunt.real, "Bs": base * shunt.imag, "area": numbers(grid.details.area)},
        **{
            "Vm": magnitude,
            "Va": np.angle(voltage, deg=True),
            "baseKV": np.nan_to_num(grid.base_kv),
        },
        **{"zone": numbers(grid.details.zone), "Vmax": 1.1, "Vmin": 0.9},
    }
    gen = {
        **{"bus": ids[sources.bus], "Pg": power.real, "Qg": power.imag},
        **{"Qmax": limit(sources.upper.imag, 1), "Qmin": limit(sources.lower.imag, -1)},
        **{"Vg": magnitude[sources.bus], "mBase": base, "status": 1},
        **{"Pmax": limit(sources.upper.real, 1), "Pmin": limit(sources.lower.real, -1)},
    }
    branch = {
        **{"fbus": ids[branches.tail], "tbus": ids[branches.head]},
        **{"r": impedance.real, "x": impedance.imag, "b": 2 * half.imag},
        **{
            "rateA": 0,
            "rateB": 0,
            "rateC": 0,
            "ratio": np.where(branches.ratio == 1, 0, branches.ratio),
        },
        **{"angle": branches.shift_deg, "status": serving, "angmin": -360, "angmax": 360},
    }
    lines = [
        f"function mpc = {re.sub(r'^(?=[^A-Za-z])', 'case_', re.sub(r'[^A-Za-z0-9]', '_', name))}",
        "% Written by sparsekron." + " Each bus is numbered one higher than in its source." * shift,
        "mpc.version = '2';",
        f"mpc.baseMVA = {base:.12g};",
        f"mpc.freq = {grid.frequency:.12g};",
        *_table("bus", bus),
        *_table("gen", gen),
        *_table("branch", branch),
    ]
    if grid.details.name is not None:
        names = (one_line(each).replace("'", "''") for each in grid.details.name.tolist())
        lines += ["", "mpc.bus_name = {", *(f"\t'{each}';" for each in names), "};"]
    return "\n".join([*lines, ""])


def _table(name: str, columns: Mapping[str, Any]) -> Iterator[str]:
    yield from ("", "%\t" + "\t".join(columns), f"mpc.{name} = [")
    for row in np.column_stack(np.broadcast_arrays(*columns.values())).tolist():
        yield "".join(f"\t{value + 0:.12g}" for value in row) + ";"
    yield "];"
