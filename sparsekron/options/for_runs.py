"""The options of a simulation, and the functions that turn them into a run."""

import operator
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

from ..base import SparseKronError, hertz
from .declaration import SWITCH, Option, Settings, given
from .for_models import Progress
from .notation import (
    named_nodes,
    named_ports,
    port_values,
    read_fault,
    read_harmonic,
    read_switching,
)
from .value_types import (
    FILE,
    LABELS,
    NUMBERS,
    PORT_VALUES,
    SOME_LABELS,
    TIME,
    choice,
    positive,
    some_of,
    texts,
    whole,
)

if TYPE_CHECKING:
    from ..circuit import Network
    from ..reduction import ReducedModel
    from ..simulation import Run, Sinusoid

DRIVES = ("simulate.voltages", "simulate.step", "simulate.sinusoid")
"""The keys and tables that each give the ports a drive, of which a run takes one."""
_AMPLITUDE = "simulate.sinusoid.amplitude"
DEFAULT_TIMES: dict[str, Any] = {"t_end": 0.1, "dt": 50e-6}
_RECORDS = "voltages pseudoflows edge_currents capacitor_voltages interior_voltages fault_currents"


def _initial(key: str, value: Any) -> Any:
    if value in ("zero", "steady"):
        return value
    if isinstance(value, list) or (isinstance(value, str) and any(map(str.isdigit, value))):
        return NUMBERS.read(key, value)
    raise SparseKronError(
        f"{key} must be zero, steady, or edge currents such as -5,-5,10, not {value!r}."
    )


# These three groups go to simulate as keyword arguments. verify takes the first two.
_START = (
    Option("simulate.t_end", TIME, "The last time, such as 0.1 or 100ms."),
    Option("simulate.dt", TIME, "The step, such as 5e-5 or 50us."),
    Option(
        "simulate.initial",
        replace(NUMBERS, read=_initial, metavar="STATE"),
        "zero, steady, or edge currents.",
    ),
    Option("simulate.capacitor_voltages", NUMBERS, "At t = 0, by edge."),
)
ENGINE = (
    Option("simulate.plan", choice("auto modal cutset"), "The form in which blocks step."),
    Option("simulate.threads", whole("N", 1), "[default: as many as pay off]"),
)
"""Only commands take these, since a job has one core."""
_STEPPING = (
    Option("simulate.current_ports", LABELS, "The ports at which the drive is a current."),
    Option("simulate.method", choice("trapezoidal tr-bdf2 exact"), "How to step."),
    Option("simulate.ports", SOME_LABELS, "The ports to record, such as 1-5,9. [default: all]"),
    Option("simulate.every", whole("K", 1), "Record each K-th step."),
    Option("simulate.record", some_of(_RECORDS), f"Also record {', '.join(_RECORDS.split())}."),
)

_SINUSOID = (
    Option(
        _AMPLITUDE,
        replace(PORT_VALUES, metavar="PEAKS"),
        "Drive with cosines; balanced, on a three-phase grid.",
        flag="--sinusoid",
    ),
    Option(
        "simulate.sinusoid.frequency",
        positive("HZ", hertz, zero=True),
        "The cosines' frequency. [default: nominal]",
        flag="--hz",
        needs=_AMPLITUDE,
    ),
    Option(
        "simulate.sinusoid.phase_deg",
        replace(PORT_VALUES, metavar="ANGLES"),
        "The cosines' phases.",
        needs=_AMPLITUDE,
    ),
    Option(
        "simulate.sinusoid.sequence",
        choice("positive negative zero", has_default=False),
        "Turn the cosine at each port BUS.1, BUS.2 or BUS.3 to its place in this sequence.",
        needs=_AMPLITUDE,
    ),
)
_DRIVE = (
    Option("simulate.voltages", FILE, "Drive with a CSV file's samples."),
    Option("simulate.step", PORT_VALUES, "Drive with constants: 1, or 1,2,3, or a=1,c=3."),
    *_SINUSOID,
    Option("simulate.power_flow", SWITCH, "Add the power flow to that drive."),
    Option(
        "simulate.harmonic",
        texts("ORDER:PEAKS[@DEG]", read_harmonic),
        "Add a harmonic to the drive, such as 5:0.02 or 7:671=2.5@30.",
    ),
)
_EVENTS = (
    Option(
        "simulate.fault",
        texts("NODES@START[:END]", read_fault),
        "A fault, such as 5@20ms or 632.2,632.3@20ms:80ms,r=0.5,ungrounded.",
    ),
    Option(
        "simulate.trip",
        texts("ELEMENT@TIME", read_switching),
        "Open a branch, such as line.7@60ms, or some of its poles: line.7@60ms,phases=2.",
    ),
    Option(
        "simulate.close",
        texts("ELEMENT@TIME", read_switching),
        "Close a branch, or some of its poles.",
    ),
)

