"""`fault_levels`: a table of what a fault draws at each bus."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from ...base import (
    BoolArray,
    FloatArray,
    Note,
    SparseKronError,
    check_number,
    fits,
    require_memory,
    within_memory,
)
from ...circuit import Network
from ...reduction import ReducedModel, check_model, one_blas_thread
from ...simulation import (
    check_count,
    count_steps,
    feeding_notes,
    injection_notes,
    kilo_scale,
    ports_by_current,
)
from .currents import FaultCurrents, FaultFigures
from .places import NO_NODE, Places, places_of
from .thevenin import FaultPorts

_BATCH_BYTES = 4e8
"""The impedances that are held at once. Each further batch of faults factors the grid again."""
_CHUNK_BYTES = 4e5
"""The impedances that are turned into waveforms at once, so that those stay in the cache."""
_BYTES_PER_STEP = 5000.0
"""The weights of the damped steps, while they are made, and one fault's working arrays."""
_QUICK_STEPS, _QUICK_EXCESS = 10, 1.03
"""A peak within so few steps, and so far above the steady one, is not resolved."""


@within_memory("The fault study")
def fault_levels(
    model: ReducedModel,
    *,
    t_end: float,
    dt: float,
    nodes: Hashable | Iterable[Hashable] | None = None,
    kind: str = "three_phase",
    start: float | None = None,
    resistance: float = 0.0,
    current_ports: Iterable[Hashable] | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Any:
    """Put a fault at each bus in turn, from the power flow's steady state, and measure its current.

    Args:
        model: A grid, best read with ``generators="thevenin"`` and ``loads="impedance"``.
        t_end: The last time (s). Without `start`, it is counted from each fault's strike.
        dt: The step (s).
        nodes: One bus or several, or some of their conductors; by default every bus.
        kind: ``"three_phase"``, ``"line_ground"``, ``"line_line"`` or ``"line_line_ground"``.
        start: When the faults strike (s); by default each at the instant of its highest peak.
        resistance: As in `Fault`, in Ω or per unit.
        current_ports: As in `simulate`.
        threads: How many to use; by default one for each core, if the grid is large.
        progress: Called now and then with the faults done and their total.

    Returns:
        A pandas DataFrame with a row for each bus. It has the steady current's `rms`, the `peak`,
        its `peak_time` after the strike, `i2t`, `x_over_r` and `start`; then `rms_ka`, `peak_ka`
        and `i2t_ka2s`; and in three phases the `phases` of the fault. ``attrs["notes"]`` has the
        model's notes and the study's.
    """
    check_model(model)
    steps, notes = count_steps(t_end, dt)
    resistance = check_number("The fault's resistance", resistance, zero=True)
    if start is not None:
        start = check_number("The fault's start", start, zero=True)
        if start > (steps - 0.5) * dt:
            raise SparseKronError(
                f"The fault's start, {start:g} s, leaves no step before t_end={t_end:g}."
            )
    threads = None if threads is None else check_count("threads", threads)
    _check_grid(model)
    require_memory(_BYTES_PER_STEP * steps, f"A fault of {steps:,} steps", "Raise dt.")
    network, by_current = model.network, ports_by_current(model, current_ports)
    places = places_of(model, nodes, kind)
    ports = FaultPorts(model, by_current, places.nodes, threads)

    loops = ports.loops(places.grounded)
    shorted = (ports.held.sum(axis=1) >= (1 if places.grounded else 2)) & (resistance == 0)
    loops[shorted] = 0
    # A fault between two phases has one resistor, and so each phase has half of it.
    each_arm = resistance if places.grounded else resistance / 2
    currents = FaultCurrents(steps, float(dt), network.frequency or 0.0, start, each_arm)
    found = _measured(ports, loops, currents, progress or (lambda done, total: None))
    found.rms[shorted] = np.inf
    found.peak[shorted | found.is_unstable] = found.i2t[shorted | found.is_unstable] = np.inf

    kilo = _kiloamperes(network, places)
    table = _table(network, places, found, kilo)
    table.attrs["notes"] = _Notes(
        (
            *model.notes,
            *notes,
            *injection_notes(model, has_events=True),
            *feeding_notes(network, by_current, places.nodes[places.nodes != NO_NODE]),
            *places.notes,
            *_notes_on_buses(places, found, shorted, kilo, dt),
        )
    )
    table.attrs["kind"] = kind
    return table


class _Notes(tuple[Note, ...]):
    """Notes never change, so pandas need not copy them whenever it takes a column or a row."""

    def __deepcopy__(self, memo: object) -> _Notes:
        return self


def _check_grid(model: ReducedModel) -> None:
    if model.network.grid is None:
        raise SparseKronError(
            "Fault levels start from a power flow, and a plain circuit has none. Give simulate a "
            "drive and a Fault instead."
        )
    if any(note.kind == "nonpassive_kept" for note in model.notes):
        raise SparseKronError(
            'A model reduced with nonpassive="keep" has a growing mode, and so no steady state for '
            'a fault to start from. Reduce it with "repair".'
        )


@one_blas_thread()
def _measured(
    ports: FaultPorts,
    loops: FloatArray,
    currents: FaultCurrents,
    progress: Callable[[int, int], object],
) -> FaultFigures:
    """Find the impedances of a batch of faults, and then their waveforms, a chunk at a time."""
    total, size = len(loops), 16 * loops[0].size * len(currents.s)
    batches = int(np.ceil(total * size / _BATCH_BYTES))
    while batches < total and not fits(2 * total * size / batches):
        batches *= 2
    batch, chunk = -(-total // batches), max(int(_CHUNK_BYTES / size), 1)
    parts = []
    for first in range(0, total, batch):
        faults = slice(first, first + batch)
        voltages, own_loops = ports.voltages[faults], loops[faults]

        def report(part: float, first: int = first, count: int = len(voltages)) -> None:
            progress(first + int(part * count), total)

        impedances = ports.impedances(currents.s, faults, lambda part: report(part / 2))
        for at in range(0, len(voltages), chunk):
            some = slice(at, at + chunk)
            parts.append(currents.figures(impedances[some], voltages[some], own_loops[some]))
            report((1 + min(some.stop / len(voltages), 1)) / 2)
        del impedances
    return FaultFigures(*map(np.concatenate, zip(*parts, strict=True)))


def _kiloamperes(network: Network, places: Places) -> FloatArray:
    """Return the kA that a current of 1 stands for at each bus; NaN without a base voltage."""
    assert network.grid is not None
    nodes = places.nodes[:, 0]
    found = np.where(nodes == NO_NODE, 0.0, np.nan)
    rated = (nodes != NO_NODE) & ((network.grid.base_kv[nodes] > 0) | (not network.per_unit))
    labels = tuple(network.nodes[at] for at in nodes[rated].tolist())
    found[rated] = kilo_scale(network, labels, "fault_currents")
    return found


def _table(network: Network, places: Places, found: FaultFigures, kilo: FloatArray) -> Any:
    import pandas as pd

    columns = found._asdict()
    del columns["is_unstable"]
    columns |= {
        "rms_ka": found.rms * kilo,
        "peak_ka": found.peak * kilo,
        "i2t_ka2s": found.i2t * kilo**2,
    }
    if network.grid and network.grid.phases == 3:
        columns["phases"] = places.phases
    return pd.DataFrame(columns, pd.Index(places.buses, name="bus", tupleize_cols=False))


def _notes_on_buses(
    places: Places, found: FaultFigures, shorted: BoolArray, kilo: FloatArray, dt: float
) -> list[Note]:
    """Explain each row that holds a 0, an infinity or a NaN, or whose peak is in doubt."""
    is_quick = (found.peak_time <= _QUICK_STEPS * dt) & ~found.is_unstable
    cases = (
        (
            shorted,
            "fault_shorts_source",
            "a fault of no resistance shorts an ideal source, so its current is infinite. Put "
            "sources behind their impedance and take loads into the circuit "
            '(generators="thevenin", loads="impedance"), or give the fault a resistance',
        ),
        (
            found.peak == 0,
            "no_fault_current",
            "the fault draws no current, since the bus is dead or has no path to ground",
        ),
        (
            found.is_unstable,
            "fault_unstable",
            "a negative resistance or reactance nearby makes the faulted circuit unstable, so the "
            "peak and I²t are given as infinite. The steady current still holds",
        ),
        (
            is_quick & (found.peak > _QUICK_EXCESS * np.sqrt(2) * found.rms),
            "resonance_unresolved",
            f"the peak comes within {_QUICK_STEPS} steps of the strike, as when a capacitance "
            f"discharges, so it may be too low. Try a smaller step than dt={dt:g}",
        ),
        (
            np.isnan(kilo),
            "no_base_voltage",
            "the case states no base voltage, so the currents in kA are NaN",
        ),
    )
    return [
        Note(kind, message, "bus", tuple(places.buses[at] for at in np.flatnonzero(marked)))
        for marked, kind, message in cases
        if marked.any()
    ]
