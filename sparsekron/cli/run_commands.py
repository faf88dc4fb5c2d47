"""The commands that step a model: simulate and verify."""

import time
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, check_number, orderly_termination
from .flags import FILE, Command
from .invocation import input_files, model_options, open_model
from .output import check_outputs, finish, note_records, print_notes, progress_bar, write_json
from .run_options import run_options, run_settings, simulate_options

if TYPE_CHECKING:
    from ..reduction import ReducedModel
    from ..simulation import Result, Run
    from ..studies import Verification

_STREAMED = (".h5", ".hdf5")
_DEFAULT_TIMES: dict[str, Any] = {"t_end": 0.1, "dt": 50e-6}
_EXACT_ERROR = 1e-9
_PEAKS = {
    "peak_current": ("port current", "currents"),
    "peak_voltage": ("voltage at a current port", "voltages"),
    "peak_fault_current": ("fault current", "fault_currents"),
}


@click.command(cls=Command)
@model_options
@run_options
@simulate_options
@click.option("--physical", is_flag=True, help="Write .csv and .cfg files in kV and kA.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help=".csv, .cfg (COMTRADE) or .h5.")
def simulate(output: Path | None, physical: bool, **options: Any) -> None:
    """Simulate a case, by default for 0.1 s in steps of 50e-6 s.

    A grid is driven by its power flow, unless --voltages, --step or --sinusoid is given. Events and
    harmonics may be repeated. An .h5 file is written as the run goes, in bounded memory.
    """
    from ..base import compile_times
    from ..reduction import as_text, facts
    from ..simulation import Options, PowerFlow, Run, injection_error, peaks_of, unit_of

    plot, as_json = options["plot"], options["as_json"]
    check_outputs(output, _waveform_formats() if output else (), plot, input_files(options))
    streamed = output if output and output.suffix.lower() in _STREAMED else None
    if physical and (streamed or not output):
        raise SparseKronError("--physical needs -o with a .csv or .cfg file.")
    model = open_model(options)
    voltages, settings = run_settings(options, model.network)
    with progress_bar("simulating", "step") as progress:
        drive = PowerFlow() if voltages is None else voltages
        run = Run(model, drive, Options(**_DEFAULT_TIMES | settings, progress=progress))
        # The injection error closes the report, where a long list of notes cannot hide it.
        closing = [note for note in run.notes if note.kind == "injection_error" and not as_json]
        print_notes(note for note in run.notes if note not in closing)
        known = len(run.notes)
        began = time.perf_counter()
        with compile_times() as compiling:
            result = _streamed(run, streamed, plot) if streamed else run.result()
        seconds = time.perf_counter() - began
    print_notes(run.notes[known:])
    files = [streamed] if streamed else _written(result, output, physical)
    files += _plotted(plot, result, current_ports=_fed(run))
    steps, dt, method = run.drive.steps, run.drive.dt, run.options.method
    report = facts(model) | {"steps": steps, "dt": dt, "method": method, "seconds": seconds}
    timing = f"{steps:,} {method} steps of {dt:g} s in {seconds:.3g} s"
    if compiling:
        timing += f" ({sum(compiling):.3g} s of it compiling, which later runs skip)"
    if not streamed:
        peaks = peaks_of(result, _fed(run))
        report |= peaks | {"switchings": [entry._asdict() for entry in result.switchings]}
        for name, peak in peaks.items():
            subject, quantity = _PEAKS[name]
            timing += f"; the largest {subject} is {peak:.6g} {unit_of(model.network, quantity)}"
    if as_json:  # Under another drive the figure takes a power flow that nothing else needs.
        report |= {"injection_error": injection_error(model), "notes": note_records(run.notes)}
    finish(report, [as_text(model, notes=False), timing, *map(str, closing)], files, as_json)


def _waveform_formats() -> list[str]:
    from ..export import WAVEFORM_FORMATS

    return [*WAVEFORM_FORMATS, *_STREAMED]


def _fed(run: "Run") -> list[Hashable]:
    """List the recorded ports that are driven by current."""
    from ..simulation import recorded_current_ports

    return recorded_current_ports(run.model, run.options.current_ports, run.ports)


def _streamed(run: "Run", output: Path, plot: Path | None) -> Any:
    """Stream a run; for a plot, read back its outline."""
    from ..simulation import read_outline, stream

    stream(run, output)
    return read_outline(run, output) if plot else None


def _written(result: "Result", output: Path | None, physical: bool) -> list[Path]:
    if output is None:
        return []
    from ..export import write_waveforms

    with orderly_termination():
        return write_waveforms(result, output, physical=physical)


def _plotted(
    plot: Path | None, *results: "Result", current_ports: Sequence[Hashable] = ()
) -> list[Path]:
    if plot is None:
        return []
    from ..plot import waveforms

    waveforms(*results, current_ports=current_ports, path=plot)
    return [plot]


def _unit(model: "ReducedModel") -> str:
    return "pu" if model.network.per_unit else "A"


@click.command(cls=Command)
@model_options
@run_options
@click.option("--max-error", type=float, help="Fail above this. [default: 1e-9, or a model's tol]")
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the report (.json).")
def verify(output: Path | None, max_error: float | None, **options: Any) -> None:
    """Compare the model with the unreduced equations, and the case's own Ybus and power flow.

    By default the run is one nominal period, under random sinusoids and from random currents.
    """
    from ..reduction import as_text, facts
    from ..simulation import injection_notes
    from ..studies import verify as compare

    check_outputs(output, [".json"], options["plot"], input_files(options))
    model = open_model(options)
    limit = check_number("--max-error", _default_limit(model) if max_error is None else max_error)
    voltages, settings = run_settings(options, model.network)
    with progress_bar("verifying", "step") as progress:
        check = compare(model, voltages, **settings, progress=progress)
    notes = check.reduced.notes + injection_notes(model)
    print_notes(notes if options["as_json"] else check.reduced.notes)
    passed = check.relative_error <= limit
    names = ("error", "relative_error", "admittance_error", "injection_error")
    report = facts(model) | {name: getattr(check, name) for name in names}
    report |= {"max_error": limit, "passed": passed, "notes": note_records(notes)}
    if output:
        write_json(report, output)
    files = [output] if output else []
    files += _plotted(options["plot"], check.reduced, check.reference)
    lines = [as_text(model, notes=False), *_findings(model, check, limit)]
    finish(report, lines, files, options["as_json"])
    if not passed:
        raise SystemExit(1)


def _default_limit(model: "ReducedModel") -> float:
    return max(getattr(model, "tol", 0.0), _EXACT_ERROR)


def _findings(model: "ReducedModel", check: "Verification", limit: float) -> list[str]:
    from ..simulation import injection_notes

    lines = [
        f"largest error against the unreduced network, over {len(check.reduced.t) - 1:,} steps: "
        f"{check.error:.2e} {_unit(model)}",
        f"relative error: {check.relative_error:.2e} "
        f"({'passed' if check.relative_error <= limit else 'FAILED'}; the limit is {limit:g})",
    ]
    if check.admittance_error is not None:
        lines.append(
            f"admittance against the case's own Ybus: {check.admittance_error:.2e} relative"
        )
    if check.injection_error is not None:
        small = f"injection error against the case's own power flow: {check.injection_error:.2e}"
        lines += map(str, injection_notes(model) or [f"{small} relative"])
    return lines