RUN = (*_START, *_DRIVE)
"""The options that simulate and verify share."""
SIMULATION = (
    *RUN,
    *_EVENTS,
    *_STEPPING,
    Option("simulate.physical", SWITCH, "Write .csv and .cfg files in kV and kA."),
)


def prepare_run(model: "ReducedModel", settings: Settings, progress: Progress = None) -> "Run":
    """Return a checked run that has not started. Without another drive, it has the power flow."""
    from ..simulation import PowerFlow, Run, RunArguments

    drive, arguments = run_arguments(model.network, settings)
    drive = PowerFlow() if drive is None else drive
    return Run(RunArguments(model, drive, **DEFAULT_TIMES | arguments, progress=progress))


def run_arguments(network: "Network", settings: Settings) -> tuple[Any, dict[str, Any]]:
    """Return the drive that the settings ask for, if any, and the keyword arguments of the run."""
    import numpy as np

    from ..simulation import PowerFlow, Samples, Step

    arguments = given(settings, _START + ENGINE + _STEPPING)
    arguments = named_ports(network, arguments, "ports", "current_ports")
    if events := _events(network, **given(settings, _EVENTS)):
        arguments["events"] = events
    terms: list[Any] = []
    if "simulate.voltages" in settings:
        terms.append(Samples.from_csv(settings["simulate.voltages"], network))
        t = np.asarray(terms[0].t)
        arguments.setdefault("t_end", float(t[-1]))
        arguments.setdefault("dt", float(f"{np.median(np.diff(t)):.12g}"))
    elif "simulate.step" in settings:
        terms.append(Step(port_values(network, settings["simulate.step"])))
    elif _AMPLITUDE in settings:
        terms.append(_cosines(network, **given(settings, _SINUSOID)))
    harmonics = [_harmonic(network, text) for text in settings.get("simulate.harmonic", ())]
    with_power_flow = settings.get("simulate.power_flow") or (harmonics and not terms)
    terms += [*harmonics, PowerFlow()] if with_power_flow else harmonics
    return reduce(operator.add, terms) if terms else None, arguments


def _events(network: "Network", fault: Any = (), trip: Any = (), close: Any = ()) -> list[Any]:
    from ..simulation import Close, Trip

    return [
        *(replace(each, nodes=named_nodes(network, each.nodes)) for each in map(read_fault, fault)),
        *(Trip(**read_switching(text)) for text in trip),
        *(Close(**read_switching(text)) for text in close),
    ]


def _cosines(
    network: "Network",
    amplitude: Any,
    frequency: float | None = None,
    phase_deg: Any = 0.0,
    sequence: str | None = None,
) -> "Sinusoid":
    """Return a drive that is balanced on a three-phase grid, unless each port has its own phase."""
    from ..simulation import Sinusoid

    if (hz := network.frequency if frequency is None else frequency) is None:
        raise SparseKronError("The case has no nominal frequency; give --sinusoid one with --hz.")
    angles, grid = port_values(network, phase_deg), network.grid
    if sequence is None and grid and grid.phases == 3 and not isinstance(angles, list):
        sequence = "positive"
    return Sinusoid(port_values(network, amplitude), hz, angles, sequence=sequence)


def _harmonic(network: "Network", text: str) -> "Sinusoid":
    """Give a harmonic its natural sequence: the 3rd is zero, the 5th negative, the 7th positive."""
    from ..circuit import SEQUENCES

    order, amplitude, phase_deg = read_harmonic(text)
    if network.frequency is None:
        raise SparseKronError(
            "A harmonic needs the nominal frequency, and the case has none. Give it one with "
            "frequency (--frequency)."
        )
    sequence = SEQUENCES[int(order) % 3] if network.grid and order.is_integer() else None
    return _cosines(network, amplitude, order * network.frequency, phase_deg, sequence)
