"""Apply the modelling options to a loaded case, and make its `Network`."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..base import (
    Array,
    BoolArray,
    FloatArray,
    IntArray,
    Note,
    SparseKronError,
    listing,
    raise_faults,
    suggestion,
)
from ..circuit import (
    DEAD,
    GROUND_INDEX,
    SLACK,
    Equipment,
    GridData,
    Network,
    assemble,
    without_islands,
)
from .cases import Loaded
from .delimited import matching_label
from .options import Element, check_options
from .source import source_case, sum_at
from .table import Elements, Grid, Injections, Shunts
from .topology import angle_offsets, fuse


@dataclass(frozen=True, eq=False)
class _Edges(Elements):
    ends: IntArray
    resistance: FloatArray
    inductance: FloatArray
    capacitance: FloatArray
    ratio: FloatArray


def branch_elements(loaded: Loaded) -> list[Element]:
    """List the (table, id) of each branch in service: the outages of an N-1 sweep."""
    if not isinstance(loaded, Grid):
        return loaded.branch_elements()
    branches = loaded.branches
    ideal_switch = (branches.table == "switch") & (branches.impedance == 0)
    real = branches.where(~ideal_switch & (branches.table != "xward"))
    return list(dict.fromkeys(zip(real.table.tolist(), real.id.tolist(), strict=True)))


@np.errstate(all="ignore")  # What overflows is refused by the network's own checks.
def build_network(
    loaded: Loaded,
    *,
    keep: Iterable[Hashable] = (),
    loads: str = "port",
    generators: str = "port",
    shunts: str = "drop",
    phases: int | None = None,
    outage: Element | None = None,
) -> Network:
    """Make the network of a loaded case, with the element `outage` taken out of service."""
    options = check_options(keep, loads, generators, shunts, phases)
    if not isinstance(loaded, Grid):
        return loaded.network(options, outage)
    whole = loaded if outage is None else _without(loaded, *outage)
    grid, node = fuse(whole)
    size, omega = len(grid.labels), 2 * np.pi * grid.frequency
    injections = grid.injections

    kept = _kept_nodes(whole, node, options.keep)
    outside = np.isin(injections.bus, kept)
    absorbing = injections.is_load & ~outside & (loads == "impedance")
    absorbed = absorbing & (injections.power.real <= 0)
    dropped = ~outside & np.where(injections.is_load, loads == "drop", generators == "drop")
    ports = np.concatenate([kept, np.unique(injections.bus[~(outside | absorbed | dropped)])])
    if not len(ports):
        raise SparseKronError(
            "The grid has no boundary: no bus is left with a load or source. Name the buses that "
            "are to be ports with keep= (--keep)."
        )

    offset, leftover = angle_offsets(grid.branches, size, injections.bus[injections.kind == SLACK])
    inside = injections.where(absorbed & (injections.power != 0))
    source = source_case(grid, offset, sum_at(inside.bus, -inside.power.conj(), size))
    parts = [_series_edges(grid, omega), _load_edges(inside, omega)]
    if shunts == "keep":
        parts += _shunt_edges(grid.shunts, omega)
    edges = _Edges.joined(parts)

    notes = [
        *whole.notes,
        *_branch_notes(whole, grid, offset, leftover),
        *_shunt_notes(grid.shunts, shunts),
        *_injection_notes(injections, dropped, absorbed, absorbing),
    ]
    unfed = ports[source.kind[ports] == DEAD]
    if len(unfed) and not source.failure:
        message = "no slack feeds these ports, so the power flow holds them at 0 V"
        notes.append(Note("not_energised", message, "bus", tuple(grid.labels[at] for at in unfed)))
    merged = np.setdiff1d(np.arange(len(node)), np.unique(node, return_index=True)[1], True)
    aliases = {whole.labels[at]: grid.labels[node[at]] for at in merged.tolist()}
    equipment = _equipment(grid, ~(absorbed | dropped))
    network = assemble(
        nodes=grid.labels,
        ends=edges.ends,
        port_index=ports,
        resistance=edges.resistance,
        inductance=edges.inductance,
        capacitance=edges.capacitance,
        ratio=edges.ratio,
        element_table=edges.table,
        element_id=edges.id,
        frequency=grid.frequency,
        notes=tuple(notes),
        grid=GridData(
            grid.base_mva,
            grid.base_kv,
            offset,
            aliases,
            source,
            np.arange(size),
            equipment,
            names=grid.details.name,
            coordinates=grid.details.coordinates,
        ),
    )
    return without_islands(network)[0]


def _equipment(grid: Grid, outside: BoolArray) -> Equipment:
    """What a solution draws beyond a bus's schedule goes to its first load, or else source."""
    rows, power = grid.injections, grid.injections.power.copy()
    loads_first = np.argsort(~rows.is_load, kind="stable")
    first = loads_first[np.unique(rows.bus[loads_first], return_index=True)[1]]
    power[first] += grid.extra_power[rows.bus[first]]
    rows = replace(rows, power=power).where(outside)
    return Equipment(
        rows.table, rows.id, rows.bus, rows.is_load, rows.kind, rows.power, rows.lower, rows.upper
    )


def _without(grid: Grid, table: str, number: int | str) -> Grid:
    parts = {name: getattr(grid, name) for name in ("branches", "shunts", "injections")}
    hit = {name: (part.id == number) & (part.table == table) for name, part in parts.items()}
    if not any(mask.any() for mask in hit.values()):
        tables = sorted({name for part in parts.values() for name in part.table.tolist()})
        raise SparseKronError(
            f"outage: the case has no {table} {number} in service. "
            f"Its tables are {listing(tables, 30)}."
        )
    note = Note("outage", "taken out of service for this study", table, (number,))
    smaller = {name: part.where(~hit[name]) for name, part in parts.items() if hit[name].any()}
    return replace(grid, notes=(*grid.notes, note), **smaller)


