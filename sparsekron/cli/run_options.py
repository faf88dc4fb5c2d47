"""The options that describe a run, and the drive and settings that they make.

An option that `simulate` takes as it is needs a line in a table here, and its name in `_PASSED_ON`.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, hertz, seconds
from .values import FILE, choice, given, id_or_name, listed, numbers, parsed, stacked, words

if TYPE_CHECKING:
    from ..circuit import Network


def _initial(text: str) -> str | list[float]:
    try:
        return text if text in ("zero", "steady") else numbers(text)
    except SparseKronError:
        raise SparseKronError(
            f"{text!r} is not zero, steady, or currents such as -5,-5,10."
        ) from None


run_options = stacked(
    parsed("--t-end", seconds, "TIME", "The last time, such as 0.1 or 100ms."),
    parsed("--dt", seconds, "TIME", "The step, such as 5e-5 or 50us."),
    click.option("--voltages", type=FILE, metavar="FILE", help="Drive with a CSV file's samples."),
    listed("--step", numbers, "VALUES", "Drive with constant voltages."),
    listed("--sinusoid", numbers, "PEAKS", "Drive with cosines; balanced, on a three-phase grid."),
    parsed("--hz", hertz, "HZ", "The cosines' frequency. [default: nominal]"),
    listed("--phase-deg", numbers, "ANGLES", "The cosines' phases."),
    click.option(
        "--sequence",
        type=click.Choice(["positive", "negative", "zero"]),
        help="Turn the cosine at each port BUS.1, BUS.2 or BUS.3 to its place in this sequence.",
    ),
    listed("--initial", _initial, "STATE", "zero, steady, or edge currents."),
    listed("--capacitor-voltages", numbers, "VALUES", "At t = 0, by edge."),
    choice("--plan", "auto modal cutset", "The form in which blocks step."),
    click.option("--threads", type=int, metavar="N", help="[default: as many as pay off]"),
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the currents (.png, .svg, .pdf)."),
)
simulate_options = stacked(
    choice("--method", "trapezoidal tr-bdf2 exact", "How to step."),
    listed("--ports", words, "IDS", "The ports to record, such as 1-5,9. [default: all]"),
    click.option("--every", type=int, metavar="K", help="Record each K-th step."),
    listed(
        "--record",
        words,
        "NAMES",
        "Also record voltages, pseudoflows, edge_currents, capacitor_voltages, interior_voltages.",
    ),
)
_PASSED_ON = ("t_end", "dt", "initial", "capacitor_voltages", "plan", "threads", "method", "every")


def run_settings(options: dict[str, Any], network: "Network") -> tuple[Any, dict[str, Any]]:
    """Return the drive that the options ask for, if any, and the run's keyword arguments."""
    voltages, settings = _drive(options, network)
    settings |= given(options, *_PASSED_ON)
    if options.get("record"):
        settings["record"] = [name.replace("-", "_") for name in options["record"]]
    if options.get("ports"):
        settings["ports"] = port_labels(network, options["ports"])
    return voltages, settings


def port_labels(network: "Network", typed: list[str]) -> list[Hashable]:
    """Return the labels that words on the command line stand for."""
    from ..circuit import port_ranges

    known = {str(label): label for label in network.boundary}
    return port_ranges(network, [known.get(word, id_or_name(word)) for word in typed])


def _drive(options: dict[str, Any], network: "Network") -> tuple[Any, dict[str, Any]]:
    """Return the voltages that the options ask for, if any, and the times that a file suggests."""
    import numpy as np

    from ..simulation import Samples, Step, cosines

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
        return Step(np.squeeze(options["step"])), {}
    if "sinusoid" in drives:
        hz = network.frequency if options["hz"] is None else options["hz"]
        if hz is None:
            raise SparseKronError(
                "The case has no nominal frequency; give --sinusoid one with --hz."
            )
        peaks, phases = np.squeeze(options["sinusoid"]), np.squeeze(options["phase_deg"] or 0)
        return cosines(network, peaks, hz, phases, options["sequence"]), {}
    return None, {}
