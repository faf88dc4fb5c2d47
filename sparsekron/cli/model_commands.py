"""The commands that end with a model: info, reduce, export and equivalent."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError
from ..options import AREA, EXPORT, MODEL, export_model, words
from .invocation import Invocation, case_command
from .output import print_notes, report_of, write_json

if TYPE_CHECKING:
    from ..reduction import ReducedModel

_NUMBERED = re.compile(r"(area|zone)\s*[:= ]", re.IGNORECASE)
_PATH = re.compile(r"[/\\]|\.(txt|csv|tsv)$", re.IGNORECASE)
_plot_kind = click.option(
    "--plot-kind",
    type=click.Choice(["grid", "forest", "sparsity", "admittance"]),
    help="What to draw. [default: grid for info; else sparsity, or admittance if truncated]",
)


@case_command(*MODEL, output="Write the report (.json).", plot="the model")
@_plot_kind
def info(call: Invocation, plot_kind: str | None) -> None:
    """Show a case's sizes, blocks and notes."""
    call.check_outputs([".json"])
    model = call.model()
    print_notes(model.notes)
    figure = call.plot and _draw(model, plot_kind or "grid")
    report = report_of(model, model.notes) | {"block_orders": _block_census(model)}
    files = write_json(report, call.output)
    census = ", ".join(f"{count:,} of {orders}" for orders, count in report["block_orders"].items())
    call.finish(model, report, [f"  orders  {census}"], files, figure)


@case_command(*MODEL, output="Save the model (.npz).", plot="the model")
@_plot_kind
def reduce(call: Invocation, plot_kind: str | None) -> None:
    """Reduce a case exactly, or to a tolerance, and save the model."""
    call.check_outputs([".npz"])
    _write(call, plot_kind)


@case_command(*MODEL, *EXPORT, output="What to write.", needs_output=True, plot="the model")
@_plot_kind
def export(call: Invocation, plot_kind: str | None) -> None:
    """Write a model for another tool.

    The extension of -o picks the format: .cir (SPICE), .mat (MATLAB), .mtx (Matrix Market),
    .poles (poles and residues), .sNp or .ts (Touchstone, over --band), .json (pandapower) or .npz.
    """
    _check_export(call)
    _write(call, plot_kind)


@case_command(*AREA, *EXPORT, output=".npz, or any format of export.", plot="the model")
@click.option(
    "--area",
    multiple=True,
    required=True,
    metavar="AREA",
    help="Buses such as 1-5,9, a file of them, or the case's own area:3 or zone:3.",
)
@_plot_kind
def equivalent(call: Invocation, area: tuple[str, ...], plot_kind: str | None) -> None:
    """Replace all that lies outside an area by a passive model with its sources.

    Its ports are the area's buses that have a tie. It is exact, unless --tol is given.
    """
    call.settings["area"] = _area(area)
    _check_export(call)
    _write(call, plot_kind)


def _area(texts: tuple[str, ...]) -> Path | str | list[str]:
    """Return a file, an area or zone of the case, or buses. A bare number is a bus."""
    for text in texts:
        path = Path(os.path.expanduser(text))
        is_file = os.path.isfile(path) or bool(_PATH.search(text))
        if is_file or _NUMBERED.match(text):
            if len(texts) > 1:
                raise SparseKronError(
                    f"--area {text} is a whole area, so give it alone. Several of the case's own "
                    "are written area:1,2."
                )
            return path if is_file else text
    return [word for text in texts for word in words(text)]


def _check_export(call: Invocation) -> None:
    """Check the outputs, and refuse a flag that the format of -o has no use for."""
    from ..export import MODEL_FORMATS

    call.check_outputs(MODEL_FORMATS)
    taken = MODEL_FORMATS[call.suffix].options if call.output else ()
    for option in (option for option in EXPORT if option.name not in taken):
        value = call.settings.pop(option.key, None)
        # --band may still be for --tol, and every format has the frame abc.
        if value not in (None, "abc") and option.name != "band":
            formats = ", ".join(MODEL_FORMATS.taking(option.name))
            raise SparseKronError(f"{option.flag} needs -o with one of {formats}.")


def _write(call: Invocation, plot_kind: str | None) -> None:
    """Make the model, write it and its plot, and report."""
    model = call.model()
    print_notes(model.notes)
    report, figure = report_of(model, model.notes), call.plot and _draw(model, plot_kind)
    if "area" in call.settings:
        report["port_labels"] = model.ports
    files = export_model(model, call.output, call.settings) if call.output else []
    call.finish(model, report, [], files, figure)


def _draw(model: "ReducedModel", kind: str | None) -> Any:
    """Return a figure. It is drawn before any file is written, because it may be refused."""
    from .. import plot
    from ..reduction import ReducedModel, TruncatedModel

    if isinstance(model, TruncatedModel) and kind in (None, "admittance"):
        exact = ReducedModel(model.network, model.basis, model.kept_edges)
        return plot.admittance(model, band=model.band, reference=exact)
    if kind == "forest":
        return plot.grid(model, forest=True)
    return getattr(plot, kind or "sparsity")(model)


def _block_census(model: "ReducedModel") -> dict[str, int]:
    """Count the blocks of order 1, 2-10, 11-100 and so on."""
    orders, census, low, high = model.block_orders, {}, 1, 1
    while low <= orders.max(initial=1):
        if (count := int(((orders >= low) & (orders <= high)).sum())) or not len(orders):
            census["1" if high == 1 else f"{low}-{high}"] = count
        low, high = high + 1, 10 * high
    return census