def _kept_nodes(grid: Grid, node: IntArray, keep: list[Hashable]) -> IntArray:
    """Return the nodes of `keep`, in order. Two ids of one fused node give one port."""
    if not keep:
        return np.empty(0, np.int64)
    position = {label: at for at, label in enumerate(grid.labels)}
    idle_buses = set(grid.idle_buses)
    known = position.keys() | idle_buses
    labels = [matching_label(label, known) for label in keep]
    faults = []
    if idle := [label for label in labels if label in idle_buses]:
        faults.append(f"bus {listing(idle)} is out of service, so it cannot be a port.")
    if unknown := [label for label in labels if label not in known]:
        ids = [label for label in grid.labels if isinstance(label, int)]
        hint = suggestion(unknown[0], (label for label in grid.labels if isinstance(label, str)))
        faults.append(
            f"unknown bus {listing(map(repr, unknown))}. The case's bus ids run from {ids[0]} to "
            f"{ids[-1]}.{hint}"
        )
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        faults.append(f"bus {listing(repeated)} is repeated; name each bus once.")
    raise_faults("keep", faults)
    return np.array(list(dict.fromkeys(node[position[label]] for label in labels)), np.int64)


def _series_edges(grid: Grid, omega: float) -> _Edges:
    branches = grid.branches
    impedance = (branches.impedance + branches.reverse_impedance) / 2
    return _Edges(
        branches.table,
        branches.id,
        np.column_stack([branches.tail, branches.head]),
        impedance.real,
        impedance.imag / omega,
        np.full(len(impedance), np.inf),
        branches.ratio,
    )


def _grounded(
    rows: Shunts | Injections, table: Array, resistance: Array, reactance: Array, omega: float
) -> _Edges:
    """Make edges to ground; a negative reactance is a capacitor."""
    capacitance = np.full(len(table), np.inf)
    np.divide(-1 / omega, reactance, out=capacitance, where=reactance < 0)
    ends = np.column_stack([rows.bus, np.full(len(table), GROUND_INDEX)])
    inductance = np.maximum(reactance, 0) / omega
    return _Edges(table, rows.id, ends, resistance, inductance, capacitance, np.ones(len(table)))


def _suffixed(table: Array, which: BoolArray, word: str) -> Array:
    return np.strings.add(table, np.where(which, f" {word}", "")) if which.any() else table


def _load_edges(loads: Injections, omega: float) -> _Edges:
    impedance = -1 / loads.power.conj()
    table = _suffixed(loads.table, np.strings.endswith(loads.table, "ward"), "load")
    return _grounded(loads, table, impedance.real + 0.0, impedance.imag, omega)


def _shunt_edges(shunts: Shunts, omega: float) -> list[_Edges]:
    named = replace(shunts, table=_suffixed(shunts.table, shunts.table != "shunt", "shunt"))
    lossy, reactive = (named.where(p != 0) for p in (named.admittance.real, named.admittance.imag))
    resistance, reactance = 1 / lossy.admittance.real, -1 / reactive.admittance.imag
    return [
        _grounded(lossy, lossy.table, resistance, np.zeros_like(resistance), omega),
        _grounded(reactive, reactive.table, np.zeros_like(reactance), reactance, omega),
    ]


def _branch_notes(whole: Grid, grid: Grid, offset: FloatArray, leftover: FloatArray) -> list[Note]:
    branches = grid.branches
    shorted = whole.branches.impedance == 0
    return [
        *whole.branches.notes(
            shorted, "buses_fused", "fused the buses that a closed switch or zero impedance joins"
        ),
        *branches.notes(
            (offset[branches.tail] != offset[branches.head]) & (leftover == 0),
            "angle_offset",
            "a phase shift became an offset of the angle reference beyond it",
        ),
        *branches.notes(
            leftover != 0,
            "phase_shift_dropped",
            "left out the angle of a phase shifter in a loop, up to "
            f"{np.abs(leftover).max(initial=0):.3g}°; its ratio and impedance stay",
        ),
        *branches.notes(
            branches.impedance != branches.reverse_impedance,
            "asymmetry_averaged",
            "an asymmetric impedance has no RL model; took the mean of its two directions",
        ),
    ]


def _shunt_notes(shunts: Shunts, choice: str) -> list[Note]:
    if choice == "drop":
        message = 'left out shunt admittance to ground; shunts="keep" takes it in'
        return shunts.notes(np.ones(len(shunts.id), bool), "shunt_dropped", message)
    return shunts.notes(
        np.strings.startswith(shunts.table, "trafo"),
        "transformer_pi_model",
        "magnetising branches follow pandapower's pi model, not its default T model",
    )


def _injection_notes(
    injections: Injections, dropped: BoolArray, absorbed: BoolArray, absorbing: BoolArray
) -> list[Note]:
    return [
        *injections.notes(dropped & injections.is_load, "load_dropped", "left out loads"),
        *injections.notes(dropped & ~injections.is_load, "generator_dropped", "left out sources"),
        *injections.notes(
            absorbed, "load_as_impedance", "loads became their impedance at nominal voltage"
        ),
        *injections.notes(
            absorbing & ~absorbed, "load_kept_as_port", "a load that generates power stays a port"
        ),
    ]
