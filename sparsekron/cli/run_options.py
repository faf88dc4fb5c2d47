"""The options that describe a run, and the drive and settings that they make.

An option that `simulate` takes as it is needs a line in a table here, and its name in `_PASSED_ON`.
"""

from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, hertz, seconds
from .flags import FILE, choice, given, listed, numbers, parsed, stacked, words
from .invocation import port_labels

if TYPE_CHECKING:
    from ..circuit import Network


def _initial(text: str) -> str | list[float]:
    try:
        return text if text in ("zero", "steady") else numbers(text)
    except SparseKronError:
        raise SparseKronError(
            f"{text!r} is not zero, steady, or currents such as -5,-5,10."
        ) from None


def _port_values(text: str) -> Any:
    if "=" not in text:
        return numbers(text)
    from ..simulation import read_port_values

    return read_port_values(text)


def _repeated(flag: str, reader: str, metavar: str, text: str) -> Any:
    """Return an option of texts. A function of `simulation` checks each before the case is read."""

    def check(word: str) -> str:
        from .. import simulation

        getattr(simulation, reader)(word)
        return word

    return parsed(flag, check, metavar, text, multiple=True)


run_options = stacked(
    parsed("--t-end", seconds, "TIME", "The last time, such as 0.1 or 100ms."),
    parsed("--dt", seconds, "TIME", "The step, such as 5e-5 or 50us."),
    click.option("--voltages", type=FILE, metavar="FILE", help="Drive with a CSV file's samples."),
    listed("--step", _port_values, "VALUES", "Drive with constants: 1, or 1,2,3, or a=1,c=3."),
    listed(
        "--sinusoid", _port_values, "PEAKS", "Drive with cosines; balanced, on a three-phase grid."
    ),
    parsed("--hz", hertz, "HZ", "The cosines' frequency. [default: nominal]"),
    listed("--phase-deg", _port_values, "ANGLES", "The cosines' phases."),
    click.option(
        "--sequence",
        type=click.Choice(["positive", "negative", "zero"]),
        help="Turn the cosine at each port BUS.1, BUS.2 or BUS.3 to its place in this sequence.",
    ),
    click.option("--power-flow", is_flag=True, help="Add the power flow to that drive."),
    _repeated(
        "--harmonic",
        "read_harmonic",
        "ORDER:PEAKS[@DEG]",
        "Add a harmonic to the drive, such as 5:0.02 or 7:671=2.5@30.",
    ),
    listed("--initial", _initial, "STATE", "zero, steady, or edge currents."),
    listed("--capacitor-voltages", numbers, "VALUES", "At t = 0, by edge."),
    choice("--plan", "auto modal cutset", "The form in which blocks step."),
    click.option("--threads", type=int, metavar="N", help="[default: as many as pay off]"),
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the results (.png, .svg, .pdf)."),
)
simulate_options = stacked(
    listed("--current-ports", words, "IDS", "The ports at which the drive is a current."),
    _repeated(
        "--fault",
        "read_fault",
        "NODES@START[:END]",
        "A fault, such as 5@20ms or 632.2,632.3@20ms:80ms,r=0.5,ungrounded.",
    ),
    _repeated(
        "--trip",
        "read_switching",
        "ELEMENT@TIME",
        "Open a branch, such as line.7@60ms, or some of its poles: line.7@60ms,phases=2.",
    ),
    _repeated("--close", "read_switching", "ELEMENT@TIME", "Close a branch, or some of its poles."),
    choice("--method", "trapezoidal tr-bdf2 exact", "How to step."),
    listed("--ports", words, "IDS", "The ports to record, such as 1-5,9. [default: all]"),
    click.option("--every", type=int, metavar="K", help="Record each K-th step."),
    listed(
        "--record",
        words,
        "NAMES",
        "Also record voltages, pseudoflows, edge_currents, capacitor_voltages, interior_voltages, "
        "fault_currents.",
    ),
)
_PASSED_ON = ("t_end", "dt", "initial", "capacitor_voltages", "plan", "threads", "method", "every")


def run_settings(options: dict[str, Any], network: "Network") -> tuple[Any, dict[str, Any]]:
    """Return the drive that the options ask for, if any, and the run's keyword arguments."""
    from ..simulation import added_drive, events_of

    voltages, settings = _drive(options, network)
    voltages = added_drive(network, voltages, options["power_flow"], options["harmonic"])
    if events := events_of(network, **given(options, "fault", "trip", "close")):
        settings["events"] = events
    settings |= given(options, *_PASSED_ON)
    if options.get("record"):
        settings["record"] = [name.replace("-", "_") for name in options["record"]]
    if "fault_currents" in settings.get("record", ()) and not options["fault"]:
        raise SparseKronError("--record fault_currents needs a --fault.")
    for name, typed in given(options, "ports", "current_ports").items():
        if typed:
            settings[name] = port_labels(network, typed)
    return voltages, settings


def _drive(options: dict[str, Any], network: "Network") -> tuple[Any, dict[str, Any]]:
    """Return the voltages that the options ask for, if any, and the times that a file suggests."""
    import numpy as np

    from ..simulation import Samples, Step, cosines, typed_values

    drives = given(options, "voltages", "step", "sinusoid")
    if len(drives) > 1:
        raise SparseKronError(
            f"Give one drive, not {' and '.join(f'--{name}' for name in drives)}."
        )
    if given(options, "hz", "phase_deg", "sequence") and "sinusoid" not in drives:
        raise SparseKronError(
            "--hz, --phase-deg and --sequence describe --sinusoid; give that too."
        )
    if "voltages" in drives:
        samples = Samples.from_csv(options["voltages"], network)
        t = np.asarray(samples.t)
        return samples, {"t_end": float(t[-1]), "dt": float(f"{np.median(np.diff(t)):.12g}")}
    if "step" in drives:
        return Step(typed_values(network, options["step"])), {}
    if "sinusoid" in drives:
        hz = network.frequency if options["hz"] is None else options["hz"]
        if hz is None:
            raise SparseKronError(
                "The case has no nominal frequency; give --sinusoid one with --hz."
            )
        peaks, phases = (typed_values(network, options[x] or 0) for x in ("sinusoid", "phase_deg"))
        return cosines(network, peaks, hz, phases, options["sequence"]), {}
    return None, {}
