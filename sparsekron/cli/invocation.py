"""What the commands that take a case have in common: their arguments, model and report."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, check_writable, same_file
from ..options import READING, Option, conflicts, given, make_model, saved_model
from .flags import Command, flag_of, pop_settings
from .output import print_json, progress_bar

if TYPE_CHECKING:
    from ..reduction import ReducedModel


def case_command(
    *options: Option, output: str, plot: str, needs_output: bool = False
) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command that takes a case, a flag for each of `options`, -o, --plot and --json.

    The decorated function gets an `Invocation`, and then the values of its own `click.option`s.

    Args:
        output: The help of -o.
        plot: What --plot draws, for its help.
        needs_output: Whether -o is required.
    """
    first = {option.flag: option for option in reversed(options)}
    file: dict[str, Any] = {"type": click.Path(path_type=Path), "metavar": "FILE"}

    def decorate(function: Callable[..., None]) -> click.Command:
        def run(case: str, output: Path, plot: Path, as_json: bool, **values: Any) -> None:
            settings = pop_settings(options, values)
            function(Invocation(case, settings, output, plot, as_json), **values)

        command = click.command(cls=Command)(function)
        command.callback = run
        command.params = [
            click.Argument(["case"]),
            *(flag_of(option) for option in options if first[option.flag] is option),
            *command.params,
            click.Option(["-o", "--output"], required=needs_output, help=output, **file),
            click.Option(["--plot"], help=f"Draw {plot} (.png, .svg, .pdf).", **file),
            click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object."),
        ]
        return command

    return decorate


@dataclass(frozen=True)
class Invocation:
    """What the user asked of one command."""

    case: str
    settings: dict[str, Any]
    output: Path | None
    plot: Path | None
    as_json: bool

    @property
    def suffix(self) -> str:
        """The extension of -o in lower case, or an empty string."""
        return self.output.suffix.lower() if self.output else ""

    def check_outputs(
        self, formats: Collection[str], beside: Sequence[Path] = (), inputs: Sequence[Path] = ()
    ) -> None:
        """Refuse -o or --plot before any work: a bad format or folder, or a file that is in use.

        -o also writes the files `beside` it, and the command also reads the `inputs`.
        """
        taken = dict.fromkeys(
            [*self._inputs(), *inputs] if self.output or self.plot else (), "an input"
        )
        if self.output:
            from ..export import files_of

            _claim("-o", [*files_of(self.output), *beside], formats, taken)
        if self.plot:
            from ..plot import PLOT_FORMATS

            _claim("--plot", [self.plot], PLOT_FORMATS, taken)

    def _inputs(self) -> Iterator[Path]:
        from ..grids import case_files

        for name in (self.case, self.settings.get("simulate.voltages"), self.settings.get("area")):
            if isinstance(name, str | Path):
                for path in dict.fromkeys([Path(name), Path(os.path.expanduser(name))]):
                    yield from case_files(path)

    def model(self) -> "ReducedModel":
        """Check that the settings go together, and make the model that they describe."""
        from ..grids import load_case

        settings = dict(self.settings)
        if "tol" not in settings and any(key.endswith(".band") for key in settings):
            del settings["band"]  # --band is for the scan or the export alone.
        for conflict in conflicts(settings, as_flags=True):
            raise SparseKronError(conflict)
        with progress_bar("truncating", "solve") as progress:
            if self.case.lower().endswith(".npz") and "area" not in settings:
                return saved_model(self.case, settings, progress)
            case = load_case(self.case, **given(settings, READING))
            return make_model(case, settings, progress=progress)

    def finish(
        self,
        model: "ReducedModel | None",
        report: dict[str, Any],
        lines: list[str],
        files: list[Path],
        figure: Any,
    ) -> None:
        """Save the figure, if any. Then print the `report` as JSON, or the model and `lines`."""
        from ..reduction import as_text

        if figure and self.plot:
            from ..plot import save

            save(figure, self.plot)
            files = [*files, self.plot]
        if self.as_json:
            print_json(report | {"files": files})
        else:
            written = (f"wrote {path}" for path in files)
            summary = [] if model is None else [as_text(model, notes=False)]
            click.echo("\n".join([*summary, *lines, *written]))


def _claim(flag: str, files: list[Path], formats: Collection[str], taken: dict[Path, str]) -> None:
    """Check the files of one flag, and add them to those that are `taken`."""
    named = f"{flag} {files[0]}"
    if files[0].suffix.lower() not in formats:
        raise SparseKronError(f"{named}: the extension must be one of {', '.join(formats)}.")
    for path in files:
        check_writable(path)
        for other, role in taken.items():
            if same_file(path, other):
                side = "" if path is files[0] else f" also writes {path}, which"
                raise SparseKronError(
                    f"{named}{side} would overwrite {role}, {other}. Choose another name."
                )
        taken[path] = "another output"
