"""The commands that end with a model: info, reduce and export."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, orderly_termination
from .flags import FILE, Command, choice, given, stacked
from .invocation import input_files, model_options, open_model
from .output import check_outputs, finish, note_records, print_notes, write_json

if TYPE_CHECKING:
    from ..reduction import ReducedModel

plot_options = stacked(
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the model (.png, .svg, .pdf)."),
    click.option(
        "--plot-kind",
        type=click.Choice(["grid", "forest", "sparsity", "admittance"]),
        help="What to draw. [default: grid for info; else sparsity, or admittance if truncated]",
    ),
)
export_options = stacked(
    click.option("--physical", is_flag=True, help="Write a grid in volts and amperes."),
    choice("--frame", "abc dq", "The frame of a .mat or .mtx file."),
)


@click.command(cls=Command)
@model_options
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the report (.json).")
@plot_options
def info(output: Path | None, **options: Any) -> None:
    """Show a case's sizes, blocks and notes."""
    check_outputs(output, [".json"], options["plot"], input_files(options))
    model = open_model(options)
    report, figure = prepare(model, options, "grid")
    report["block_orders"] = _block_census(model)
    if output:
        write_json(report, output)
    census = ", ".join(f"{count:,} of {orders}" for orders, count in report["block_orders"].items())
    conclude(model, report, figure, [output] if output else [], options, f"\n  orders  {census}")


@click.command(cls=Command)
@model_options
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Save the model (.npz).")
@plot_options
def reduce(output: Path | None, **options: Any) -> None:
    """Reduce a case exactly, or to a tolerance, and save the model."""
    check_outputs(output, [".npz"], options["plot"], input_files(options))
    model = open_model(options)
    report, figure = prepare(model, options)
    if output:
        model.save(output)
    conclude(model, report, figure, [output] if output else [], options)


@click.command(cls=Command)
@model_options
@click.option("-o", "--output", type=FILE, metavar="FILE", required=True, help="What to write.")
@export_options
@plot_options
def export(output: Path, **options: Any) -> None:
    """Write a model for another tool.

    The extension of -o picks the format: .cir (SPICE), .mat (MATLAB), .mtx (Matrix Market),
    .poles (poles and residues), .sNp or .ts (Touchstone, over --band), .json (pandapower) or .npz.
    """
    from ..export import MODEL_FORMATS, write_model

    check_outputs(output, MODEL_FORMATS, options["plot"], input_files(options))
    settings = export_settings(options, output)
    model = open_model(options, uses_band="band" in settings)
    report, figure = prepare(model, options)
    with orderly_termination():
        files = write_model(model, output, **settings)
    conclude(model, report, figure, files, options)


def export_settings(options: dict[str, Any], output: Path | None) -> dict[str, Any]:
    """Return the arguments of `write_model`; refuse a flag that the format has no use for."""
    from ..export import MODEL_FORMATS

    suffix = output.suffix.lower() if output else ""
    if output and suffix not in MODEL_FORMATS:
        return {}  # The extension is the fault to report.
    taken = MODEL_FORMATS[suffix].options if output else ()
    for name, asked in (("physical", options["physical"]), ("frame", options["frame"] == "dq")):
        if asked and name not in taken:
            takers = [key for key, kind in MODEL_FORMATS.items() if name in kind.options]
            raise SparseKronError(f"--{name} needs -o with one of {', '.join(takers)}.")
    return given(options, *taken)


def prepare(
    model: "ReducedModel", options: dict[str, Any], kind: str | None = None
) -> tuple[dict[str, Any], Any]:
    """Make the report and the figure, so that all that can be refused is before the first write."""
    from ..reduction import ReducedModel, TruncatedModel, facts

    figure = None
    print_notes(model.notes)
    if options["plot"]:
        from .. import plot

        truncated = isinstance(model, TruncatedModel)
        kind = options["plot_kind"] or kind or ("admittance" if truncated else "sparsity")
        if isinstance(model, TruncatedModel) and kind == "admittance":
            exact = ReducedModel(model.network, model.basis, model.kept_edges)
            figure = plot.admittance(model, band=model.band, reference=exact)
        elif kind == "forest":
            figure = plot.grid(model, forest=True)
        else:
            figure = getattr(plot, kind)(model)
    return facts(model) | {"notes": note_records(model.notes)}, figure


def conclude(
    model: "ReducedModel",
    report: dict[str, Any],
    figure: Any,
    files: list[Path],
    options: dict[str, Any],
    more: str = "",
) -> None:
    from ..reduction import as_text

    if figure is not None:
        from ..plot import save

        save(figure, options["plot"])
        files = [*files, options["plot"]]
    finish(report, [as_text(model, notes=False) + more], files, options["as_json"])


def _block_census(model: "ReducedModel") -> dict[str, int]:
    """Count the blocks of order 1, 2-10, 11-100 and so on."""
    orders, census, low, high = model.block_orders, {}, 1, 1
    while low <= orders.max(initial=1):
        if (count := int(((orders >= low) & (orders <= high)).sum())) or not len(orders):
            census["1" if high == 1 else f"{low}-{high}"] = count
        low, high = high + 1, 10 * high
    return census
