"""Check a model against the unreduced equations, and against its source's own Ybus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..base import FloatArray, require_memory, within_memory
from ..reduction import (
    ReducedModel,
    TruncatedModel,
    check_model,
    currents_from_chords,
    port_response,
)
from ..simulation import (
    Result,
    Sinusoid,
    Voltages,
    bind,
    count_steps,
    injection_error,
    simulate,
)
from .reference import Reference
from .reference_start import consistent_state, steady_state

_STEPS_PER_PERIOD, _STEPS = 400, 400
_ANY_FREQUENCY = 50.0


@dataclass(frozen=True, eq=False)
class Verification:
    """The outcome of `verify`.

    Attributes:
        error: The largest difference in any port current, at any step.
        relative_error: `error` over the largest current, at a port or in the initial state.
        admittance_error: The relative distance of the port admittance at nominal frequency from
            the Kron reduction of the source's own Ybus; None unless the model is of a grid.
        reduced: The model's waveforms.
        reference: Those of the unreduced equations.
        injection_error: The largest gap between the model's steady port currents and the power
            flow's own, over the largest of those; None without a power flow.
    """

    error: float
    relative_error: float
    admittance_error: float | None
    reduced: Result
    reference: Result
    injection_error: float | None = field(default=None, kw_only=True)


@within_memory("The verification")
def verify(
    model: ReducedModel,
    voltages: Voltages | None = None,
    *,
    t_end: float | None = None,
    dt: float | None = None,
    initial: str | ArrayLike | None = None,
    capacitor_voltages: ArrayLike | None = None,
    plan: str = "auto",
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Verification:
    """Step a model and its unreduced network by the trapezoidal rule, and compare them.

    The arguments are those of `simulate`. By default the run is one nominal period, under seeded
    random sinusoids and from seeded random edge currents, which excite every mode. A truncated
    model starts from the steady state, since it holds only the modes that its ports can reach.
    """
    check_model(model)
    network, random = model.network, np.random.default_rng(0)
    hz, ports = network.frequency or _ANY_FREQUENCY, len(model.ports)
    dt = 1 / (hz * _STEPS_PER_PERIOD) if dt is None else dt
    t_end = _STEPS * dt if t_end is None else t_end
    steps = count_steps(t_end, dt)[0]
    if voltages is None:
        voltages = Sinusoid(random.uniform(0.9, 1.1, ports), hz, random.uniform(-10, 10, ports))
    drive = bind(voltages, network, dt, steps)
    size = 40.0 * (drive.scenarios or 1) * (steps + 1) * ports
    require_memory(size, "Verifying this run", "Shorten t_end (--t-end).")
    if initial is None and isinstance(model, TruncatedModel):
        initial = "zero" if drive.tones is None else "steady"
    elif initial is None:
        initial = currents_from_chords(model, random.normal(size=model.order))

    reduced = simulate(
        model,
        voltages,
        t_end=t_end,
        dt=dt,
        initial=initial,
        capacitor_voltages=capacitor_voltages,
        record=["voltages"],
        plan=plan,
        threads=threads,
        current_ports=(),
    )
    assert reduced.voltages is not None
    expected, unreduced = np.empty_like(reduced.currents), Reference(network, dt)
    values, slopes = drive.beginning()
    largest = 0.0
    for at, case in enumerate(np.ndindex(expected.shape[:-2])):
        if isinstance(initial, str) and initial == "steady":
            currents, capacitors = steady_state(network, drive.tones or ())
        else:
            given = (_on_edges(model, each, at) for each in (initial, capacitor_voltages))
            currents, capacitors = consistent_state(network, values[:, at], slopes[:, at], *given)
        expected[case] = unreduced.currents(reduced.voltages[case], currents, capacitors, progress)
        largest = max(largest, np.abs(currents).max(initial=0))
    if model.source_currents is not None:
        expected += (np.exp(2j * np.pi * hz * reduced.t)[:, None] * model.source_currents).real
    error = float(np.abs(reduced.currents - expected).max())
    largest = max(np.abs(expected).max(), largest)
    reference = replace(reduced, currents=expected)
    relative = float(error / largest) if largest else error
    figures = error, relative, _admittance_error(model)
    return Verification(*figures, reduced, reference, injection_error=injection_error(model))


def _on_edges(model: ReducedModel, given: ArrayLike | None, scenario: int) -> FloatArray:
    """Return one scenario's initial values on the model's edges. `simulate` has checked them."""
    if given is None or isinstance(given, str):
        return np.zeros(len(model.network.ends))
    values = np.asarray(given, float)
    values = values[scenario] if values.ndim == 2 else values
    return values[model.kept_edges] if len(values) == len(model.kept_edges) else values


def _admittance_error(model: ReducedModel) -> float | None:
    network = model.network
    if network.grid is None or network.frequency is None:
        return None
    from ..grids import admittance_gap

    return admittance_gap(network, partial(port_response, model, 2j * np.pi * network.frequency))
