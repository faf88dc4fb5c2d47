"""The voltages that drive a model, and how each kind is sampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import Array, ComplexArray, FloatArray, PathLike, SparseKronError, check_number, listing
from ..circuit import Network
from ..reduction import check_network
from .engine import fill_sinusoid


def real_array(name: str, values: Any, *, finite: bool = True) -> FloatArray:
    """Return user input as an array of floats, or say what is wrong with it."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO" or np.ma.is_masked(values):
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise SparseKronError(f"{name} must be real numbers in a regular array.") from None
    if finite and not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        places = listing(", ".join(map(str, at)).join("[]") for at in where[:100])
        raise SparseKronError(f"{name} is NaN or infinite at {places}.")
    return array


@dataclass(frozen=True, eq=False)
class Sinusoid:
    """``amplitude * cos(2π frequency t + phase)``; the peak and phase are one for all, or each."""

    amplitude: ArrayLike
    frequency: float
    phase_deg: ArrayLike = 0.0

    def __post_init__(self) -> None:
        real_array("amplitude", self.amplitude)
        real_array("phase_deg", self.phase_deg)
        check_number("frequency", self.frequency, zero=True)


@dataclass(frozen=True, eq=False)
class Step:
    """Constant voltages that hold from t = 0 on, that instant included."""

    values: ArrayLike

    def __post_init__(self) -> None:
        real_array("values", self.values)


@dataclass(frozen=True)
class PowerFlow:
    """The grid's solved voltages, as cosines at nominal frequency with peak |V| per unit."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Voltages (times, ports) at increasing times `t`, joined by straight lines."""

    t: ArrayLike
    values: ArrayLike

    def __post_init__(self) -> None:
        t, values = real_array("t", self.t), real_array("values", self.values)
        if t.ndim != 1 or len(t) < 2 or (np.diff(t) <= 0).any():
            raise SparseKronError("Samples need at least two times, strictly increasing.")
        if values.ndim != 2 or len(values) != len(t):
            raise SparseKronError(f"values has shape {values.shape}, not ({len(t)}, ports).")

    @classmethod
    def from_csv(cls, path: PathLike, network: Network) -> Samples:
        """Read a file with a time column and a column for each port of `network`."""
        from ..grids import read_voltages

        check_network(network)
        return cls(*read_voltages(path, network))


Voltages = Sinusoid | Step | PowerFlow | Samples | Callable[[float], ArrayLike] | ArrayLike


@dataclass(frozen=True, eq=False)
class Drive:
    """Any kind of voltages, bound to a model's ports and a time grid."""

    ports: int
    dt: float
    steps: int
    fill: Callable[[int, FloatArray], None]
    """Writes the samples from a given step on into a (scenarios, steps, ports) array."""
    array: FloatArray | None = None
    """All samples, if the user holds them in the layout that the kernels read."""
    scenarios: int | None = None
    phasors: ComplexArray | None = None
    frequency: float = 0.0

    def sample(self, first: int, count: int) -> FloatArray:
        """Return some samples, (scenarios, count, ports)."""
        values = np.empty((self.scenarios or 1, count, self.ports))
        self.fill(first, values)
        return values

    def beginning(self) -> tuple[FloatArray, FloatArray]:
        """Return v(0) and v'(0), (ports, scenarios); from samples the slope is second order."""
        values = self.sample(0, min(self.steps + 1, 3)).transpose(1, 2, 0)
        if self.phasors is not None:
            return values[0], -2 * np.pi * self.frequency * self.phasors.imag[:, None]
        self.check_finite(0, values.transpose(2, 0, 1))
        weights = ([0.0], [-1.0, 1.0], [-1.5, 2.0, -0.5])[len(values) - 1]
        return values[0], np.einsum("k,kps->ps", weights, values) / self.dt

    def check_finite(self, first: int, values: FloatArray) -> None:
        """Refuse samples that are not finite, naming the first."""
        if not np.isfinite(values).all():
            scenario, step, port = np.argwhere(~np.isfinite(values))[0]
            which = f", scenario {scenario}" if self.scenarios else ""
            raise SparseKronError(
                f"The voltages are NaN or infinite at step {first + step} "
                f"(t = {(first + step) * self.dt:g} s), column {port}{which}."
            )


