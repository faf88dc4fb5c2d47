"""The smaller net: the kept rows of the user's own, and new rows that stand for the rest."""

import copy
import json
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from .....base import Array, ComplexArray, FloatArray, Note
from ....coarse.case import Coarsening, WholeCase
from ....coarse.whole_grid import FusedGrid, bus_solution
from ....options import Element
from ....selection import node_labels
from ....table import Grid
from ..elements import numbers
from ..net import read_net
from ..private import quiet
from ..working_copy import BUS_COLUMNS, FLAGS, SWITCHED, truth
from .writing import json_text

LOAD_SHARES = ("const_z_p_percent", "const_z_q_percent", "const_i_p_percent", "const_i_q_percent")
_ADDITIVE = ("sn_mva", "max_e_mwh", "min_e_mwh", "max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar")
_POWERS = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")
_REFERRING = {"measurement": "element_type", "poly_cost": "et", "pwl_cost": "et"}
_FEW_SCALINGS = 8


def leg_column(net: Any, case: WholeCase, name: str, *, as_numbers: bool = False) -> Array:
    """Return, for each leg, the cell of its load or generator; NaN where there is none."""
    cells: dict[Element, Any] = {}
    for table in (table for table in _POWERS if name in net[table]):
        column = numbers(net[table], name) if as_numbers else net[table][name]
        cells |= {(table, at): cell for at, cell in zip(net[table].index, column, strict=True)}
    found = [cells.get(owner, np.nan) for owner in case.equipment]
    return np.array(found, float if as_numbers else object)[case.model.demands.owner]


def scalings(net: Any, case: WholeCase) -> tuple[FloatArray, ComplexArray]:
    """Split each leg's power into a scaling and a nameplate. Many scalings all count as 1."""
    legs = case.model.demands
    scaling = np.nan_to_num(leg_column(net, case, "scaling", as_numbers=True), nan=1)
    for role in np.unique(legs.role):
        if len(np.unique(scaling[legs.role == role])) > _FEW_SCALINGS:
            scaling[legs.role == role] = 1
    active, reactive = (
        np.nan_to_num(leg_column(net, case, x, as_numbers=True)) for x in ("p_mw", "q_mvar")
    )
    stated = (active + 1j * reactive) * case.unit[legs.owner] / np.bincount(legs.owner)[legs.owner]
    return scaling, np.divide(legs.power, scaling, out=stated, where=scaling != 0)


def controlled_by(control: Any) -> list[Element]:
    """Return what a controller moves. One that only plays a profile into loads pins nothing."""
    table, ids = getattr(control, "element", None), getattr(control, "element_index", None)
    if not isinstance(table, str) or ids is None:
        return []
    if table in _POWERS and type(control).__name__ == "ConstControl":
        return []
    return [(table, at) for at in np.ravel(ids).tolist()]


def phase_solution(grid: Grid) -> dict[Hashable, complex]:
    """Return the node voltages of `runpp_3ph`, or none if it finds none."""
    if getattr(grid.sequence_data, "work", None) is None:
        return {}
    assert grid.sequence_data is not None
    found = grid.sequence_data.power_flow()
    if isinstance(found, str):
        return {}
    labels = node_labels(grid.labels[: len(found)], 3)
    return {x: y for x, y in zip(labels, found.ravel().tolist(), strict=True) if np.isfinite(y)}


