"""The commands that step a model: simulate and verify."""

import time
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, check_number
from ..options import ENGINE, MODEL, RUN, SIMULATION, prepare_run, run_arguments
from .invocation import Invocation, case_command
from .output import print_notes, progress_bar, report_of, write_json

if TYPE_CHECKING:
    from ..reduction import ReducedModel
    from ..simulation import Result
    from ..studies import Verification

_STREAMED = (".h5", ".hdf5")
_EXACT_ERROR = 1e-9
_PEAKS = {
    "peak_current": ("port current", "currents"),
    "peak_voltage": ("voltage at a current port", "voltages"),
    "peak_fault_current": ("fault current", "fault_currents"),
}


@case_command(
    *MODEL, *SIMULATION, *ENGINE, output=".csv, .cfg (COMTRADE) or .h5.", plot="the results"
)
def simulate(call: Invocation) -> None:
    """Simulate a case, by default for 0.1 s in steps of 50e-6 s.

    A grid is driven by its power flow, unless --voltages, --step or --sinusoid is given. Events and
    harmonics may be repeated. An .h5 file is written as the run goes, in bounded memory.
    """
    from ..base import compile_times
    from ..simulation import injection_error, read_outline, stream, unit_of

    output, plot, as_json = call.output, call.plot, call.as_json
    formats = []
    if output:  # The writers take time to import.
        from ..export import WAVEFORM_FORMATS, write_waveforms

        formats = [*WAVEFORM_FORMATS, *_STREAMED]
    call.check_outputs(formats)
    # An empty list, as from an unset variable of the shell, leaves the default.
    settings = {key: value for key, value in call.settings.items() if value != []}
    streamed = output if call.suffix in _STREAMED else None
    physical = "simulate.physical" in settings
    if physical and (streamed or not output):
        raise SparseKronError("--physical needs -o with a .csv or .cfg file.")
    if "fault_currents" in settings.get("simulate.record", ()) and "simulate.fault" not in settings:
        raise SparseKronError("--record fault_currents needs a --fault.")
    model = call.model()
    with progress_bar("simulating", "step") as progress:
        run = prepare_run(model, settings, progress)
        # The injection error closes the report, where a long list of notes cannot hide it.
        closing = [note for note in run.notes if note.kind == "injection_error" and not as_json]
        print_notes(note for note in run.notes if note not in closing)
        known = len(run.notes)
        began = time.perf_counter()
        with compile_times() as compiling:
            if streamed:
                stream(run, streamed)
            else:
                result = run.result()
        seconds = time.perf_counter() - began
    print_notes(run.notes[known:])
    files = [streamed] if streamed else []
    if output and not streamed:
        files = write_waveforms(result, output, physical=physical)
    if streamed and plot:
        result = read_outline(run, streamed)
    figure = plot and _draw(result, current_ports=run.recorder.current_ports)
    steps, dt, method = run.drive.steps, run.drive.dt, run.given.method
    report = report_of(model, run.notes)
    report |= {"steps": steps, "dt": dt, "method": method, "seconds": seconds}
    timing = f"{steps:,} {method} steps of {dt:g} s in {seconds:.3g} s"
    if compiling:
        timing += f" ({sum(compiling):.3g} s of it compiling, which later runs skip)"
    if not streamed:
        peaks = run.recorder.peaks(result)
        report |= peaks | {"switchings": [entry._asdict() for entry in result.switchings]}
        for name, peak in peaks.items():
            subject, quantity = _PEAKS[name]
            timing += f"; the largest {subject} is {peak:.6g} {unit_of(model.network, quantity)}"
    if as_json:  # Under another drive this takes a power flow, which only the JSON needs.
        report["injection_error"] = injection_error(model)
    call.finish(model, report, [timing, *map(str, closing)], files, figure)


def _draw(*results: "Result", current_ports: Sequence[Hashable] = ()) -> Any:
    from ..plot import waveforms

    return waveforms(*results, current_ports=current_ports)


@case_command(*MODEL, *RUN, *ENGINE, output="Write the report (.json).", plot="the results")
@click.option("--max-error", type=float, help="Fail above this. [default: 1e-9, or a model's tol]")
def verify(call: Invocation, max_error: float | None) -> None:
    """Compare the model with the unreduced equations, and the case's own Ybus and power flow.

    By default the run is one nominal period, under random sinusoids and from random currents.
    """
    from ..simulation import injection_notes
    from ..studies import verify as compare

    call.check_outputs([".json"])
    model = call.model()
    default = max(getattr(model, "tol", 0.0), _EXACT_ERROR)
    limit = check_number("--max-error", default if max_error is None else max_error)
    voltages, arguments = run_arguments(model.network, call.settings)
    with progress_bar("verifying", "step") as progress:
        check = compare(model, voltages, **arguments, progress=progress)
    notes = check.reduced.notes + injection_notes(model)
    print_notes(notes if call.as_json else check.reduced.notes)
    passed = check.relative_error <= limit
    names = ("error", "relative_error", "admittance_error", "injection_error")
    report = report_of(model, notes) | {name: getattr(check, name) for name in names}
    report |= {"max_error": limit, "passed": passed}
    files = write_json(report, call.output)
    figure = call.plot and _draw(check.reduced, check.reference)
    call.finish(model, report, _findings(model, check, limit), files, figure)
    if not passed:
        raise SystemExit(1)


def _findings(model: "ReducedModel", check: "Verification", limit: float) -> list[str]:
    from ..simulation import injection_notes, unit_of

    lines = [
        f"largest error against the unreduced network, over {len(check.reduced.t) - 1:,} steps: "
        f"{check.error:.2e} {unit_of(model.network, 'currents')}",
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
