"""Simulate a model into memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable

from numpy.typing import ArrayLike

from ..base import within_memory
from ..reduction import ReducedModel
from .drives.controller import Controller
from .drives.waveforms import Voltages
from .events.kinds import Event
from .results.result import Result
from .run import Options, Run


@within_memory("The simulation")
def simulate(
    model: ReducedModel,
    voltages: Voltages,
    *,
    t_end: float,
    dt: float,
    initial: str | ArrayLike = "zero",
    capacitor_voltages: ArrayLike | None = None,
    method: str = "trapezoidal",
    ports: Iterable[Hashable] | None = None,
    every: int = 1,
    record: Iterable[str] = (),
    plan: str = "auto",
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    current_ports: Iterable[Hashable] | None = None,
    events: Iterable[Event] = (),
    controller: Controller | None = None,
) -> Result:
    """Drive a model's ports with voltages, and return the currents into them.

    Args:
        model: From `reduce` or `truncate`.
        voltages: `Sinusoid`, `Step`, `PowerFlow`, `Samples`, a function of t, or an array of
            (steps + 1, ports) or (scenarios, steps + 1, ports).
        t_end: The last time (s).
        dt: The step (s).
        initial: ``"zero"``, ``"steady"``, or edge currents that satisfy KCL.
        capacitor_voltages: Their values at t = 0, one for each edge; by default 0.
        method: ``"trapezoidal"``, ``"tr-bdf2"`` or ``"exact"``.
        ports: Labels of the ports to record; by default all.
        every: Record each `every`-th step.
        record: Any of ``"voltages"``, ``"pseudoflows"``, ``"edge_currents"``,
            ``"capacitor_voltages"``, ``"interior_voltages"`` and ``"fault_currents"``.
        plan: ``"auto"``, or ``"modal"`` or ``"cutset"`` for every block that can take that form.
        threads: How many to use; by default as many as pay off.
        progress: Called now and then with the steps done and their total.
        current_ports: Ports at which the drive is the current into the network; the result's
            `voltages` has the answer. By default the model's own, which are usually none.
        events: Any of `Fault`, `Trip` and `Close`.
        controller: A `Controller`, which sets the drive from the results, step by step.
    """
    options = Options(
        t_end=t_end,
        dt=dt,
        initial=initial,
        capacitor_voltages=capacitor_voltages,
        method=method,
        ports=ports,
        every=every,
        record=record,
        plan=plan,
        threads=threads,
        progress=progress,
        current_ports=current_ports,
        events=events,
        controller=controller,
    )
    return Run(model, voltages, options).result()