def per_port(name: str, values: Any, ports: int) -> FloatArray:
    """Return one value for each port, from as many or from a single number."""
    array = real_array(name, values)
    if array.shape not in ((), (ports,)):
        raise SparseKronError(
            f"{name} has shape {array.shape}; give 1 value, or one for each of the {ports} ports."
        )
    return np.broadcast_to(array, ports)


def bind(voltages: Voltages, network: Network, dt: float, steps: int) -> Drive:
    """Check voltages against a network's ports and a time grid."""
    ports = len(network.port_index)
    if isinstance(voltages, type):
        raise SparseKronError(f"voltages is a class; pass {voltages.__name__}(...) instead.")
    if isinstance(voltages, Sinusoid):
        angles = np.radians(per_port("phase_deg", voltages.phase_deg, ports))
        phasors = per_port("amplitude", voltages.amplitude, ports) * np.exp(1j * angles)
        return _periodic(phasors, float(voltages.frequency), dt, steps)
    if isinstance(voltages, Step):
        return _periodic(per_port("The step", voltages.values, ports) + 0j, 0.0, dt, steps)
    if isinstance(voltages, PowerFlow):
        from ..grids import port_voltages

        return _periodic(port_voltages(network), network.frequency or 0.0, dt, steps)
    if isinstance(voltages, Samples):
        return Drive(ports, dt, steps, _interpolated(voltages, ports, dt, steps))
    if callable(voltages):
        return Drive(ports, dt, steps, _called(voltages, ports, dt))
    return _stored(real_array("voltages", voltages, finite=False), ports, dt, steps)


def _periodic(phasors: Array, frequency: float, dt: float, steps: int) -> Drive:
    real, imaginary = phasors.real.copy(), phasors.imag.copy()

    def fill(first: int, out: FloatArray) -> None:
        angles = 2 * np.pi * frequency * (np.arange(first, first + out.shape[1]) * dt)
        fill_sinusoid(np.cos(angles), np.sin(angles), real, imaginary, out[0])

    return Drive(len(phasors), dt, steps, fill, phasors=phasors, frequency=frequency)


def _interpolated(
    samples: Samples, ports: int, dt: float, steps: int
) -> Callable[[int, FloatArray], None]:
    t, values = real_array("t", samples.t), real_array("values", samples.values)
    if values.shape[1] != ports:
        raise SparseKronError(f"The samples have {values.shape[1]} columns for {ports} ports.")
    if t[0] > 1e-6 * dt or t[-1] < (steps - 1e-6) * dt:
        raise SparseKronError(
            f"The voltages cover {t[0]:g} to {t[-1]:g} s, but the run needs 0 to {steps * dt:g} s. "
            "Extend them, or shorten t_end."
        )

    def fill(first: int, out: FloatArray) -> None:
        times = np.arange(first, first + out.shape[1]) * dt
        left = np.clip(np.searchsorted(t, times, side="right") - 1, 0, len(t) - 2)
        part = ((times - t[left]) / (t[left + 1] - t[left]))[:, None]
        out[0] = values[left] + part * (values[left + 1] - values[left])

    return fill


def _called(
    function: Callable[[float], ArrayLike], ports: int, dt: float
) -> Callable[[int, FloatArray], None]:
    def fill(first: int, out: FloatArray) -> None:
        for step, row in enumerate(out[0], first):
            values = real_array("The voltage function's result", function(step * dt), finite=False)
            if values.shape != (ports,) and not (ports == 1 and values.shape == ()):
                raise SparseKronError(
                    f"At t = {step * dt:g} s the voltage function gave shape {values.shape}; it "
                    f"must give one value for each of the {ports} ports."
                )
            row[:] = values

    return fill


def _stored(array: FloatArray, ports: int, dt: float, steps: int) -> Drive:
    if array.ndim not in (2, 3) or array.shape[-2:] != (steps + 1, ports) or not array.size:
        raise SparseKronError(
            f"voltages has shape {array.shape}, but must be (steps + 1, ports) = "
            f"({steps + 1}, {ports}), or (scenarios, {steps + 1}, {ports}). Step(values) gives "
            "constant voltages."
        )
    whole = array.reshape(-1, steps + 1, ports) if array.ndim == 2 else array

    def fill(first: int, out: FloatArray) -> None:
        out[:] = whole[:, first : first + out.shape[1]]

    direct = whole if whole.flags.c_contiguous and whole.flags.aligned else None
    return Drive(ports, dt, steps, fill, direct, len(array) if array.ndim == 3 else None)
