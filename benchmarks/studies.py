"""Single steps, closed loops, current ports and faults, each against what it must beat."""

from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np

import sparsekron as sk
from sparsekron.base import FloatArray

from .measuring import Ratio, Table, agreement, medians, peak_mb
from .nodal import best_compiled_nodal
from .workloads import DT, european_lv, samples, with_shunts


def _row(work: str, peer: str, ours: Callable, theirs: Callable, steps: int, gap: object) -> dict:
    seconds = medians({"ours": ours, "theirs": theirs}, rounds=2)
    return {
        "work": work,
        "against": peer,
        "µs a step": 1e6 * seconds["ours"] / steps,
        "time ratio": Ratio(seconds["theirs"] / seconds["ours"]),
        "peak (MB)": peak_mb(ours),
        "its peak (MB)": peak_mb(theirs),
        "difference": gap,
    }


def _single_steps(model: sk.ReducedModel, steps: int = 1000) -> dict:
    voltages = samples(model.network, steps)
    stepper, peer = sk.Stepper(model, DT), best_compiled_nodal(model.network, DT, voltages)()

    def run(step: Callable[[FloatArray], FloatArray]) -> FloatArray:
        for row in voltages[1:]:
            currents = step(row)
        return currents

    calls = partial(run, stepper.step), partial(run, peer.step)
    gap = agreement("Stepper", calls[0](), calls[1](), 1e-9)
    return _row("`Stepper`, case9241pegase", "compiled nodal, a call a step", *calls, steps, gap)


@numba.njit(cache=True)
def _droop(t: float, currents: FloatArray, drive: FloatArray, state: FloatArray) -> None:
    """Lower each port's voltage by a part of its filtered current."""
    for port in range(len(drive)):
        state[port] += 0.01 * (currents[port] - state[port])
        drive[port] -= 1e-5 * state[port]


def _closed_loop(steps: int = 100_000) -> dict:
    model = sk.reduce(european_lv())
    voltages, controller = (
        samples(model.network, steps),
        sk.Controller(_droop, np.zeros(len(model.ports))),
    )

    def inside() -> FloatArray:
        return sk.simulate(model, voltages, t_end=steps * DT, dt=DT, controller=controller).currents

    def outside() -> FloatArray:
        stepper, state = sk.Stepper(model, DT), np.zeros(len(model.ports))
        currents = np.zeros(voltages.shape)
        for step, drive in enumerate(voltages[1:].copy()):
            _droop(step * DT, currents[step], drive, state)
            currents[step + 1] = stepper.step(drive)
        return currents

    gap = agreement("closed loop", inside(), outside(), 1e-9)
    peer = "the same compiled law round a `Stepper`"
    return _row("`Controller`, European LV", peer, inside, outside, steps, gap)


def _current_ports(model: sk.ReducedModel, steps: int = 4000) -> dict:
    drive, fed = samples(model.network, steps), np.arange(5, len(model.ports), 10)
    ports = [model.ports[at] for at in fed]
    ours = partial(sk.simulate, model, drive, t_end=steps * DT, dt=DT, current_ports=ports)
    peer = partial(best_compiled_nodal(model.network, DT, drive, fed)(), drive)
    gap = agreement("current ports", ours().voltages, peer()[1], 1e-9)
    return _row(
        "case9241pegase, a tenth of its ports by current", "compiled nodal", ours, peer, steps, gap
    )


def _faults(model: sk.ReducedModel, steps: int = 4000) -> Iterator[dict]:
    """Both runs start steady. A first call is on a new model, so it plans too."""
    network, options = model.network, {"t_end": steps * DT, "dt": DT, "initial": "steady"}
    for bus in np.random.default_rng(0).choice(network.interior, 3, replace=False).tolist():
        events = [sk.Fault(bus, 0.05013, end=0.12, resistance=1e-3)]
        plain = partial(sk.simulate, model, sk.PowerFlow(), **options)
        faulted = partial(plain, events=events)
        gap = agreement(
            "before the fault", faulted().currents[:1000], plain().currents[:1000], 1e-9
        )
        assert len(faulted().switchings) == 2
        yield _row(
            f"case9241pegase, a cleared fault at bus {bus}", "no fault", faulted, plain, steps, gap
        )

    def first(**more: object) -> sk.Result:
        return sk.simulate(sk.reduce(network), sk.PowerFlow(), **options, **more)

    yield _row(
        "The last of these, with `reduce` and planning",
        "no fault",
        partial(first, events=events),
        first,
        steps,
        "",
    )


def tables() -> Iterator[Table]:
    model = sk.reduce(with_shunts("case9241pegase")())
    yield Table(
        "Studies", [_single_steps(model), _closed_loop(), _current_ports(model), *_faults(model)]
    )
