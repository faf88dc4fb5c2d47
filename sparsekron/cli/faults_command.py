"""The ``faults`` command."""

from typing import Any

from ..options import FAULTS, MODEL, fault_study
from .invocation import Invocation, case_command
from .output import print_notes, progress_bar, report_of, write_json

_SHOWN = 40


@case_command(*MODEL, *FAULTS, output="Table (.csv) or report (.json).", plot="the fault levels")
def faults(call: Invocation) -> None:
    """List the current of a fault at each bus in turn: its RMS value, peak and I2t.

    A fault changes the voltages, so give --generators thevenin --loads impedance --shunts keep.
    Each fault lasts 0.1 s, in steps of 50 us, unless you give --t-end and --dt.
    """
    call.check_outputs([".csv", ".json"])
    model = call.model()
    with progress_bar("faults", "bus") as progress:
        table = fault_study(model, call.settings, progress)
    print_notes(table.attrs["notes"])
    report = report_of(model, table.attrs["notes"]) | {
        "kind": table.attrs["kind"],
        "faults": table.reset_index().to_dict("records"),
    }
    if call.suffix == ".json":
        write_json(report, call.output)
    elif call.output:
        from ..export import write_fault_levels

        write_fault_levels(table, call.output)
    figure = None
    if call.plot:
        from ..plot import fault_levels as draw

        figure = draw(table)
    call.finish(model, report, _lines(table), [call.output] if call.output else [], figure)


def _lines(table: Any) -> list[str]:
    """List the faults, in kA if every bus has a base voltage. Of many, list the highest peaks."""
    in_ka = table["peak_ka"].notna().all()
    currents = ("rms_ka", "peak_ka", "i2t_ka2s") if in_ka else ("rms", "peak", "i2t")
    units = ("kA", "kA", "kA2 s") if in_ka else ("pu", "pu", "pu2 s")
    title = f"{table.attrs['kind']} faults: {len(table):,}"
    if len(table) > _SHOWN:
        title += f"; here are the {_SHOWN} of highest peak, and -o FILE.csv has them all"
        table = table.nlargest(_SHOWN, currents[1])
    shown = table.filter(["phases"])
    for name, column, unit in zip(("rms", "peak", "I2t"), currents, units, strict=True):
        shown[f"{name} [{unit}]"] = table[column]
    shown["peak after [ms]"] = 1e3 * table["peak_time"]
    shown["X/R"] = table["x_over_r"]
    return [title, shown.reset_index().to_string(index=False, float_format="{:.5g}".format)]
