"""`coarsen`, and the `CoarseCase` that it returns."""

from __future__ import annotations

import csv
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from ...base import (
    BoolArray,
    ComplexArray,
    Note,
    PathLike,
    SparseKronError,
    atomic_set,
    check_number,
    csv_text,
    listing,
    merged_notes,
    suggestion,
)
from ...circuit import PV, bus_and_conductor, label_list, sequence_phasors, with_ranges
from ...grids import (
    PRECISION,
    Coarsening,
    Element,
    FlowModel,
    Loaded,
    WholeCase,
    as_net,
    case_text,
    read_whole,
)
from .loadings import as_table, leg_powers, loadings_of, powers_at, spelled, table_powers
from .search import recovered_voltages, search, unmet


def coarsen(
    case: Any,
    *,
    tol: float = 3e-3,
    keep: Iterable[Hashable] = (),
    loadings: Any = None,
    ties: bool = False,
    progress: Callable[[int, float], None] | None = None,
) -> CoarseCase:
    """Make a feeder with few buses that its own tool solves as it did the whole one.

    Args:
        case: A name or a file, as for `read_case`, or a pandapower net, which is not changed.
        tol: The largest error, per unit, in any node's voltage and in the highest and lowest.
        keep: Buses to keep, and elements such as ``"line.sw7"``. An open tie is kept if it is
            named, or if both of its buses are.
        loadings: Multipliers on the loads, or a table of powers with a column for each load or
            generator. By default they are 0.3 to 1.0 of the load, with generation from none to
            full, and the case's own shapes.
        ties: Whether to keep every open tie.
        progress: Called after each round with the number of buses and the error so far.
    """
    tol = check_number("tol", tol)
    keep = label_list("keep", () if keep is None else keep)
    whole = read_whole(case)
    wanted, open_ties = _wanted(whole, keep, ties)
    over = loadings_of(whole, loadings)
    base = whole.model.solve(whole.model.demands.power[:, None])[:, 0]
    if not np.isfinite(base).all():
        raise SparseKronError(
            "The feeder's power flow does not converge, so it cannot be coarsened."
        )
    if tol < 10 * PRECISION:
        raise unmet(tol, 10 * PRECISION, "at best, as the power flows are no more exact than that")
    small, errors, notes = search(whole, wanted, over, tol, progress or (lambda *_: None))
    result = CoarseCase(whole, base, small, open_ties, *map(float, np.max(errors, axis=1)))
    result.notes = merged_notes([*result.notes, *over.notes, *notes])
    if not result.error <= tol:
        raise unmet(tol, result.error, "when the case's own tool solves both feeders")
    return result


def _wanted(case: WholeCase, keep: list[Hashable], ties: bool) -> tuple[BoolArray, list[Element]]:
    """Mark the buses that the case needs or the user names, and list the open ties to keep."""
    buses = {spelled(name): at for name, at in case.buses.items()}
    elements = {spelled(name): at for at, name in enumerate(case.elements)}
    owners = {spelled(name): at for at, name in enumerate(case.equipment)}
    tie_ends = {spelled(name): ends for name, ends in case.ties.items()}
    named, legs, unknown = np.zeros(len(case.needed), bool), case.model.demands, []
    for label in with_ranges("keep", keep, case.buses):
        name = spelled(label)
        if name in buses or (name := spelled(bus_and_conductor(name)[0])) in buses:
            named[buses[name]] = True
        elif (name := spelled(label)) in tie_ends:
            named[tie_ends[name]] = True
        elif name in elements:
            named[case.bus[case.stamps.row[case.stamps.element == elements[name]]]] = True
        elif name in owners:
            named[case.bus[legs.ends[legs.owner == owners[name]].max(axis=1)]] = True
        else:
            unknown.append(label)
    if unknown:
        raise SparseKronError(
            f"keep: the case has no bus or element {listing(map(repr, unknown))} in service."
            f"{suggestion(unknown[0], [*buses, *tie_ends])} Its buses are {listing(case.buses)}."
        )
    live = case.live_buses()
    if dead := [name for name, at in case.buses.items() if named[at] and not live[at]]:
        raise SparseKronError(f"keep: no source feeds bus {listing(dead)}, so it cannot be kept.")
    own = set(case.buses.values())
    open_ties = [
        tie
        for tie, ends in case.ties.items()
        if live[ends].all() and (ties or named[[at for at in ends if at in own]].all())
    ]
    named[[at for tie in open_ties for at in case.ties[tie]]] = True
    return (named | case.needed) & live, open_ties


