"""Simulate a model into memory."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import closing

import numpy as np
from numpy.typing import ArrayLike

from ..memory import require_memory
from ..reduction.model import ReducedModel
from .results import Result
from .run import Options, Run
from .sources import Voltages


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
            ``"capacitor_voltages"`` and ``"interior_voltages"``.
        plan: ``"auto"``, or ``"modal"`` or ``"cutset"`` for every block that can take that form.
        threads: How many to use; by default as many as pay off.
        progress: Called now and then with the steps done and their total.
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
    )
    run = Run(model, voltages, options)
    require_memory(
        8.0 * run.rows * (2 + run.scenarios * sum(run.widths.values())),
        f"The result, {run.rows:,} times by {run.scenarios * sum(run.widths.values()):,} columns,",
        "Record less with every= (--every), ports= (--ports) or record=, shorten t_end, or stream "
        "to a file with simulate_to_file (-o FILE.h5).",
    )
    arrays = {
        name: np.empty((run.scenarios, run.rows, width)) for name, width in run.widths.items()
    }
    with closing(run.chunks(arrays["currents"])) as chunks:
        for chunk in chunks:
            for name, values in chunk.values.items():
                arrays[name][:, chunk.rows] = values
    if run.drive.scenarios is None:
        arrays = {name: values[0] for name, values in arrays.items()}
    t = run.times(slice(0, run.rows))
    return Result(t=t, ports=run.ports, network=model.network, notes=run.notes, **arrays)
