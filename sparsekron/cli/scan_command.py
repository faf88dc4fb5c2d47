"""The ``scan`` command."""

from typing import TYPE_CHECKING

import click

from ..options import MODEL, SCAN, scan_model
from .invocation import Invocation, case_command
from .output import print_notes, report_of, write_json

if TYPE_CHECKING:
    from ..studies import Scan

_SHOWN = 40


@case_command(*MODEL, *SCAN, output="Curves (.csv) or report (.json).", plot="the curves")
@click.option(
    "--plot-kind",
    type=click.Choice(["impedance", "admittance", "map"]),
    help="The curves of the worst buses, or a heat map of all. [default: impedance]",
)
def scan(call: Invocation, plot_kind: str | None) -> None:
    """List the resonances that the ports see, from 0.1 Hz to 10 kHz or over --band.

    A grid's capacitors are among its shunts, so give --shunts keep. To screen every bus, give
    --ports all.
    """
    call.check_outputs([".csv", ".json"])
    model = call.model()
    found = scan_model(model, call.settings)
    print_notes(found.notes)
    report = report_of(model, found.notes) | {
        "scanned_band": found.frequencies[[0, -1]].tolist(),
        "frequencies": len(found.frequencies),
        "curves": found.labels,
        "open_ports": found.open_ports,
        "resonances": found.resonances.to_dict("records"),
    }
    if call.suffix == ".json":
        write_json(report, call.output)
    elif call.output:
        from ..export import write_curves

        write_curves(found, call.output)
    figure = None
    if call.plot:
        from .. import plot

        kind = plot_kind or "impedance"
        figure = plot.scan_map(found) if kind == "map" else plot.scan(found, quantity=kind)
    call.finish(model, report, _table(found), [call.output] if call.output else [], figure)


def _table(found: "Scan") -> list[str]:
    """List the resonances. If there are many, list those of highest impedance."""
    table, hz = found.resonances, found.frequencies
    lines = [f"resonances from {hz[0]:g} to {hz[-1]:g} Hz: {len(table):,}"]
    if len(table) > _SHOWN:
        lines[0] += f"; here are the {_SHOWN} of highest impedance, and --json has them all"
        table = table.nlargest(_SHOWN, "magnitude").sort_index()
    if not any(found.sequences):
        table = table.drop(columns="sequence")
    if len(table) and table.quality.isna().all():
        table = table.drop(columns="quality")
    unit = "pu" if found.network.per_unit else "ohm"
    table = table.rename(columns={"frequency": "frequency [Hz]", "magnitude": f"|Z| [{unit}]"})
    return lines + [table.to_string(index=False, float_format="{:.5g}".format)] * bool(len(table))
