"""Shrink a few-port model to a tolerance, by a Galerkin projection that keeps it passive."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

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
from .blas import one_blas_thread
from .candidates import MOST_PORTS, Candidate, candidates
from .compression import compress
from .krylov import MOST_STATES
from .measuring import AdmittanceNorm, error_peaks, largest_error
from .projection import Subspace
from .resonances import between, resolved
from .target import FitTarget

DEFAULT_BAND = (0.1, 1e4)
SMALLEST_TOL = 1e-12
_ATTEMPTS = 6
_GOLDEN = 0.6180339887
"""Each attempt shifts its test frequencies by this fraction, so that none is used twice."""
_MOST_PEAKS = 40
"""The finished model is tested at no more than so many peaks of its error."""


class _Shrunk(NamedTuple):
    """A block, the small model that stands for it, and the frequencies `used` to build that."""

    block: Candidate
    small: Subspace
    used: FloatArray


class _Progress:
    """Counts the steps of the work, and reports them with an estimate of their total."""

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
@one_blas_thread()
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
        progress: Is called as the work goes on, with the steps done and an estimate of their total.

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
    tick.expect(8 * len(fine) if resonant else len(fine))
    blocks, unseen, wide = candidates(circuit, nominal, ends[1], tick)
    norm = AdmittanceNorm(circuit, fine if resonant else _grid(band, 3, 1.02), tick)
    grids = _resonance_grids(blocks, norm, tol) if resonant else [norm.omega] * len(blocks)
    # With many ports, the table of ‖Y‖ misses the exact blocks' resonances, so test more densely.
    even = _grid(band, 40 if resonant and not norm.has_few_ports else 8)
    aim, error = (0.97 if resonant else 0.8) * tol, np.inf

    def compressed(block: Candidate, grid: FloatArray) -> _Shrunk | None:
        """Shrink a block to the present `aim`, or return None if it has to stay exact."""
        share = block.share if resonant and norm.has_few_ports else 1.0
        allowed = partial(norm.times, share * aim)
        space, fractions, excess = block.detailed(grid, allowed)
        if excess > 1:
            if not (space.resonant and space.projection.order):
                return None
            if (reached := excess * share * aim) > tol:
                states = space.projection.states
                why = "the most that is tried"
                if states < MOST_STATES:
                    why = "and rounding hides any more"
                result = f"the error is {reached:.2g} with {states:,} states, {why}"
                raise _unreachable(tol, band, result)
        used = np.union1d(grid, between(grid, 0.5)) if resonant else fine
        exact = block.exact if space.resonant else fractions.admittance
        target = FitTarget(space, exact, used, allowed, tick)
        return _Shrunk(block, compress(target, fractions, nominal), used)

    for attempt in range(_ATTEMPTS):
        shrunk, stalled = [], np.zeros(circuit.size, bool)
        for block, grid in zip(blocks, grids, strict=True):
            if (found := compressed(block, grid)) is None:
                stalled[block.edges] = True
            elif found.small.projection.states < block.states:
                shrunk.append(found)
        reasons = {
            f"it has more than {MOST_PORTS} ports": wide,
            f"tol={tol:g} was not reached in it": stalled,
        }
        truncated = _assembled(model, shrunk, unseen, reasons, tol, band)
        fraction = (attempt + 1) * _GOLDEN % 1
        worst = _worst_frequencies(shrunk if resonant else [], norm, fraction, ends, aim)
        tests = np.concatenate([ends, between(even, fraction), worst])
        tick.expect(0)
        tick()
        pipelines = pipelines_of(truncated)
        error = largest_error(
            norm, pipelines.truncation.exact_edges, pipelines.ports.circuit, tests
        )
        if error <= tol:
            return _finished(truncated, model, error)
        norm.add(worst)
        grids = [np.union1d(grid, worst) for grid in grids]
        aim *= np.clip(tol / error, 0.25, 0.9) if resonant else min(0.5, tol / error)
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
    blocks: Sequence[Candidate], norm: AdmittanceNorm, tol: float
) -> list[FloatArray]:
    """Return frequencies for each block that resolve its resonances. Few ports share a grid."""
    even = norm.omega
    poles = [block.resonances(even[0], even[-1], partial(norm.times, tol)) for block in blocks]
    if not norm.has_few_ports:
        return [resolved(even, own) for own in poles]
    grid = resolved(even, np.concatenate([np.zeros(0, complex), *poles]))
    norm.add(grid)
    norm.follow_dips()
    return [norm.omega] * len(blocks)


def _worst_frequencies(
    shrunk: Sequence[_Shrunk],
    norm: AdmittanceNorm,
    fraction: float,
    ends: tuple[float, float],
    aim: float,
) -> FloatArray:
    """Return the frequencies, none of them used in the build, at which the error peaks highest."""
    if not shrunk:
        return np.zeros(0)
    peaks = []
    for group in [shrunk] if norm.has_few_ports else [[each] for each in shrunk]:
        models = [(each.block.exact, each.small.fractions) for each in group]
        peaks.append(error_peaks(models, group[0].used, fraction, ends, norm, aim))
    omega, sizes = map(np.concatenate, zip(*peaks, strict=True))
    return np.unique(omega[np.argsort(-sizes)[:_MOST_PEAKS]])


def _assembled(
    model: ReducedModel,
    shrunk: Sequence[_Shrunk],
    unseen: BoolArray,
    reasons: dict[str, BoolArray],
    tol: float,
    band: tuple[float, float],
) -> TruncatedModel:
    """Make the model, whose error is not yet measured. The `unseen` edges carry no current."""
    skeleton, network = pipelines_of(model).skeleton, model.network
    shapes, silent = list[Shapes](), unseen.copy()
    for block, small, _ in shrunk:
        if small.projection.order:
            bases = small.modes(skeleton.circuit.elastance[block.edges], block.time_scale)
            shapes.append(shapes_of(skeleton, block.edges, *bases))
        else:
            silent[block.edges] = True
    if silent.any():
        shapes.append(shapes_of(skeleton, np.flatnonzero(silent), np.zeros((silent.sum(), 0))))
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
