"""Impedance and admittance against frequency, with a table of the resonances."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    Note,
    SparseKronError,
    check_frequencies,
    within_memory,
)
from ..circuit import Network
from ..reduction import DEFAULT_BAND, ReducedModel, TruncatedModel, check_band, check_model
from ..simulation import labelled_frame
from .driving_points import DrivingPoints, Probe, nodes_named, open_mask, probes_at, with_ports_at
from .resonances import MOST_SAMPLES, Curves, Resonance, resolve, sampled_resonances

if TYPE_CHECKING:
    import pandas

_MOST_UNNAMED = 200
_MOST_REFINED = 300
"""Each curve adds samples to all the others, so refining takes the square of their number."""
_PER_DECADE = 100


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """The outcome of `scan`: one curve for each node, or for each sequence at a bus.

    Attributes:
        frequencies: Rising, and closest together at the resonances (Hz).
        impedance: Complex, (frequencies, curves), in Ω or per unit.
        ports: The node of each curve, or its bus.
        sequences: The sequence of each curve; "" for a single node.
        resonances: A table with the columns port, sequence, frequency, kind (``"parallel"`` at a
            peak of the impedance, ``"series"`` at a dip), magnitude and quality.
        open_ports: The ports that were open. The rest were shorted.
        network: The network that was scanned.
        notes: The model's notes, and the scan's own.
    """

    frequencies: FloatArray
    impedance: ComplexArray
    ports: tuple[Hashable, ...]
    sequences: tuple[str, ...]
    resonances: pandas.DataFrame
    open_ports: tuple[Hashable, ...]
    network: Network
    notes: tuple[Note, ...]

    @property
    def admittance(self) -> ComplexArray:
        """The reciprocal of `impedance`, in S or per unit."""
        with np.errstate(all="ignore"):
            return np.where(self.impedance == 0, np.inf, 1 / self.impedance)

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The name of each curve: a port's label, or text such as ``"632 zero"``."""
        pairs = zip(self.ports, self.sequences, strict=True)
        return tuple(f"{port} {sequence}" if sequence else port for port, sequence in pairs)

    def to_frame(self) -> pandas.DataFrame:
        """Return the curves, indexed by frequency, with columns (quantity, label)."""
        arrays = {"impedance": self.impedance, "admittance": self.admittance}
        labels = dict.fromkeys(arrays, self.labels)
        return labelled_frame("frequency", self.frequencies, arrays, labels)

    def __repr__(self) -> str:
        hz = self.frequencies
        return (
            f"<Scan: {len(self.ports):,} curves, {len(hz):,} frequencies from {hz[0]:g} to "
            f"{hz[-1]:g} Hz, {len(self.resonances):,} resonances>"
        )