class CoarseCase:
    """A smaller feeder, as `coarsen` makes it. `read_case` takes it like any other case.

    Attributes:
        buses: The kept buses, under their own names or ids.
        bus_map: A Series from each original bus to the kept one that stands for it; None for one
            that no source feeds.
        error: The largest voltage error found, per unit.
        source_error: The largest error found in a source's power, over its peak.
        losses: What the networks of the whole and of the small feeder lose as the case stands.
        power_unit: ``"kW"`` or ``"MW"``, for `losses` and for tables of powers.
        suffix: The extension of its own format: ``".dss"``, ``".json"`` or ``".m"``.
        notes: Every way in which it differs from the original.
    """

    def __init__(
        self,
        whole: WholeCase,
        base: ComplexArray,
        small: Coarsening,
        ties: list[Element],
        error: float,
        source_error: float,
    ) -> None:
        import pandas as pd

        self._whole, self._small, self._own = whole, small, whole.smaller(whole, small, ties)
        self._base = base, small.model.solve(small.model.demands.power[:, None])[:, 0]
        self.buses: tuple[Hashable, ...] = tuple(self._own.buses)
        kept, names = set(self.buses), whole.names()
        standing = [
            name if name in kept else names.get(small.stands_for[at])
            for name, at in whole.buses.items()
        ]
        index = pd.Index(list(whole.buses), name="bus")
        self.bus_map: Any = pd.Series(
            standing, index, object if None in standing else None, "kept_bus"
        )
        self.error, self.source_error = max(error, self._gap_to_own_tool()), source_error
        self.suffix = self._own.suffix
        self.power_unit, size = whole.power_unit
        before, after = map(_losses, (whole.model, small.model), self._base)
        self.losses = before / size, after / size
        self.notes: tuple[Note, ...] = (*whole.notes, *self._own.notes, *self._remarks(ties))

    def __repr__(self) -> str:
        buses = f"{len(self.buses):,} of {len(self.bus_map):,} buses"
        return f"<CoarseCase: {buses}, error {self.error:.2g} per unit>"

    def write(self, path: PathLike) -> list[Path]:
        """Write the case, and `bus_map` beside it as ``<name>_bus_map.csv``; return both paths.

        An OpenDSS feeder is written as ``.dss``, and any other as ``.json`` or ``.m``. The folder
        is made if need be.
        """
        target = Path(path).expanduser()
        text, beside = case_text(self._own, target), bus_map_path(target)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SparseKronError(f"Cannot write {target}: {error.strerror}.") from None
        with atomic_set([target, beside]) as (case, table):
            case.write_text(text, encoding="utf-8")
            with open(table, "w", newline="", encoding="utf-8") as stream:
                rows = [("bus", "kept_bus"), *self.bus_map.items()]
                csv.writer(stream).writerows(
                    [csv_text(x) if isinstance(x, str) else x for x in row] for row in rows
                )
        return [target, beside]

    def to_pandapower(self) -> Any:
        """Return the small feeder as a new pandapower net. An OpenDSS feeder is refused."""
        return as_net(self._own)

    def as_case(self, frequency: float | None) -> Loaded:
        """Return the small feeder as a reader would, for `read_case`."""
        return self._own.loaded(frequency)

    def expand(self, voltages: Mapping[Hashable, complex] | Any, loading: Any = 1.0) -> Any:
        """Return a Series of every original node's complex voltage, from those of the kept nodes.

        Args:
            voltages: A mapping or Series: RMS volts by ``"632.1"``, or per unit by bus id.
                An unbalanced net takes phases as ``"17.1"``, or the positive sequence by bus id.
            loading: The multiplier on the loads at which they were found, or a row of powers.
        """
        import pandas as pd

        whole, nodes = self._whole, self._small.nodes
        if not hasattr(voltages, "items"):
            raise SparseKronError("expand: voltages must be a mapping or a Series, by node.")
        by_name = {spelled(name): value for name, value in voltages.items()}
        if not all(isinstance(value, Number) for value in by_name.values()):
            raise SparseKronError("expand: each of the voltages must be one complex number.")
        balanced = (
            self.power_unit == "MW" and whole.conductor.max() == 3 and "." not in "".join(by_name)
        )
        phasors = sequence_phasors("positive", np.arange(1, 4))
        if balanced:
            by_name = {f"{x}.{k + 1}": y * phasors[k] for x, y in by_name.items() for k in range(3)}
        known = self._at_kept_nodes(by_name)
        # The points that modelling adds have no name, so they are solved for with the rest.
        given = np.isfinite(known)
        power, start = powers_at(whole, loading)[:, None], self._base[0][:, None]
        found = recovered_voltages(whole, nodes[given], known[given, None], power, start)[:, 0]
        if not np.isfinite(found).all():
            raise SparseKronError(
                "expand: the removed buses have no power flow at these voltages and this loading. "
                "The voltages must be complex, and RMS volts for OpenDSS or else per unit."
            )
        found = found[list(whole.nodes.values())]
        if balanced:
            return pd.Series(
                found.reshape(-1, 3) @ phasors.conj() / 3, list(whole.buses), name="voltage"
            )
        return pd.Series(found, list(whole.nodes), name="voltage")

    def aggregate(self, powers: Any) -> Any:
        """Turn a table of the original loads' and generators' powers into the small feeder's.

        Args:
            powers: A row for each instant, and a column such as ``"load.s1a"`` or ``("sgen", 3)``
                for each element that varies, in `power_unit`. A real value is P at the element's
                own power factor, and a complex one is P + jQ.

        Returns:
            A table like it, with a column for every element of the tables that it names.
        """
        import pandas as pd

        whole, small, table = self._whole, self._small, as_table(powers)
        totals, named = table_powers(whole, table)
        drawn = (
            small.powers(leg_powers(whole, totals)) / whole.unit[small.model.demands.owner, None]
        )
        by_owner = pd.DataFrame(drawn, pd.MultiIndex.from_tuples(self._own.owners))
        by_owner = by_owner.groupby(level=[0, 1], sort=False).sum()
        by_owner = by_owner[by_owner.index.isin({name for name, _ in named}, level=0)]
        columns, example = by_owner.index, table.columns[0]
        if not isinstance(example, tuple):
            bare = all(spelled(x) != spelled(y) for x, y in zip(table, named, strict=True))
            ids = columns.get_level_values(1)
            columns = ids if bare and ids.is_unique else columns.map(spelled)
        is_complex = any(np.iscomplexobj(column.infer_objects()) for _, column in table.items())
        values = by_owner.to_numpy().T
        return pd.DataFrame(values if is_complex else values.real, table.index, columns)

    def _at_kept_nodes(self, given: Mapping[str, complex]) -> ComplexArray:
        """Put the user's voltages in the order of the kept nodes; NaN at those without a name."""
        known, kept = (
            np.full(len(self._whole.bus), np.nan, complex),
            set(self._small.nodes.tolist()),
        )
        named = {name: node for name, node in self._whole.nodes.items() if node in kept}
        for name, node in named.items():
            known[node] = given.get(spelled(name), known[node])
        if lacking := [name for name, node in named.items() if np.isnan(known[node])]:
            raise SparseKronError(
                f"expand: voltages lacks the kept node {listing(map(repr, lacking))}."
            )
        return known[self._small.nodes]

    def _gap_to_own_tool(self) -> float:
        """Return what the case's own tool finds of an error, beyond the power flows here."""
        whole, solution = self._whole, self._own.solution()
        expected = np.full(len(whole.bus), np.nan, complex)
        expected[self._small.nodes] = self._base[1]
        expected += whole.model.voltage - self._base[0]
        at = np.array([whole.nodes[name] for name in solution], np.int64)
        gap = np.abs(np.array([*solution.values()], complex) - expected[at]) / whole.model.base[at]
        return float(np.nan_to_num(gap[np.isfinite(expected[at])], nan=np.inf).max(initial=0))

    def _remarks(self, ties: list[Element]) -> list[Note]:
        whole, unit = self._whole, self.power_unit
        message = (
            f"the small feeder's network loses {self.losses[1]:.4g} {unit}, and the whole one's "
            f"{self.losses[0]:.4g} {unit}; the difference has become load"
        )
        notes = [Note("losses_became_load", message)]
        if (gap := np.abs((self._base[0] - whole.model.voltage) / whole.model.base).max()) > 1e-4:
            message = (
                f"the power flow that measured the error is {gap:.2g} per unit from its tool's"
            )
            notes.append(Note("power_flow_differs", message))
        if dead := tuple(self.bus_map.index[self.bus_map.isna()]):
            notes.append(Note("not_energised", "left out what no source feeds", "bus", dead))
        message = "left out open ties; ties=True (--ties) keeps them"
        notes += [
            Note("tie_dropped", message, tie[0], tie[1:]) for tie in whole.ties if tie not in ties
        ]
        holding = tuple(name for name, at in whole.nodes.items() if whole.model.kind[at] == PV)
        if holding:
            message = (
                "generators hold the voltage here, as in a transmission grid. Their buses and the "
                "junctions of all loops must stay, so it may shrink little"
            )
            notes.append(Note("transmission_grid", message, "bus", holding))
        return notes


def bus_map_path(case: Path) -> Path:
    """Return the file of the bus map that is written beside a case."""
    return case.with_name(f"{case.stem}_bus_map.csv")


def _losses(model: FlowModel, voltage: ComplexArray) -> float:
    return float(np.vdot(model.admittance @ voltage, voltage).real)
