"""Loads and generators leg by leg: what each draws at a voltage, and in the course of time."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ...base import Array, ComplexArray, FloatArray, IntArray, Sparse

LOAD, FIXED, GENERATION = range(3)
"""The roles of a leg: it follows the load's multiplier, no multiplier, or the generation's."""
STAYS = -1
"""The kind of a leg that cannot be moved."""


class VoltageLaw(NamedTuple):
    """How power depends on the voltage v, per unit of the rating. The default is constant power.

    Shares of P and of Q are a constant impedance and a constant current, and the rest goes as v to
    an exponent. The limits are OpenDSS's: above `highest` and below `collapse` a load is an
    impedance, and from `collapse` to `lowest` its current is linear in v.
    """

    impedance_p: float = 0
    impedance_q: float = 0
    current_p: float = 0
    current_q: float = 0
    exponent_p: float = 0
    exponent_q: float = 0
    collapse: float = 0
    lowest: float = 0
    highest: float = np.inf


@dataclass(frozen=True, eq=False)
class Demands:
    """A row for each leg: a branch of a load or generator, between two nodes or to ground.

    Attributes:
        owner: The position of its load or generator in the case's list of them.
        ends: (legs, 2) nodes; -1 is ground.
        power: What it draws at its rated voltage, as the case stands. Generation is negative.
        full: The same with generation at its full output.
        rated: Its rated voltage.
        law: (legs, 9), the fields of `VoltageLaw`.
        role: `LOAD`, `FIXED` or `GENERATION`.
        kind: Legs may be merged only if they have the same kind and law; or `STAYS`.
    """

    owner: IntArray
    ends: IntArray
    power: ComplexArray
    full: ComplexArray
    rated: FloatArray
    law: FloatArray
    role: IntArray
    kind: IntArray

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put several sets of legs one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def where(self, which: Array) -> Self:
        """Return the legs that a mask or indices select."""
        return type(self)(*(getattr(self, f.name)[which] for f in fields(self)))

    def incidence(self, size: int) -> Sparse:
        """Return (nodes, legs), with 1 where a leg starts and -1 where it ends."""
        leg, side = np.nonzero(self.ends >= 0)
        return sp.csr_array((1.0 - 2 * side, (self.ends[leg, side], leg)), (size, len(self.ends)))

    def across(self, voltage: ComplexArray) -> ComplexArray:
        """Return the voltage across each leg, from one voltage for each node."""
        grounded = np.append(voltage, 0)
        return np.asarray(grounded[self.ends[:, 0]] - grounded[self.ends[:, 1]])

    def factors(self, volts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return P and Q over their rated values, at voltage magnitudes (legs, loadings)."""
        law = VoltageLaw(*self.law.T[:, :, None])
        v = volts / self.rated[:, None]
        outside = np.nonzero((v < law.lowest) | (v > law.highest))
        at_limits = _beyond_limits(v[outside], VoltageLaw(*self.law[outside[0]].T))
        current = v.copy()
        current[outside] = at_limits[0]

        def factor(as_impedance: Any, as_current: Any, exponent: Any) -> FloatArray:
            rest = v**exponent if exponent.any() else np.ones_like(v)
            rest[outside] = at_limits[1]
            if not self._is_mixed:
                return rest
            mixed = as_impedance * v**2 + as_current * current
            return np.asarray(mixed + (1 - as_impedance - as_current) * rest)

        return factor(*law[0:6:2]), factor(*law[1:6:2])

    def currents(self, across: ComplexArray, power: ComplexArray) -> ComplexArray:
        """Return what the legs draw (legs, loadings) at these voltages, with these rated powers."""
        volts = np.abs(across)
        active, reactive = self.factors(volts)
        conjugate = power.real * active - 1j * (power.imag * reactive)
        return np.asarray(conjugate * across / np.where(volts > 0, volts**2, 1))

    @cached_property
    def _is_mixed(self) -> bool:
        return bool(self.law[:, :4].any())


@np.errstate(all="ignore")  # Each formula is taken only where it holds.
def _beyond_limits(v: FloatArray, law: VoltageLaw) -> list[FloatArray]:
    """Return the power of a constant current and of a constant power outside the normal range."""
    along = (v - law.collapse) / (law.lowest - law.collapse)
    found = []
    for exponent in (1, 0):
        sagging = law.collapse + along * (law.lowest ** (exponent - 1.0) - law.collapse)
        high = v * law.highest ** (exponent - 2.0)
        found.append(v * np.select([v > law.highest, v > law.collapse], [high, sagging], v))
    return found


class Profile(NamedTuple):
    """A run of loadings. At instant t, leg k draws ``scale[k]`` times ``values[row[k], t]``.

    Real parts multiply real parts, and imaginary parts imaginary ones, as with a load shape.
    """

    name: str
    scale: ComplexArray
    row: IntArray
    values: ComplexArray

    def powers(self, instants: Array) -> ComplexArray:
        """Return the legs' rated powers (legs, instants). Between two instants they are blended."""
        before, past = np.floor(instants).astype(int), instants % 1
        values = self.values[:, before] * (1 - past)
        values += self.values[:, np.ceil(instants).astype(int)] * past
        scale = self.scale[:, None]
        return np.asarray(
            scale.real * values.real[self.row] + 1j * scale.imag * values.imag[self.row]
        )


def numbered(keys: Sequence[object]) -> IntArray:
    """Give equal keys equal numbers, as kinds. The key None gets `STAYS`."""
    numbers: dict[object, int] = {None: STAYS}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
