"""The commands that end with a model: info, reduce and export."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import orderly_termination
from .options import input_files, model_options, open_model
from .output import check_outputs, finish, note_records, print_notes, write_json
from .values import FILE, Command, stacked

if TYPE_CHECKING:
    from ..reduction import ReducedModel

_plot_options = stacked(
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the model (.png, .svg, .pdf)."),
    click.option(
        "--plot-kind",
        type=click.Choice(["grid", "sparsity", "admittance"]),
        help="What to draw. [default: grid for info; else sparsity, or admittance if truncated]",
    ),
)


@click.command(cls=Command)
@model_options
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the report (.json).")
@_plot_options
def info(output: Path | None, **options: Any) -> None:
    """Show a case's sizes, blocks and notes."""
    check_outputs(output, [".json"], options["plot"], input_files(options))
    model, report, figure = _prepare(options, "grid")
    report["block_orders"] = _block_census(model)
    if output:
        write_json(report, output)
    census = ", ".join(f"{count:,} of {orders}" for orders, count in report["block_orders"].items())
    _conclude(model, report, figure, [output] if output else [], options, f"\n  orders  {census}")


@click.command(cls=Command)
@model_options
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Save the model (.npz).")
@_plot_options
def reduce(output: Path | None, **options: Any) -> None:
    """Reduce a case exactly, or to a tolerance, and save the model."""
    check_outputs(output, [".npz"], options["plot"], input_files(options))
    model, report, figure = _prepare(options)
    if output:
        model.save(output)
    _conclude(model, report, figure, [output] if output else [], options)


@click.command(cls=Command)
@model_options
@click.option("-o", "--output", type=FILE, metavar="FILE", required=True, help="What to write.")
@_plot_options
def export(output: Path, **options: Any) -> None:
    """Write a model for another tool.

    The extension of -o picks the format: .cir (SPICE), .mat (MATLAB), .mtx (Matrix Market),
    .json (pandapower) or .npz.
    """
    from ..export import MODEL_FORMATS, write_model

    check_outputs(output, MODEL_FORMATS, options["plot"], input_files(options))
    model, report, figure = _prepare(options)
    with orderly_termination():
        files = write_model(model, output)
    _conclude(model, report, figure, files, options)


def _prepare(
    options: dict[str, Any], kind: str | None = None
) -> tuple["ReducedModel", dict[str, Any], Any]:
    """Make the model and its figure, so that all that can be refused is before the first write."""
    from ..reduction import ReducedModel, TruncatedModel, facts

    model, figure = open_model(options), None
    print_notes(model.notes)
    if options["plot"]:
        from .. import plot

        truncated = isinstance(model, TruncatedModel)
        kind = options["plot_kind"] or kind or ("admittance" if truncated else "sparsity")
        if isinstance(model, TruncatedModel) and kind == "admittance":
            exact = ReducedModel(model.network, model.basis, model.kept_edges)
            figure = plot.admittance(model, band=model.band, reference=exact)
        else:
            figure = getattr(plot, kind)(model)
    return model, facts(model) | {"notes": note_records(model.notes)}, figure


def _conclude(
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
