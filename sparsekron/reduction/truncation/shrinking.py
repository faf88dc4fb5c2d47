"""Shrink a few-port model to a tolerance, by a Galerkin projection that keeps it passive."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base import (
    BoolArray,
    FloatArray,
    Note,
    SparseKronError,
    check_number,
    frozen,
    within_memory,
)
from ...circuit import changed, edge_notes
from ..modal.truncated_blocks import Shapes, shapes_of
from ..model import ReducedModel, TruncatedModel, check_model, pipelines_of, sharing
from ..source_currents import MATCHED, steady_at_power_flow
from .candidates import MOST_PORTS, Candidate, candidates, marked
from .compression import compress
from .krylov import MOST_STATES, Krylov
from .measuring import AdmittanceNorm, error_peaks, largest_error
from .projection import Subspace
from .resonances import AllowedError, between, resolved
from .target import FitTarget

DEFAULT_BAND = (0.1, 1e4)
SMALLEST_TOL = 1e-12
_ATTEMPTS = 6
_GOLDEN = 0.6180339887
"""Each attempt shifts its test frequencies by this fraction, so that none is used twice."""
_MOST_PEAKS = 40


class _Progress:
    """Counts solves, and reports them with an estimate of their total."""

    def __init__(self, report: Callable[[int, int], object] | None) -> None:
        self._report, self._done, self._expected = report, 0, 0

    def expect(self, more: int) -> None:
        self._expected = self._done + more

    def __call__(self) -> None:
        self._done += 1
        if self._report:
            self._report(self._done, max(self._expected, self._done + 1))


def check_target(tol: float, band: Any = None) -> tuple[float, tuple[float, float]]:
    """Return a checked tolerance and band."""
    tol = check_number("tol", tol)
    if tol >= 1:
        raise SparseKronError(f"tol is a relative error and must be below 1, not {tol:g}.")
    if tol < SMALLEST_TOL:
        raise SparseKronError(
            f"tol={tol:g} cannot be reached: rounding hides errors below {SMALLEST_TOL:g}. "
            "Use the exact model."
        )
    return tol, check_band(DEFAULT_BAND if band is None else band)


def check_band(band: Any) -> tuple[float, float]:
    """Return a checked band."""
    try:
        low, high = band
    except (TypeError, ValueError):
        raise SparseKronError(f"band must be (low_hz, high_hz), not {band!r}.") from None
    low, high = check_number("The band's low end", low), check_number("The band's high end", high)
    if not low < high <= 1e15 * low:
        raise SparseKronError(f"band must rise, by at most 15 decades, not ({low:g}, {high:g}).")
    return low, high


@within_memory("The truncation")
def truncate(
    model: ReducedModel,
    *,
    tol: float,
    band: Sequence[float] = DEFAULT_BAND,
    progress: Callable[[int, int], object] | None = None,
) -> TruncatedModel:
    """Return a smaller passive model that is exact at the nominal frequency.

    Args:
        model: From `reduce`. A truncated model is truncated anew from its exact network.
        tol: The limit on ‖Y(jω) - Y_r(jω)‖₂ / ‖Y(jω)‖₂.
        band: The lowest and highest frequency (Hz) at which the limit holds.
        progress: Called after each solve with the solves done and an estimate of their total.

    The result's `error` is the largest found at frequencies that played no part in building it.
    It is a measurement, not a bound.
    """
    check_model(model)
    tol, band = check_target(tol, band)
    if any(note.kind == "nonpassive_kept" for note in model.notes):
        raise SparseKronError('truncate needs a passive model; reduce with nonpassive="repair".')
    circuit, hz = pipelines_of(model).skeleton.circuit, model.network.frequency
    nominal, resonant = 2 * np.pi * hz if hz else None, bool(circuit.elastance.any())
    ends, tick = (2 * np.pi * band[0], 2 * np.pi * band[1]), _Progress(progress)
    fine = _grid(band, 16, 1.01)
    coarse = fine if resonant else _grid(band, 3, 1.02)
    tick.expect(20 * len(fine) if resonant else len(coarse) + 12 + len(_grid(band, 8)))
    blocks, wide = candidates(circuit, nominal, ends[1], tick)
    norm = AdmittanceNorm(circuit, blocks, coarse)
    grids = _resonance_grids(blocks, norm, tol, tick) if resonant else [coarse] * len(blocks)
    # With many ports, the table of ‖Y‖ misses the exact blocks' resonances, so test more densely.
    density = 40 if resonant and not norm.has_few_ports else 8
    share, error = (0.9 if resonant else 0.8) * tol, np.inf

    def allowed(omega: FloatArray) -> FloatArray:
        return share * norm(omega)

    for attempt in range(_ATTEMPTS):
        shrunk, stalled = [], []
        for block, grid in zip(blocks, grids, strict=True):
            if (detailed := _detailed(block, grid, allowed, share, tol, band)) is None:
                stalled.append(block.edges)
                continue
            used = np.union1d(grid, between(grid, 0.5)) if resonant else fine
            exact = block.exact if detailed.resonant else detailed.fractions
            small = compress(FitTarget(detailed, exact, used, allowed, tick), nominal)
            if small.projection.states < block.states:
                shrunk.append((block, small, used))
        reasons = {
            f"it has more than {MOST_PORTS} ports": wide,
            f"tol={tol:g} was not reached in it": marked(circuit, stalled),
        }
        truncated = _assembled(model, [found[:2] for found in shrunk], reasons, tol, band)
        fraction = (attempt + 1) * _GOLDEN % 1
        even = _grid(band, density)
        worst = (
            _worst_frequencies(shrunk, norm, fraction, ends, allowed) if resonant else np.zeros(0)
        )
        tests = np.concatenate([ends, between(even, fraction), worst])
        tick.expect(len(tests))
        small_model = pipelines_of(truncated)
        exact_edges = small_model.truncation.exact_edges
        error = largest_error(circuit, exact_edges, small_model.ports.circuit, tests, tick)
        if error <= tol:
            return _finished(truncated, model, error)
        if resonant:
            norm.add(worst)
            grids = [np.union1d(grid, worst) for grid in grids]
        share *= np.clip(tol / error, 0.25, 0.9) if resonant else min(0.5, tol / error)
    raise _unreachable(tol, band, f"the error stays at {error:.2g}")


def _unreachable(tol: float, band: tuple[float, float], reached: str) -> SparseKronError:
    return SparseKronError(
        f"tol={tol:g} cannot be reached from {band[0]:g} to {band[1]:g} Hz; {reached}. Raise tol, "
        "narrow the band, keep fewer ports, or use the exact model."
    )


def _grid(band: tuple[float, float], per_decade: int, margin: float = 1.0) -> FloatArray:
    """Return angular frequencies, evenly spaced on a log scale, a `margin` beyond the band."""
    points = 3 + int(per_decade * np.log10(band[1] / band[0]))
    return 2 * np.pi * np.geomspace(band[0] / margin, band[1] * margin, points)


def _resonance_grids(
    blocks: Sequence[Candidate], norm: AdmittanceNorm, tol: float, tick: _Progress
) -> list[FloatArray]:
    """Return frequencies for each block that resolve its resonances. Few ports share a grid."""
    even = norm.omega
    poles = [block.resonances(even[0], even[-1]).above(lambda w: tol * norm(w)) for block in blocks]
    if not norm.has_few_ports:
        return [resolved(even, own) for own in poles]
    grid = resolved(even, np.concatenate([np.zeros(0, complex), *poles]))
    tick.expect(5 * len(grid))
    norm.add(grid)
    norm.follow_dips()
    return [norm.omega] * len(blocks)


def _detailed(
    block: Candidate,
    grid: FloatArray,
    allowed: AllowedError,
    share: float,
    tol: float,
    band: tuple[float, float],
) -> Subspace | None:
    """Return a model that uses only a small part of the error allowed, or None if there is none."""
    if not isinstance(block.source, Krylov):
        return block.source
    part = 1 / 5 if block.source.resonant else 1 / 16
    detailed, excess = block.source.fit(grid, part * allowed(grid))
    if excess <= 1:
        return detailed
    if not detailed.resonant or not detailed.projection.order:
        return None
    if excess * part * share < tol / 4:
        return detailed
    states = detailed.projection.states
    limit = "the most that is tried" if states >= MOST_STATES else "and rounding hides any more"
    raise _unreachable(
        tol, band, f"the error is {excess * part * share:.2g} with {states:,} states, {limit}"
    )


def _worst_frequencies(
    shrunk: Sequence[tuple[Candidate, Subspace, FloatArray]],
    norm: AdmittanceNorm,
    fraction: float,
    ends: tuple[float, float],
    allowed: AllowedError,
) -> FloatArray:
    """Return the frequencies, none of them used in the build, at which the error peaks highest."""
    if not shrunk:
        return np.zeros(0)
    groups = [shrunk] if norm.has_few_ports else [[found] for found in shrunk]
    peaks = [
        error_peaks(
            [(b, small.fractions) for b, small, _ in group], group[0][2], fraction, ends, allowed
        )
        for group in groups
    ]
    omega, sizes = map(np.concatenate, zip(*peaks, strict=True))
    return np.unique(omega[np.argsort(-sizes)[:_MOST_PEAKS]])


def _assembled(
    model: ReducedModel,
    shrunk: Sequence[tuple[Candidate, Subspace]],
    reasons: dict[str, BoolArray],
    tol: float,
    band: tuple[float, float],
) -> TruncatedModel:
    """Make the model. Its error is not yet measured."""
    skeleton, network = pipelines_of(model).skeleton, model.network
    shapes, silent = list[Shapes](), []
    for block, small in shrunk:
        if small.projection.order:
            bases = small.modes(skeleton.circuit.elastance[block.edges], block.time_scale)
            shapes.append(shapes_of(skeleton, block.edges, *bases))
        else:
            silent.append(block.edges)
    if silent:
        edges = np.sort(np.concatenate(silent))
        shapes.append(shapes_of(skeleton, edges, np.zeros((len(edges), 0))))
    notes = tuple(note for note in network.notes if not note.kind.startswith("truncat"))
    message = f"truncated to a relative error of {tol:g} from {band[0]:g} to {band[1]:g} Hz"
    notes += (Note("truncated", message if shapes else "truncation could shrink no block"),)
    for reason, skipped in reasons.items():
        message = f"left a block exact: {reason}"
        notes += edge_notes(network, skeleton.edges_before(skipped), "truncation_skipped", message)
    noted = changed(network, notes=notes)
    return TruncatedModel(noted, model.basis, model.kept_edges, tuple(shapes), np.nan, tol, band)


def _finished(truncated: TruncatedModel, model: ReducedModel, error: float) -> TruncatedModel:
    """Give the model its error, and the sources and current ports of the exact one."""
    sources, pipelines = model.source_currents, pipelines_of(truncated)
    if sources is not None and MATCHED in model.notes:
        # Y v can be far larger than the port currents, so even a change by rounding matters here.
        gap = steady_at_power_flow(pipelines_of(model)) - steady_at_power_flow(pipelines)
        sources = frozen(sources + gap)
    done = replace(
        truncated, error=error, current_ports=model.current_ports, source_currents=sources
    )
    return sharing(pipelines, done)
