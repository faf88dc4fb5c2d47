"""Any drive, bound to a model's ports and a time grid, and how each kind is sampled."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base import Array, BoolArray, ComplexArray, FloatArray, SparseKronError, listing
from ...circuit import Network, bus_and_conductor, sequence_phasors
from ..engine import fill_sinusoid
from .port_values import by_label, per_port, real_array
from .waveforms import PowerFlow, Samples, Scaled, Sinusoid, Step, Sum, Voltages

Fill = Callable[[int, FloatArray], None]


@dataclass(frozen=True, eq=False)
class Drive:
    """What each port is held to, at each step."""

    ports: int
    dt: float
    steps: int
    fill: Fill
    """Writes the samples from a given step on into a (scenarios, steps, ports) array."""
    array: FloatArray | None = None
    """All samples, if the user holds them in the layout that the kernels read."""
    scenarios: int | None = None
    tones: tuple[tuple[float, ComplexArray], ...] | None = None
    """Each frequency with its peak phasors, if all parts are periodic. A constant is at 0 Hz."""
    power_flow: bool = False
    """Whether any part is `PowerFlow`."""

    def sample(self, first: int, count: int) -> FloatArray:
        """Return some samples, (scenarios, count, ports)."""
        values = np.empty((self.scenarios or 1, count, self.ports))
        self.fill(first, values)
        return values

    def beginning(self) -> tuple[FloatArray, FloatArray]:
        """Return v(0) and v'(0), (ports, scenarios); from samples the slope is second order."""
        values = self.sample(0, min(self.steps + 1, 3)).transpose(1, 2, 0)
        if self.tones is not None:
            slopes = [-2 * np.pi * frequency * phasors.imag for frequency, phasors in self.tones]
            return values[0], np.sum(slopes, axis=0)[:, None]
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


def bind(
    voltages: Voltages,
    network: Network,
    dt: float,
    steps: int,
    current_ports: BoolArray | None = None,
) -> Drive:
    """Check a drive against a network's ports and a time grid.

    `current_ports` marks the ports at which the drive is a current.
    """
    ports = len(network.port_index)
    terms = list(_weighted(voltages, np.ones(ports), network))
    tones: dict[float, ComplexArray] = {}
    parts: list[tuple[Array, Drive]] = []
    for factor, term in terms:
        if not isinstance(term, Sinusoid | PowerFlow) and factor.imag.any():
            raise SparseKronError(
                "A complex factor turns the phase of a Sinusoid or PowerFlow(). Scale a Step, "
                "samples or a function by real numbers."
            )
        if isinstance(term, Sinusoid | Step | PowerFlow):
            frequency, phasors = _tone(term, network, current_ports)
            tones[frequency] = tones.get(frequency, 0j) + factor * phasors
        else:
            parts.append((factor.real, _sampled(term, network, dt, steps)))
    parts += [(np.ones(ports), _periodic(*tone, dt, steps)) for tone in tones.items()]
    return replace(
        _added(parts),
        tones=tuple(tones.items()) if len(tones) == len(parts) else None,
        power_flow=any(isinstance(term, PowerFlow) for _, term in terms),
    )


def _weighted(source: Voltages, factor: Array, network: Network) -> Iterator[tuple[Array, Any]]:
    """Yield each plain term of a drive, with its factor at each port."""
    if isinstance(source, Sum):
        for term in source.terms:
            yield from _weighted(term, factor, network)
    elif isinstance(source, Scaled):
        own = per_port("The drive's factor", source.factor, network, real=False, unnamed=1.0)
        yield from _weighted(source.source, factor * own, network)
    else:
        yield factor, source


