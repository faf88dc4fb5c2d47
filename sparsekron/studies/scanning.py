"""Impedance and admittance against frequency, with a table of the resonances."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..base import (
    ComplexArray,
    FloatArray,
    Note,
    SparseKronError,
    check_frequencies,
    require_memory,
    within_memory,
)
from ..circuit import Network, port_positions
from ..reduction import DEFAULT_BAND, ReducedModel, TruncatedModel, check_band, check_model
from ..simulation import labelled_frame
from .driving_points import DrivingPoints, open_mask, probes_at
from .resonances import MOST_SAMPLES, Curves, Resonance, resolve

if TYPE_CHECKING:
    import pandas

_MOST_UNNAMED = 200


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """The outcome of `scan`: one curve for each port, or for each sequence at a bus.

    Attributes:
        frequencies: Rising, and closest together at the resonances (Hz).
        impedance: Complex, (frequencies, curves), in Ω or per unit.
        ports: The port of each curve, or its bus.
        sequences: The sequence of each curve; "" for a single port.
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
    ports: Iterable[Hashable] | None = None,
    open_ports: str | Iterable[Hashable] = "loads",
    sequence: str | Iterable[str] | None = "all",
    frequencies: ArrayLike = (),
) -> Scan:
    """Return the impedance seen from each port in turn, refined until every resonance is resolved.

    Args:
        model: From `reduce` or `truncate`.
        band: The lowest and highest frequency (Hz); by default a truncated model's own, else
            0.1 Hz to 10 kHz.
        ports: Labels of the ports or buses to look from; by default all.
        open_ports: Which of the other ports are open, as a current source leaves them; the rest
            are shorted, as by a voltage source. Their labels, ``"all"``, ``"none"``, or
            ``"loads"``: each port of a grid at which no source holds the voltage.
        sequence: At a bus of three phases, ``"positive"``, ``"negative"``, ``"zero"``, several of
            those or ``"all"``. None takes each conductor by itself.
        frequencies: Some to include among those that the scan chooses (Hz).
    """
    import pandas as pd

    check_model(model)
    network = model.network
    valid = model.band if isinstance(model, TruncatedModel) else None
    low, high = check_band((valid or DEFAULT_BAND) if band is None else band)
    included = check_frequencies("frequencies", frequencies).ravel().tolist()
    if included and not low <= min(included) <= max(included) <= high:
        raise SparseKronError(f"frequencies must lie in the band, {low:g} to {high:g} Hz.")
    positions = port_positions(network, model.ports if ports is None else ports)
    if not len(positions) or (ports is None and len(positions) > _MOST_UNNAMED):
        raise SparseKronError(
            f"The model has {len(model.ports):,} ports. Name those to scan with ports= (--ports)."
        )
    size = 64.0 * len(network.ends) * len(positions)
    require_memory(size, f"A scan of {len(positions):,} ports", "Name fewer with ports= (--ports).")
    probes, opened = probes_at(network, positions, sequence), open_mask(network, open_ports)
    # Any frequency will do for finding paths, but a lossless mode may well sit at a round one.
    curves = Curves(DrivingPoints(model, probes, opened, low * (high / low) ** (1 / math.e)))
    for hz in included:
        curves.sample(hz)
    found = zip(probes, resolve(curves, low, high), strict=True)
    rows = [(probe.port, probe.sequence, *row) for probe, table in found for row in table]
    impedance, notes = curves.values(curves.frequencies), list(model.notes)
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
    if valid and not valid[0] <= low < high <= valid[1]:
        message = f"the truncated model holds from {valid[0]:g} to {valid[1]:g} Hz only"
        notes.append(Note("scan_outside_band", message))
    if curves.is_full:
        message = f"stopped refining at {MOST_SAMPLES:,} frequencies; scan a narrower band"
        notes.append(Note("scan_unresolved", message))
    table = pd.DataFrame(rows, columns=["port", "sequence", *Resonance.__annotations__])
    return Scan(
        np.array(curves.frequencies),
        impedance,
        tuple(probe.port for probe in probes),
        tuple(probe.sequence for probe in probes),
        table.astype(dict.fromkeys(("frequency", "magnitude", "quality"), float)),
        tuple(model.ports[at] for at in np.flatnonzero(opened)),
        network,
        tuple(notes),
    )