class SmallNet:
    """A copy of the user's net, cut down to the kept buses."""

    suffix = ".json"

    def __init__(
        self,
        original: Any,
        source: FusedGrid,
        whole: WholeCase,
        small: Coarsening,
        ties: list[Element],
    ):
        self._original, self._source, self._whole, self._small = original, source, whole, small
        self._net, self._ids = copy.deepcopy(original), whole.names()
        self.buses = [name for name, at in whole.buses.items() if small.kept[at]]
        self.notes: list[Note] = []
        with quiet():
            self._drop_elements(ties)
            self._drop_references()
            self._add_lines_and_shunts()
            staying = whole.model.demands.owner[small.staying]
            self.owners = [whole.equipment[at] for at in staying] + list(self._add_merged())
            self._set_load_shares()

    def text(self, name: str) -> str:
        """Spell the net as pandapower saves it."""
        return json_text(self._net)

    def net(self) -> Any:
        """Return a copy of the net."""
        return copy.deepcopy(self._net)

    def loaded(self, frequency: float | None) -> Grid:
        """Read the net."""
        return read_net(self._net, frequency, "The small net")

    def solution(self) -> dict[Hashable, complex]:
        """Return the voltages that pandapower finds."""
        solve = phase_solution if self._source.phases == 3 else bus_solution
        return {x: y for x, y in solve(self.loaded(None)).items() if x in self._whole.nodes}

    def _drop_elements(self, ties: list[Element]) -> None:
        net, whole = self._net, self._whole
        gone = {
            x for x, stays in zip(whole.elements, self._small.retained, strict=True) if not stays
        }
        gone = (gone | whole.ties.keys()) - set(ties)
        net["bus"] = net.bus.loc[self.buses]
        # A file's flags and places were read as plain data.
        for table in ("bus", *BUS_COLUMNS):
            flags = net[table].columns.intersection(FLAGS)
            net[table] = net[table].assign(
                **{x: net[table][x].map(truth).astype(bool) for x in flags}
            )
        if "geo" in net.bus:
            net.bus["geo"] = [json.dumps(x) if isinstance(x, dict) else x for x in net.bus.geo]
        for table, columns in BUS_COLUMNS.items():
            if len(frame := net[table]):
                stays = frame[list(columns)].isin(self.buses).all(axis=1)
                net[table] = frame[stays & [(table, at) not in gone for at in frame.index]]
        targets = zip(net.switch.et.map(SWITCHED), net.switch.element, strict=True)
        net["switch"] = net.switch.loc[[at in net[table].index for table, at in targets]]
        for name in [name for name in net if name.startswith("res_") or name == "bus_geodata"]:
            net[name] = net[name].iloc[:0]
        net.update({"_ppc": None, "_is_elements": None, "converged": False})

    def _drop_references(self) -> None:
        """Drop the controllers, measurements and costs whose elements are gone, and all groups."""
        net = self._net

        def remain(elements: list[Element]) -> bool:
            return bool(elements) and all(at in net[table].index for table, at in elements)

        stays = {
            "controller": [remain(controlled_by(x)) for x in net.controller.get("object", ())],
            "group": [False] * len(net.get("group", ())),
        }
        for table, column in _REFERRING.items():
            if len(net.get(table, ())):
                stays[table] = [
                    remain([x]) for x in zip(net[table][column], net[table].element, strict=True)
                ]
        for table, marked in stays.items():
            if (
                dropped := tuple(net[table].index[~np.array(marked, bool)].unique().tolist())
                if marked
                else ()
            ):
                message = (
                    "left out, as it refers to what was removed or merged, or came as a file's code"
                )
                self.notes.append(Note("device_dropped", message, table, dropped))
                net[table] = net[table].loc[marked]

    def _free_id(self, table: str) -> int:
        """Return an id that neither net has used."""
        return 1 + int(np.max([*self._original[table].index, *self._net[table].index, -1]))

    def _add_lines_and_shunts(self) -> None:
        """Add lines that are as long as their paths, and have the lowest of their ratings."""
        import pandapower as pp

        net, whole, phases = self._net, self._whole, self._source.phases
        for line in self._small.lines:
            tail, head = (self._ids[whole.bus[nodes[0]]] for nodes in (line.tail, line.head))
            path = [whole.elements[at] for at in line.replaces]
            path_lines = self._original.line.loc[[at for table, at in path if table == "line"]]
            length = float(path_lines.length_km.sum()) or 1.0
            positive, zero = _sequences(
                line.impedance * net.bus.vn_kv[tail] ** 2 / net.sn_mva / length
            )
            in_zero = {"r0_ohm_per_km": zero.real, "x0_ohm_per_km": zero.imag, "c0_nf_per_km": 0.0}
            pp.create_line_from_parameters(
                net,
                tail,
                head,
                length,
                positive.real,
                positive.imag,
                c_nf_per_km=0.0,
                max_i_ka=float((path_lines.max_i_ka * path_lines.parallel * path_lines.df).min()),
                name=f"eq {tail}-{head}",
                index=self._free_id("line"),
                **(in_zero if phases == 3 else _summed_zero_sequence(path_lines, length)),
            )
        for shunt in self._small.shunts:
            bus = self._ids[whole.bus[shunt.nodes[0]]]
            drawn = net.sn_mva * _sequences(shunt.admittance)[0].conjugate()
            pp.create_shunt(
                net, bus, drawn.imag, drawn.real, name=f"eq {bus}", index=self._free_id("shunt")
            )

    def _add_merged(self) -> Iterator[Element]:
        """Add a row for each merged leg. In three phases it is asymmetric, and has one phase."""
        import pandapower as pp

        net, whole, merged = self._net, self._whole, self._small.merged
        scaling, nameplate = scalings(self._original, whole)
        powers = merged.moved(nameplate) / whole.unit[merged.legs.owner]
        sums = {
            x: (merged.by_active @ leg_column(self._original, whole, x, as_numbers=True)).real
            for x in _ADDITIVE
        }
        for at, (start, end) in enumerate(merged.legs.ends.tolist()):
            (table, like), power = whole.equipment[merged.legs.owner[at]], powers[at]
            bus = self._ids[whole.bus[start]]
            cells = {"name": f"eq {bus}", "bus": bus, "scaling": scaling[merged.like[at]]}
            if self._source.phases == 3:
                table = "asymmetric_" + table.removeprefix("asymmetric_")
                phase = "abc"[(end if end - start == 2 else start) % 3]
                cells |= {f"p_{phase}_mw": power.real, f"q_{phase}_mvar": power.imag}
                cells |= {"type": "wye" if end < 0 else "delta", "index": self._free_id(table)}
                yield table, int(getattr(pp, f"create_{table}")(net, **cells))
            else:
                row, number = self._original[table].loc[like].to_dict(), self._free_id(table)
                row |= {x: total[at] for x, total in sums.items() if x in row}
                net[table] = _with_row(
                    net[table], number, row | cells | {"p_mw": power.real, "q_mvar": power.imag}
                )
                yield table, number

    def _set_load_shares(self) -> None:
        """Give the loads of each bus one law, since pandapower takes the plain mean of theirs."""
        laws = dict(zip(self.owners, 100 * self._small.model.demands.law[:, :4], strict=True))
        if self._small.model.demands.law[:, :4].any():
            loads = [at for table, at in laws if table == "load"]
            self._net.load.loc[loads, list(LOAD_SHARES)] = [laws["load", at] for at in loads]
            message = "the loads at each bus have the same shares of constant impedance and current"
            self.notes.append(Note("load_model", message))


def _with_row(frame: Any, number: int, cells: dict[str, Any]) -> Any:
    import pandas as pd

    return pd.concat([frame, pd.DataFrame([cells], [number]).astype(frame.dtypes)])


def _sequences(matrix: ComplexArray) -> tuple[complex, complex]:
    """Return the positive and the zero sequence of a matrix among three phases, or of one."""
    own, zero = matrix.diagonal().mean(), matrix.sum() / len(matrix)
    return complex(own if len(matrix) == 1 else (3 * own - zero) / 2), complex(zero)


def _summed_zero_sequence(lines: Any, length: float) -> dict[str, float]:
    """Return the zero sequence of lines in series, if all of them state it."""
    share = numbers(lines, "length_km") / length
    found = {
        x: float(numbers(lines, x) @ (share / numbers(lines, "parallel")))
        for x in ("r0_ohm_per_km", "x0_ohm_per_km")
    }
    found["c0_nf_per_km"] = float(
        numbers(lines, "c0_nf_per_km") @ (share * numbers(lines, "parallel"))
    )
    return found if len(lines) and np.isfinite([*found.values()]).all() else {}
