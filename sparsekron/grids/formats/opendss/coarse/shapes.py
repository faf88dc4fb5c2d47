"""Load shapes: as runs of loadings, and added up for merged loads."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .....base import ComplexArray, FloatArray
from ....coarse.demands import Profile
from .objects import Pairs

MODES = ("daily", "yearly", "duty")
_VALUE_LIMIT = 20_000_000
"""The most values that a run may hold; a longer one is taken at a larger step."""


class LoadShape(NamedTuple):
    """Multipliers for P and, as imaginary parts, for Q; or kW and kvar, if it `is_actual`."""

    values: ComplexArray
    interval: float
    """In hours; 0 if the `hours` are uneven."""
    hours: FloatArray
    is_actual: bool
    has_reactive: bool
    interpolation: str

    @property
    def clock(self) -> Hashable:
        """What shapes must have in common to be added point by point."""
        return self.hours.tobytes(), self.interpolation

    def at(self, hours: FloatArray) -> ComplexArray:
        """Return the values at some times. The shape repeats after its end."""
        if self.interval:
            point = np.rint(hours / self.interval).astype(int) - 1
            return np.asarray(self.values[point % len(self.values)])
        return np.asarray(np.interp(hours % self.hours[-1], self.hours, self.values))

    def settings(self) -> Pairs:
        """Return what makes the shape in a script."""
        pairs: Pairs = [("npts", len(self.values)), ("interval", float(self.interval))]
        pairs += [("useactual", "yes")] * self.is_actual
        pairs += [("interpolation", self.interpolation)] * (self.interpolation.lower() != "avg")
        pairs += [("hour", self.hours.tolist())] * (not self.interval)
        pairs += [("mult", self.values.real.tolist())]
        return pairs + [("qmult", self.values.imag.tolist())] * self.has_reactive


def shapes_of(record: Mapping[str, Any]) -> dict[str, LoadShape]:
    """Return the shapes of a record that have any points."""
    found = {}
    for name, shape in record["settings"]["shapes"].items():
        active, reactive, hours = (
            np.frombuffer(x) if isinstance(x := shape[key], bytes) else np.array(x, float)
            for key in ("mult", "qmult", "hour")
        )
        interval, has_reactive = shape["interval"], len(reactive) == len(active)
        if interval:
            hours = interval * np.arange(1, len(active) + 1)
        if len(active) == len(hours) > 0:
            values = active + 1j * (reactive if has_reactive else active)
            is_actual = shape["useactual"].lower() == "yes"
            found[name] = LoadShape(
                values, interval, hours, is_actual, has_reactive, shape["interpolation"]
            )
    return found


class Following(NamedTuple):
    """The shape that a leg follows in one mode, or "", and the power that its values multiply."""

    shape: str
    scale: complex
    cut_in: float = -np.inf
    """The value of the shape under which an inverter is off."""


def profiles(
    following: Sequence[Sequence[Following]], shapes: Mapping[str, LoadShape]
) -> Iterator[Profile]:
    """Yield a run for each mode that has shapes of its own, given what each leg follows in each."""
    seen = []
    for mode, legs in zip(MODES, zip(*following, strict=True), strict=False):
        rows = {key: at for at, key in enumerate(dict.fromkeys((x.shape, x.cut_in) for x in legs))}
        used = [shapes[name] for name, _ in rows if name]
        if not used or legs in seen:
            continue
        seen.append(legs)
        span = max(shape.hours[-1] for shape in used)
        step = min(shape.hours[-1] / len(shape.hours) for shape in used)
        count = round(span / step) if step > 0 else 1
        stride = 1 + count * len(rows) // _VALUE_LIMIT
        hours = step * np.arange(1, count + 1, stride)
        values = [
            shapes[name].at(hours) if name else np.full(len(hours), 1 + 1j) for name, _ in rows
        ]
        values = [own * (own.real >= cut_in) for own, (_, cut_in) in zip(values, rows, strict=True)]
        row = np.array([rows[leg.shape, leg.cut_in] for leg in legs])
        scale = np.array([leg.scale for leg in legs])
        yield Profile(f"the case's {mode} shapes", scale, row, np.array(values))