@within_memory("The scan")
def scan(
    model: ReducedModel,
    band: Sequence[float] | None = None,
    *,
    ports: str | Iterable[Hashable] | None = None,
    open_ports: str | Iterable[Hashable] = "loads",
    sequence: str | Iterable[str] | None = "all",
    frequencies: ArrayLike = (),
    refine: bool | None = None,
) -> Scan:
    """Return the impedance seen from each node in turn, refined until every resonance is resolved.

    Args:
        model: From `reduce` or `truncate`.
        band: The lowest and highest frequency (Hz); by default a truncated model's own, else
            0.1 Hz to 10 kHz.
        ports: Labels of the ports, interior nodes or buses to look from, or ``"all"`` for every
            node. By default, every port.
        open_ports: Which of the other ports are open, as a current source leaves them; the rest
            are shorted, as by a voltage source. Their labels, ``"all"``, ``"none"``, or
            ``"loads"``: each port of a grid at which no source holds the voltage.
        sequence: At a bus of three phases, ``"positive"``, ``"negative"``, ``"zero"``, several of
            those or ``"all"``. None takes each conductor by itself.
        frequencies: Some to include among those that the scan chooses (Hz).
        refine: False solves at `frequencies` alone or, without any, at 100 a decade. By default
            a scan is refined, unless ``"all"`` stands for more than 300 nodes.
    """
    import pandas as pd

    check_model(model)
    network = model.network
    valid = model.band if isinstance(model, TruncatedModel) else None
    if refine not in (None, True, False):
        raise SparseKronError(f"refine must be True or False, not {refine!r}.")
    given = np.unique(check_frequencies("frequencies", frequencies))
    alone = refine is not None and not refine and len(given) > 0
    low, high = given[[0, -1]] if alone and band is None else _band(band, valid)
    if len(given) and not low <= given[0] <= given[-1] <= high:
        raise SparseKronError(f"frequencies must lie in the band, {low:g} to {high:g} Hz.")
    nodes = network.port_index if ports is None else nodes_named(network, ports)
    if not len(nodes) or (ports is None and len(nodes) > _MOST_UNNAMED):
        raise SparseKronError(
            f"The model has {len(model.ports):,} ports. Name those to scan with ports= (--ports), "
            'or scan every node with "all".'
        )
    opened, notes = open_mask(network, open_ports), list(model.notes)
    probes, impedances = _driving_points(model, nodes, sequence, opened)
    if refine is None:
        refine = not isinstance(ports, str) or len(nodes) <= _MOST_REFINED
    if refine:
        curves = Curves(impedances)
        for value in given.tolist():
            curves.sample(value)
        found = resolve(curves, low, high)
        curve = np.repeat(np.arange(len(found)), [len(own) for own in found])
        table = pd.DataFrame(
            [row for own in found for row in own], columns=list(Resonance.__annotations__)
        )
        hz, impedance = np.array(curves.frequencies), curves.values(curves.frequencies)
        if curves.is_full:
            message = f"stopped refining at {MOST_SAMPLES:,} frequencies; scan a narrower band"
            notes.append(Note("scan_unresolved", message))
    else:
        count = math.ceil(_PER_DECADE * math.log10(high / low)) + 1
        hz = given if alone else np.union1d(given, np.geomspace(low, high, count))
        impedance = impedances(hz)
        curve, fields = sampled_resonances(hz, impedance)
        table = pd.DataFrame(fields)
        message = (
            "the resonances are the peaks and dips among the frequencies solved, so a sharp one "
            "may be higher, or be missed; scan the worst buses by name to resolve theirs"
        )
        notes.append(Note("scan_not_refined", message))
    names = pd.DataFrame([probe[:2] for probe in probes], columns=["port", "sequence"])
    table = pd.concat([names.take(curve).reset_index(drop=True), table], axis=1)
    if len(stuck := np.flatnonzero(np.isinf(impedance).all(axis=0))):
        message = "the impedance is infinite: no path leads to ground or to a shorted port"
        where = tuple(f"{probes[at].port} {probes[at].sequence}".strip() for at in stuck)
        notes.append(Note("scan_no_path", message, "port", where))
    if any(note.kind == "load_as_impedance" for note in notes):
        message = (
            "each load is a resistance in series with its reactance, which damps little at high "
            "frequencies and so decides the height of the peaks; OpenDSS's harmonics mode puts "
            "half of each load in parallel (%SeriesRL=50), and its peaks may be far lower"
        )
        notes.append(Note("scan_load_damping", message))
    if valid and not valid[0] <= low <= high <= valid[1]:
        message = f"the truncated model holds from {valid[0]:g} to {valid[1]:g} Hz only"
        notes.append(Note("scan_outside_band", message))
    return Scan(
        hz,
        impedance,
        tuple(probe.port for probe in probes),
        tuple(probe.sequence for probe in probes),
        table.astype(dict.fromkeys(("frequency", "magnitude", "quality"), float)),
        tuple(model.ports[at] for at in np.flatnonzero(opened)),
        network,
        tuple(notes),
    )


def _band(band: Sequence[float] | None, valid: tuple[float, float] | None) -> tuple[float, float]:
    return check_band((valid or DEFAULT_BAND) if band is None else band)


def _driving_points(
    model: ReducedModel, nodes: IntArray, sequence: Any, opened: BoolArray
) -> tuple[list[Probe], DrivingPoints]:
    """Probe some nodes. An interior one becomes a port that is open, which changes nothing."""
    wider = with_ports_at(model, nodes)
    ports = wider.network.port_index
    position = np.zeros(len(model.network.nodes), np.int64)
    position[ports] = np.arange(len(ports))
    probes = probes_at(wider.network, position[nodes], sequence)
    opened = np.pad(opened, (0, len(ports) - len(opened)), constant_values=True)
    return probes, DrivingPoints(wider, probes, opened)
