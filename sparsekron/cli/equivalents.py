"""The ``equivalent`` command."""

import os
import re
from pathlib import Path
from typing import Any

import click

from ..base import SparseKronError, orderly_termination
from .flags import FILE, Command, given, id_or_name, listed, words
from .invocation import case_options, input_files, target_of, target_options
from .model_commands import conclude, export_options, export_settings, plot_options, prepare
from .output import check_outputs, progress_bar

_NUMBERED = re.compile(r"(area|zone)\s*[:= ]", re.IGNORECASE)
_PATH = re.compile(r"[/\\]|\.(txt|csv|tsv)$", re.IGNORECASE)


@click.command(cls=Command)
@click.argument("case")
@click.option(
    "--area",
    multiple=True,
    required=True,
    metavar="AREA",
    help="Buses such as 1-5,9, a file of them, or the case's own area:3 or zone:3.",
)
@click.option(
    "--within",
    type=click.IntRange(min=0),
    metavar="K",
    help="Also take every bus within K branches of those.",
)
@case_options
@target_options
@click.option(
    "--match-power-flow/--no-match-power-flow",
    default=True,
    help="Include the sources, so that the tie flows are the power flow's. [default: include]",
)
@click.option("--join", is_flag=True, help="Join the area's own circuit to its equivalent.")
@listed("--keep", words, "IDS", "With --join: buses whose loads and sources stay outside.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help=".npz, or any format of export.")
@export_options
@plot_options
def equivalent(output: Path | None, **options: Any) -> None:
    """Replace all that lies outside an area by a passive model with its sources.

    Its ports are the area's buses that have a tie. It is exact, unless --tol is given.
    """
    from ..export import MODEL_FORMATS, write_model
    from ..grids import kept_buses, load_case
    from ..studies import area_equivalent, join_area

    area, settings = _area(options["area"]), export_settings(options, output)
    inputs = [*input_files(options), *([area] if isinstance(area, Path) else [])]
    check_outputs(output, MODEL_FORMATS, options["plot"], inputs)
    if options["keep"] and not options["join"]:
        raise SparseKronError("--keep names buses of the area's own circuit; give --join too.")
    target = target_of(options, uses_band="band" in settings)
    loaded = load_case(options["case"], frequency=options["frequency"])
    chosen = given(options, "within", "phases", "nonpassive", "match_power_flow")
    with progress_bar("truncating", "solve") as progress:
        model = area_equivalent(loaded, area, **chosen, **target, progress=progress)
    if options["join"]:
        keep = kept_buses(loaded, [id_or_name(word) for word in options["keep"] or ()])
        model = join_area(loaded, model, keep=keep, **given(options, "nonpassive"))
    report, figure = prepare(model, options)
    with orderly_termination():
        files = write_model(model, output, **settings) if output else []
    conclude(model, report | {"port_labels": model.ports}, figure, files, options)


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
