"""The ``scan`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import orderly_termination
from .flags import FILE, Command, choice, frequencies, given, listed, words
from .invocation import input_files, model_options, open_model, port_labels
from .output import check_outputs, finish, note_records, print_notes, write_json

if TYPE_CHECKING:
    from ..circuit import Network
    from ..studies import Scan

_SHOWN = 40


@click.command(cls=Command)
@model_options
@listed("--ports", words, "IDS", "The ports to look from, such as 1-5,9. [default: all]")
@listed("--open-ports", words, "IDS", "The other ports to open, or all or none. [default: loads]")
@listed("--sequence", words, "NAMES", "positive, negative, zero, all, or none. [default: all]")
@listed("--frequencies", frequencies, "HZ", "Some to include in the curves.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Curves (.csv) or report (.json).")
@click.option("--plot", type=FILE, metavar="FILE", help="Draw the curves (.png, .svg, .pdf).")
@choice("--plot-kind", "impedance admittance", "What to draw.")
def scan(output: Path | None, plot: Path | None, **options: Any) -> None:
    """List the resonances that the ports see, from 0.1 Hz to 10 kHz or over --band.

    A grid's capacitors are among its shunts, so give --shunts keep.
    """
    from .. import studies
    from ..reduction import as_text, facts

    check_outputs(output, [".csv", ".json"], plot, input_files(options))
    model = open_model(options, uses_band=True)
    found = studies.scan(model, options["band"], **_settings(options, model.network))
    print_notes(found.notes)
    report = facts(model) | {
        "scanned_band": found.frequencies[[0, -1]].tolist(),
        "frequencies": len(found.frequencies),
        "curves": found.labels,
        "open_ports": found.open_ports,
        "resonances": found.resonances.to_dict("records"),
        "notes": note_records(found.notes),
    }
    if output and output.suffix.lower() == ".json":
        write_json(report, output)
    elif output:
        from ..export import write_curves

        with orderly_termination():
            write_curves(found, output)
    if plot:
        from ..plot import scan as draw

        draw(found, quantity=options["plot_kind"] or "impedance", path=plot)
    files = [path for path in (output, plot) if path]
    finish(report, [as_text(model, notes=False), *_table(found)], files, options["as_json"])


def _settings(options: dict[str, Any], network: "Network") -> dict[str, Any]:
    settings = given(options, "ports", "open_ports", "sequence", "frequencies")
    if "ports" in settings:
        settings["ports"] = port_labels(network, settings["ports"])
    if (opened := settings.get("open_ports")) in (["loads"], ["all"], ["none"]):
        settings["open_ports"] = opened[0]
    elif opened:
        settings["open_ports"] = port_labels(network, opened)
    if settings.get("sequence") == ["none"]:
        settings["sequence"] = None
    return settings


def _table(found: "Scan") -> list[str]:
    """List the resonances; of many, the highest peaks."""
    table, hz = found.resonances, found.frequencies
    lines = [f"resonances from {hz[0]:g} to {hz[-1]:g} Hz: {len(table):,}"]
    if len(table) > _SHOWN:
        lines[0] += f"; here are the {_SHOWN} of highest impedance, and --json has them all"
        table = table.nlargest(_SHOWN, "magnitude").sort_index()
    if not any(found.sequences):
        table = table.drop(columns="sequence")
    unit = "pu" if found.network.per_unit else "ohm"
    table = table.rename(columns={"frequency": "frequency [Hz]", "magnitude": f"|Z| [{unit}]"})
    return lines + [table.to_string(index=False, float_format="{:.5g}".format)] * bool(len(table))
