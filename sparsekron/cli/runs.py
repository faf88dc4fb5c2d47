"""The commands that step a model: simulate and verify."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError
from .options import (
    FILE,
    Command,
    choice,
    given,
    model_options,
    numbers,
    open_model,
    port_labels,
    stacked,
    words,
)
from .output import (
    check_output,
    check_plot,
    finish,
    note_records,
    print_notes,
    progress_bar,
    write_json,
)

if TYPE_CHECKING:
    from ..circuit import Network
    from ..reduction import ReducedModel

_STREAMED = (".h5", ".hdf5")
_DEFAULT_TIMES: dict[str, Any] = {"t_end": 0.1, "dt": 50e-6}
_EXACT_ERROR = 1e-9
_PLOTTED_PORTS = 8


def _initial(text: str) -> str | list[float]:
    try:
        return text if text in ("zero", "steady") else numbers(text)
    except ValueError:
        raise ValueError(f"{text!r} is not zero, steady, or currents such as -5,-5,10.") from None


_run_options = stacked(
    click.option("--t-end", type=float, metavar="S", help="The last time."),
    click.option("--dt", type=float, metavar="S", help="The step."),
    click.option("--voltages", type=FILE, metavar="FILE", help="Drive with a CSV file's samples."),
    click.option("--step", type=numbers, metavar="VALUES", help="Drive with constant voltages."),
    click.option("--sinusoid", type=numbers, metavar="PEAKS", help="Drive with cosines."),
    click.option("--hz", type=float, help="The cosines' frequency. [default: nominal]"),
    click.option("--phase-deg", type=numbers, metavar="ANGLES", help="The cosines' phases."),
    click.option(
        "--initial", type=_initial, metavar="STATE", help="zero, steady, or edge currents."
    ),
    click.option("--capacitor-voltages", type=numbers, metavar="VALUES", help="At t = 0, by edge."),
    choice("--plan", "auto modal cutset", "The form in which blocks step."),
    click.option("--threads", type=int, metavar="N", help="[default: as many as pay off]"),
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the currents (.png, .svg, .pdf)."),
)
_PASSED_ON = ("t_end", "dt", "initial", "capacitor_voltages", "plan", "threads")


@click.command(cls=Command)
@model_options
@_run_options
@choice("--method", "trapezoidal tr-bdf2 exact", "How to step.")
@click.option("--ports", type=words, metavar="IDS", help="The ports to record. [default: all]")
@click.option("--every", type=int, metavar="K", help="Record each K-th step.")
@click.option(
    "--record",
    type=words,
    metavar="NAMES",
    help="Also record voltages, pseudoflows, edge_currents, capacitor_voltages, interior_voltages.",
)
@click.option("--physical", is_flag=True, help="Write .csv and .cfg files in kV and kA.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help=".csv, .cfg (COMTRADE) or .h5.")
def simulate(output: Path | None, physical: bool, **options: Any) -> None:
    """Simulate a case, by default for 0.1 s in steps of 50e-6 s.

    A grid is driven by its power flow, unless --voltages, --step or --sinusoid is given. An .h5
    file is written as the run goes, in bounded memory.
    """
    from ..base import compile_times
    from ..export import WAVEFORM_FORMATS
    from ..reduction import as_text, facts
    from ..simulation import Options, Run

    check_output(
        "-o", output, [*WAVEFORM_FORMATS, *_STREAMED], options["case"], options["voltages"]
    )
    check_plot(options["plot"])
    streamed = output is not None and output.suffix.lower() in _STREAMED
    if physical and (streamed or not output):
        raise SparseKronError("--physical needs -o with a .csv or .cfg file.")
    model = open_model(options)
    voltages, times = _drive(options, model.network)
    settings = _DEFAULT_TIMES | times | given(options, *_PASSED_ON, "method", "every")
    settings["record"] = [name.replace("-", "_") for name in options["record"] or ()]
    if options["ports"]:
        settings["ports"] = port_labels(model.network, options["ports"])
    if voltages is None:
        from ..simulation import PowerFlow

        voltages = PowerFlow()
    with progress_bar("simulating", "step") as progress:
        run = Run(model, voltages, Options(**settings, progress=progress))
        print_notes(run.notes)
        began = time.perf_counter()
        with compile_times() as compiling:
            result = (
                _streamed(run, output, options["plot"]) if streamed and output else run.result()
            )
        seconds = time.perf_counter() - began
    files = [output] if streamed and output else []
    if output and not streamed:
        from ..export import write_waveforms

        files = write_waveforms(result, output, physical=physical)
    if options["plot"]:
        from ..plot import waveforms

        waveforms(result, path=options["plot"])
        files.append(options["plot"])
    steps, dt, method = run.drive.steps, run.drive.dt, run.options.method
    report = facts(model) | {"steps": steps, "dt": dt, "method": method, "seconds": seconds}
    text = f"{as_text(model, notes=False)}\n{steps:,} {method} steps of {dt:g} s in {seconds:.3g} s"
    if compiling:
        text += f" ({sum(compiling):.3g} s of it compiling, which later runs skip)"
    if not streamed:
        peak = report["peak_current"] = float(max(result.currents.max(), -result.currents.min()))
        text += (
            f"; the largest port current is {peak:.6g} {'pu' if model.network.per_unit else 'A'}"
        )
    finish(report | {"notes": note_records(run.notes)}, text, files, options["as_json"])


def _streamed(run: Any, output: Path, plot: Path | None) -> Any:
    """Stream a run; for a plot, return its first few ports."""
    from ..simulation import first_ports, stream

    stream(run, output)
    return first_ports(run, output, _PLOTTED_PORTS) if plot else None


@click.command(cls=Command)
@model_options
@_run_options
@click.option("--max-error", type=float, help="Fail above this. [default: 1e-9, or a model's tol]")
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the report (.json).")
def verify(output: Path | None, max_error: float | None, **options: Any) -> None:
    """Compare the model with the unreduced equations, and with the case's own Ybus.

    By default the run is one nominal period, under random sinusoids and from random currents.
    """
    from ..base import check_number
    from ..reduction import as_text, facts
    from ..studies import verify as compare

    check_output("-o", output, [".json"], options["case"])
    check_plot(options["plot"])
    model = open_model(options)
    limit = check_number("--max-error", _default_limit(model) if max_error is None else max_error)
    voltages, times = _drive(options, model.network)
    with progress_bar("verifying", "step") as progress:
        check = compare(model, voltages, **times | given(options, *_PASSED_ON), progress=progress)
    print_notes(check.reduced.notes)
    passed = check.relative_error <= limit
    names = ("error", "relative_error", "admittance_error")
    report = facts(model) | {name: getattr(check, name) for name in names}
    report |= {"max_error": limit, "passed": passed, "notes": note_records(check.reduced.notes)}
    lines = [
        as_text(model, notes=False),
        f"largest error against the unreduced network, over {len(check.reduced.t) - 1:,} steps: "
        f"{check.error:.2e} {'pu' if model.network.per_unit else 'A'}",
        f"relative error: {check.relative_error:.2e} "
        f"({'passed' if passed else 'FAILED'}; the limit is {limit:g})",
    ]
    if check.admittance_error is not None:
        lines.append(
            f"admittance against the case's own Ybus: {check.admittance_error:.2e} relative"
        )
    if output:
        write_json(report, output)
    if options["plot"]:
        from ..plot import waveforms

        waveforms(check.reduced, check.reference, path=options["plot"])
    finish(
        report, "\n".join(lines), [f for f in (output, options["plot"]) if f], options["as_json"]
    )
    if not passed:
        raise SystemExit(1)


def _default_limit(model: "ReducedModel") -> float:
    return max(getattr(model, "tol", 0.0), _EXACT_ERROR)


def _drive(options: dict[str, Any], network: "Network") -> tuple[Any, dict[str, Any]]:
    """Return the voltages that the options ask for, if any, and the times that a file suggests."""
    import numpy as np

    from ..simulation import Samples, Sinusoid, Step

    drives = given(options, "voltages", "step", "sinusoid")
    if len(drives) > 1:
        raise SparseKronError(
            f"Give one drive, not {' and '.join(f'--{name}' for name in drives)}."
        )
    if given(options, "hz", "phase_deg") and "sinusoid" not in drives:
        raise SparseKronError("--hz and --phase-deg describe --sinusoid; give that too.")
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
        return Sinusoid(
            np.squeeze(options["sinusoid"]), hz, np.squeeze(options["phase_deg"] or 0)
        ), {}
    return None, {}
