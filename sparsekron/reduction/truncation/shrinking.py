"""Shrink a few-port model to a tolerance, by a Galerkin projection that keeps it passive."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from ...base import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    Note,
    Sparse,
    SparseKronError,
    check_number,
    require_memory,
)
from ...circuit import changed, edge_notes
from ..circuit import Circuit
from ..model import ReducedModel, TruncatedModel, check_model, structure_of
from ..modes import modes_of
from ..phasor import SteadyState, port_admittance
from ..structure import Shapes
from .compression import compress
from .krylov import Circuits, Krylov

DEFAULT_BAND = (0.1, 1e4)
SMALLEST_TOL = 1e-12
MOST_PORTS = 200
"""A block with more stays exact: the work is cubic in its ports, and it would keep several modes
for each."""
_SMALL_BLOCK = 200
"""Up to this order, a block's own modes are cheaper than a Krylov space."""
_DENSE_PORTS = 200
_ATTEMPTS = 6
_GOLDEN = 0.6180339887


@dataclass(frozen=True, eq=False)
class _Block:
    """A block that may shrink, with its exact admittance at the training frequencies."""

    edges: IntArray
    ports: IntArray
    exact: ComplexArray
    source: Circuits | Krylov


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
    circuit, hz = structure_of(model).skeleton.circuit, model.network.frequency
    nominal = 2 * np.pi * hz if hz else None
    density = 40 if circuit.elastance.any() else 8  # Resonances make ‖Y‖ change fast.
    training, fine = _grid(band, 3, 1.02), _grid(band, 16, 1.01)
    solves, expected = count(1), len(training) + 12 + len(_grid(band, density))

    def tick() -> None:
        done = next(solves)
        if progress:
            progress(done, max(expected, done + 1))

    blocks, reasons = _candidates(circuit, training, nominal, tick)
    rest = circuit.subset(~_marked(circuit, [block.edges for block in blocks]))
    norms = [_norm(_summed(blocks, at, rest.ports), rest, w) for at, w in enumerate(training)]
    scale = np.exp(np.interp(np.log(fine), np.log(training), np.log(np.maximum(norms, 1e-300))))
    share, error = 0.8 * tol, np.inf
    for attempt in range(_ATTEMPTS):
        shapes, stalled = [], []
        for block in blocks:
            rich: Circuits | Krylov | None = block.source
            if isinstance(rich, Krylov):
                rich = rich.fit(training, block.exact, share / 16 * np.maximum(norms, 1e-300))
            if rich is None:
                stalled.append(block.edges)
                continue
            small = compress(rich, fine, share * scale, nominal)
            order = circuit.blocks.order[circuit.blocks.of_edge[block.edges[0]]]
            if len(small.inductance) < order:
                shapes.append(Shapes(block.edges, small.shapes))
        reasons[f"tol={tol:g} was not reached in it"] = _marked(circuit, stalled)
        truncated = _assembled(model, shapes, reasons, tol, band)
        error = _measured(truncated, _test_grid(band, density, attempt), tick)
        if error <= tol:
            return replace(truncated, error=error)
        share *= min(0.5, tol / error)
    raise SparseKronError(
        f"tol={tol:g} cannot be reached from {band[0]:g} to {band[1]:g} Hz; the error stays at "
        f"{error:.2g}. Raise tol, narrow the band, or use the exact model."
    )


def _grid(band: tuple[float, float], per_decade: int, margin: float = 1.0) -> FloatArray:
    """Return angular frequencies, evenly spaced on a log scale, a `margin` beyond the band."""
    points = 3 + int(per_decade * np.log10(band[1] / band[0]))
    return 2 * np.pi * np.geomspace(band[0] / margin, band[1] * margin, points)


def _test_grid(band: tuple[float, float], per_decade: int, attempt: int) -> FloatArray:
    """Return the band's ends, and points between that no other grid or attempt has."""
    even = _grid(band, per_decade)
    shifted = even[:-1] * (even[1] / even[0]) ** ((attempt + 1) * _GOLDEN % 1)
    return np.concatenate([even[:1], shifted, even[-1:]])


def _marked(circuit: Circuit, edges: Sequence[IntArray]) -> BoolArray:
    mask = np.zeros(circuit.size, bool)
    mask[np.concatenate([np.zeros(0, np.int64), *edges])] = True
    return mask


