"""The drives that a user writes down, and their arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import PathLike, SparseKronError, check_choice, check_number
from ...circuit import SEQUENCES, Network
from ...reduction import check_network
from .port_values import check_values, real_array

PortValues = ArrayLike | Mapping[Any, ArrayLike]
"""One value for all ports, one for each, or a mapping from the labels of ports or buses."""


class Source:
    """A drive that adds to any other, and scales by a number or by one for each port."""

    __array_ufunc__ = None  # An array on the left then leaves the operation to this class.
    __pandas_priority__ = 5000

    def __add__(self, other: Voltages) -> Source:
        return Sum((*_terms(self), *_terms(other)))

    def __radd__(self, other: Voltages) -> Source:
        return Sum((*_terms(other), *_terms(self)))

    def __sub__(self, other: Voltages) -> Source:
        return self + -Sum(_terms(other))

    def __rsub__(self, other: Voltages) -> Source:
        return -self + other

    def __neg__(self) -> Source:
        return self * -1.0

    def __mul__(self, factor: PortValues) -> Source:
        check_values("A drive's factor", factor, real=False)
        return Scaled(self, factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Source:
        if isinstance(divisor, Mapping):
            raise SparseKronError("A drive cannot be divided by values by label; multiply it.")
        (array,) = check_values("A drive's divisor", divisor, real=False)
        if not array.all():
            raise SparseKronError("A drive cannot be divided by 0.")
        return self * (1 / array)


@dataclass(frozen=True, eq=False)
class Sinusoid(Source):
    """``Re(amplitude exp(j (2π frequency t + phase)))``: a cosine, or a complex peak phasor.

    `amplitude` and `phase_deg` are each one value for all ports, one for each, or a dict by
    label. A bus stands for its conductors, and a port that is not named gets 0.

    Attributes:
        sequence: If given, each port is turned further to its phase's place in that sequence.
    """

    amplitude: PortValues
    frequency: float
    phase_deg: PortValues = 0.0
    sequence: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_values("amplitude", self.amplitude, real=False)
        check_values("phase_deg", self.phase_deg)
        check_number("frequency", self.frequency, zero=True)
        if self.sequence is not None:
            check_choice("sequence", self.sequence, SEQUENCES)

    @classmethod
    def balanced(
        cls,
        amplitude: PortValues,
        frequency: float,
        phase_deg: PortValues = 0.0,
        *,
        sequence: str = "positive",
    ) -> Sinusoid:
        """Three phases: ports "bus.1" at `phase_deg`, "bus.2" 120° behind, "bus.3" 120° ahead.

        `amplitude` is the peak from phase to ground. Neutrals get 0.
        """
        return cls(amplitude, frequency, phase_deg, sequence=sequence)


@dataclass(frozen=True, eq=False)
class Step(Source):
    """Constants that hold from t = 0 on, that instant included; by port, as in `Sinusoid`."""

    values: PortValues

    def __post_init__(self) -> None:
        check_values("values", self.values)


@dataclass(frozen=True)
class PowerFlow(Source):
    """The grid's solved voltages, as cosines at nominal frequency with peak |V| per unit.

    A port that is driven by current gets its solved current.
    """


@dataclass(frozen=True, eq=False)
class Samples(Source):
    """Values at increasing times `t`, joined by straight lines: (times, ports), or by label."""

    t: ArrayLike
    values: PortValues

    def __post_init__(self) -> None:
        t, labelled = real_array("t", self.t), isinstance(self.values, Mapping)
        arrays = check_values("values", self.values)
        if t.ndim != 1 or len(t) < 2 or (np.diff(t) <= 0).any():
            raise SparseKronError("Samples need at least two times, strictly increasing.")
        for values in arrays:
            if values.ndim not in ((1, 2) if labelled else (2,)) or len(values) != len(t):
                wanted = f"({len(t)},)" if labelled else f"({len(t)}, ports)"
                raise SparseKronError(f"values has shape {values.shape}, not {wanted}.")

    @classmethod
    def from_csv(cls, path: PathLike, network: Network) -> Samples:
        """Read a file with a time column and a column for each port of `network`."""
        from ...grids import read_voltages

        check_network(network)
        return cls(*read_voltages(path, network))


Voltages = Source | Callable[[float], PortValues] | PortValues


@dataclass(frozen=True, eq=False)
class Sum(Source):
    """Drives that act together."""

    terms: tuple[Voltages, ...]


@dataclass(frozen=True, eq=False)
class Scaled(Source):
    """A drive times a factor. A mapping leaves the ports that it does not name as they are."""

    source: Source
    factor: PortValues


def _terms(value: Voltages) -> tuple[Voltages, ...]:
    """Return what a value adds to a sum. Numbers with no axis of time are constants."""
    if isinstance(value, Sum):
        return value.terms
    if isinstance(value, int) and value == 0:  # What the built-in sum starts from.
        return ()
    if isinstance(value, Source) or callable(value):
        return (value,)
    if isinstance(value, Mapping) or real_array("A drive's term", value, finite=False).ndim < 2:
        return (Step(value),)
    return (value,)
