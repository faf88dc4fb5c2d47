"""The ``coarsen`` command."""

import sys
from pathlib import Path
from typing import Any

import click

from ..base import SparseKronError, read_text
from ..options import COARSENING, coarsen_case
from .invocation import Invocation, case_command
from .output import notes_of, print_notes


@case_command(
    *COARSENING,
    output="The small case (.dss, .json or .m).",
    plot="both feeders and their voltages",
)
@click.option(
    "--powers",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The loadings as CSV: a column of times, then one of kW or MW for each load.",
)
def coarsen(call: Invocation, powers: Path | None) -> None:
    """Make a feeder with few buses, in its own format, whose voltages are the whole one's.

    The file of -o needs no sparsekron. Beside it goes a table of the kept bus that stands for each
    original one.
    """
    from ..studies import bus_map_path

    settings = dict(call.settings)
    if powers and "coarsen.loadings" in settings:
        raise SparseKronError("--loadings and --powers each give the loadings. Give one of them.")
    if call.output and not call.output.parent.exists():
        call.output.parent.mkdir(parents=True)
    beside = [bus_map_path(call.output)] if call.output else []
    call.check_outputs([".dss", ".json", ".m"], beside=beside, inputs=[powers] if powers else [])
    if powers:
        settings["coarsen.loadings"] = _table(powers)
    coarse = coarsen_case(call.case, settings, _show_round if sys.stderr.isatty() else None)
    print_notes(coarse.notes)
    files = coarse.write(call.output) if call.output else []
    figure = None
    if call.plot:
        from ..plot import coarsening

        figure = coarsening(coarse)
    (before, after), unit = coarse.losses, coarse.power_unit
    report = {
        "original_buses": len(coarse.bus_map),
        "buses": len(coarse.buses),
        "kept": coarse.buses,
        "error": coarse.error,
        "source_error": coarse.source_error,
        "losses": {"original": before, "small": after, "unit": unit},
        "notes": notes_of(coarse.notes),
    }
    lines = [
        f"buses: {len(coarse.buses):,} of {len(coarse.bus_map):,}",
        f"voltage error: {coarse.error:.2g} per unit",
        f"source power error: {coarse.source_error:.2%} of its peak",
        f"losses: {after:.4g} {unit}, where the whole feeder has {before:.4g} {unit}",
    ]
    call.finish(None, report, lines, files, figure)


def _show_round(buses: int, error: float) -> None:
    click.echo(f"trying {buses:,} buses: {error:.2g} per unit", err=True)


def _table(path: Path) -> Any:
    """Read a table of powers. A cell may be complex, as in 12+3j."""
    import io

    import pandas as pd

    try:
        table = pd.read_csv(
            io.StringIO(read_text(path).content), index_col=0, skipinitialspace=True
        )
        return table.apply(lambda x: x if pd.api.types.is_numeric_dtype(x) else x.map(complex))
    except ValueError as error:
        raise SparseKronError(f"{path} is no table of powers: {error}.") from None