def _candidates(
    circuit: Circuit, training: FloatArray, nominal: float | None, tick: Callable[[], None]
) -> tuple[list[_Block], dict[str, BoolArray]]:
    """Return the blocks that may shrink, and the edges of those that must not, by reason."""
    blocks, terminals = circuit.blocks, circuit.terminals
    width = np.diff(terminals.start)
    spare = (blocks.order > width) | ((blocks.order == width) & (blocks.nodes > 0))
    capacitive = blocks.having(circuit.elastance > 0)
    wide = spare & ~capacitive & (width > MOST_PORTS)
    chosen = spare & ~capacitive & ~wide
    found = []
    for stack in modes_of(circuit, chosen & (blocks.order <= _SMALL_BLOCK))[0]:
        for edges, shapes, _, inductance, resistance, ports, coupling in zip(*stack, strict=True):
            rounding = 1e-11 * np.abs(shapes).max() * abs(circuit.incidence[:, edges]).max()
            reached = np.abs(coupling).max(axis=0, initial=0) > rounding
            parts = (inductance, resistance, coupling, shapes)
            modes = Circuits(*(part[..., reached] for part in parts))
            found.append(_Block(edges, ports, modes.admittance(training), modes))
    for block in np.flatnonzero(chosen & (blocks.order > _SMALL_BLOCK)):
        edges = np.flatnonzero(blocks.of_edge == block)
        ports = terminals.port[terminals.start[block] : terminals.start[block + 1]]
        size = 8.0 * len(edges) * 50 * len(ports)
        require_memory(size, "The Krylov space", "Keep fewer ports, or use the exact model.")
        own, exact = circuit.subset(edges).on_ports(ports), []
        for omega in training:
            exact.append(
                own.port_incidence @ SteadyState(own, 1j * omega).currents(np.eye(own.ports))
            )
            tick()
        source = Krylov(own, nominal, tick) if len(ports) else _silent(len(edges))
        found.append(_Block(edges, ports, np.array(exact), source))
    return found, {
        "it has a capacitor": (spare & capacitive)[blocks.of_edge],
        f"it has more than {MOST_PORTS} ports": wide[blocks.of_edge],
    }


def _silent(edges: int) -> Circuits:
    return Circuits(np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros((edges, 0)))


def _summed(blocks: Sequence[_Block], at: int, ports: int) -> Sparse:
    none = np.zeros(0, np.int64)
    rows = np.concatenate([none, *(np.repeat(block.ports, len(block.ports)) for block in blocks)])
    columns = np.concatenate([none, *(np.tile(block.ports, len(block.ports)) for block in blocks)])
    values = np.concatenate([none + 0j, *(block.exact[at].ravel() for block in blocks)])
    return sp.csr_array((values, (rows, columns)), shape=(ports, ports))


def _norm(known: Sparse, rest: Circuit, omega: float) -> float:
    """Return ‖known + Y_rest‖₂. With many ports it is found from below, which is the safe side."""
    steady = SteadyState(rest, 1j * omega)
    if rest.ports <= _DENSE_PORTS:
        probes, rounds = np.eye(rest.ports), 1
    else:
        probes, rounds = np.random.default_rng(0).normal(size=(rest.ports, 4)), 10
    for _ in range(rounds):
        probes = np.linalg.qr(probes.conj()).Q
        probes = known @ probes + rest.port_incidence @ steady.currents(probes)
    return float(np.linalg.norm(probes, 2))


def _measured(model: TruncatedModel, frequencies: FloatArray, tick: Callable[[], None]) -> float:
    """Return the largest relative error against the exact blocks, solved anew."""
    structure, worst = structure_of(model), 0.0
    circuit, coupling = structure.skeleton.circuit, structure.truncated_coupling
    replaced, rest = circuit.subset(~structure.exact_edges), circuit.subset(structure.exact_edges)
    for omega in frequencies if model.shapes else ():
        exact = port_admittance(replaced, omega / (2 * np.pi))
        modes = sp.diags_array(1 / structure.truncated_impedance(1j * omega))
        gap = sp.csr_array(exact - coupling @ modes @ coupling.T)
        used = np.flatnonzero(np.diff(gap.indptr))
        gap = gap[used][:, used]
        if len(used) > _DENSE_PORTS:
            distance = svds(gap, 1, tol=1e-4, return_singular_vectors=False, rng=0)[0]
        else:
            distance = np.linalg.norm(gap.toarray(), 2) if len(used) else 0.0
        # Where the ports see an open circuit, Y is itself only rounding.
        shorted = abs(replaced.port_incidence) @ np.abs(1 / replaced.impedance(1j * omega))
        norm = _norm(exact, rest, omega)
        if norm > 1e-13 * shorted.max():
            worst = max(worst, float(distance / norm))
        tick()
    return worst


def _assembled(
    model: ReducedModel,
    shapes: Sequence[Shapes],
    reasons: dict[str, BoolArray],
    tol: float,
    band: tuple[float, float],
) -> TruncatedModel:
    """Make the model, from shapes on the skeleton's edges. Its error is not yet measured."""
    skeleton, network = structure_of(model).skeleton, model.network
    stored = [block for block in shapes if block.currents.shape[1]]
    silent = [block.edges for block in shapes if not block.currents.shape[1]]
    if silent:
        stored.append(Shapes(edges := np.sort(np.concatenate(silent)), np.zeros((len(edges), 0))))
    on_network = tuple(structure_of(model).shapes_of(*block) for block in stored)
    notes = tuple(note for note in network.notes if not note.kind.startswith("truncat"))
    message = f"truncated to a relative error of {tol:g} from {band[0]:g} to {band[1]:g} Hz"
    notes += (Note("truncated", message if shapes else "truncation could shrink no block"),)
    for reason, skipped in reasons.items():
        message = f"left a block exact: {reason}"
        notes += edge_notes(network, skeleton.members(skipped), "truncation_skipped", message)
    noted = changed(network, notes=notes)
    carried: Any = {"current_ports": model.current_ports, "source_currents": model.source_currents}
    return TruncatedModel(
        noted, model.basis, model.kept_edges, on_network, np.nan, tol, band, **carried
    )