def _tone(
    source: Sinusoid | Step | PowerFlow, network: Network, current_ports: BoolArray | None
) -> tuple[float, Array]:
    if isinstance(source, Step):
        return 0.0, per_port("The step", source.values, network)
    if isinstance(source, PowerFlow):
        from ...grids import port_currents, port_voltages

        phasors = port_voltages(network)
        if current_ports is not None and current_ports.any():
            phasors = np.where(current_ports, port_currents(network), phasors)
        return network.frequency or 0.0, phasors
    angles = np.radians(per_port("phase_deg", source.phase_deg, network))
    phasors = per_port("amplitude", source.amplitude, network, real=False) * np.exp(1j * angles)
    if source.sequence is not None:
        phasors *= sequence_phasors(source.sequence, _phases(network, phasors != 0))
    return float(source.frequency), phasors


def _phases(network: Network, driven: BoolArray) -> Array:
    """Return the conductor of each port. A positive-sequence model shows the first phase."""
    if network.grid is not None and network.grid.phases == 1:
        return np.ones(len(driven), int)
    conductors = np.array([bus_and_conductor(label)[1] for label in network.boundary])
    if len(conductors) == 3 and not conductors.any():
        return np.arange(1, 4)
    if len(unknown := np.flatnonzero(driven & (conductors == 0))):
        raise SparseKronError(
            "A balanced drive takes each port's phase from a label such as 'bus.2', and port "
            f"{listing(repr(network.boundary[at]) for at in unknown)} has none. Label the nodes "
            "so, or give Sinusoid a phase_deg for each port."
        )
    return conductors


def _sampled(source: Any, network: Network, dt: float, steps: int) -> Drive:
    ports = len(network.port_index)
    if isinstance(source, type):
        raise SparseKronError(f"voltages is a class; pass {source.__name__}(...) instead.")
    if isinstance(source, Mapping):
        raise SparseKronError(
            "voltages is a dict. Values by label go inside a drive: Step({...}), "
            "Sinusoid({...}, frequency) or Samples(t, {...})."
        )
    if isinstance(source, Samples):
        return Drive(ports, dt, steps, _interpolated(source, network, dt, steps))
    if callable(source):
        return Drive(ports, dt, steps, _called(source, network, dt))
    return _stored(real_array("voltages", source, finite=False), ports, dt, steps)


def _added(parts: list[tuple[Array, Drive]]) -> Drive:
    """Return the sum of drives, each times its factors. One without scenarios joins them all."""
    first_factor, first_part = parts[0]
    if len(parts) == 1 and (first_factor == 1).all():
        return first_part
    counts = sorted({part.scenarios for _, part in parts if part.scenarios})
    if len(counts) > 1:
        raise SparseKronError(f"The drive's terms differ in their scenarios: {listing(counts)}.")

    def fill(first: int, out: FloatArray) -> None:
        out[:] = 0
        for factor, part in parts:
            values = part.sample(first, out.shape[1])
            values *= factor
            out += values

    return replace(first_part, fill=fill, array=None, scenarios=counts[0] if counts else None)


def _periodic(frequency: float, phasors: ComplexArray, dt: float, steps: int) -> Drive:
    real, imaginary = phasors.real.copy(), phasors.imag.copy()

    def fill(first: int, out: FloatArray) -> None:
        angles = 2 * np.pi * frequency * (np.arange(first, first + out.shape[1]) * dt)
        fill_sinusoid(np.cos(angles), np.sin(angles), real, imaginary, out[0])

    return Drive(len(phasors), dt, steps, fill)


def _interpolated(samples: Samples, network: Network, dt: float, steps: int) -> Fill:
    t, ports = real_array("t", samples.t), len(network.port_index)
    if isinstance(samples.values, Mapping):
        values = by_label("values", samples.values, network, t.shape)
    else:
        values = real_array("values", samples.values)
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


def _called(function: Callable[[float], Any], network: Network, dt: float) -> Fill:
    name, ports = "The voltage function's result", len(network.port_index)

    def fill(first: int, out: FloatArray) -> None:
        for step, row in enumerate(out[0], first):
            values = function(step * dt)
            if isinstance(values, Mapping):
                values = by_label(name, values, network)
            values = real_array(name, values, finite=False)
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
