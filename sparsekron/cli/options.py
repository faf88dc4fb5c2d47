"""The options that commands share, and the model that they describe."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ..base import SparseKronError
from .output import progress_bar

if TYPE_CHECKING:
    from ..circuit import Network
    from ..reduction import ReducedModel

_F = TypeVar("_F", bound=Callable[..., Any])
_READING = ("keep", "loads", "generators", "shunts", "frequency")
FILE = click.Path(path_type=Path)


def numbers(text: str) -> list[float]:
    """Parse ``1,2.5,3``."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers, such as 1,2.5,3.") from None


def words(text: str) -> list[str]:
    """Parse ``a,b,c``."""
    return [word.strip() for word in text.split(",") if word.strip()]


def _id_or_name(word: str) -> Hashable:
    return int(word) if word.removeprefix("-").isdecimal() and str(int(word)) == word else word


def port_labels(network: "Network", given: list[str]) -> list[Hashable]:
    """Return the labels that words on the command line stand for."""
    known = {str(label): label for label in network.boundary}
    return [known.get(word, _id_or_name(word)) for word in given]


class Command(click.Command):
    """A command that also takes ``--band LOW HIGH`` for ``--band LOW,HIGH``."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if "--band" in args:
            at = args.index("--band") + 1
            try:
                if len(numbers(band := ",".join(args[at : at + 2]))) == 2:
                    args = [*args[:at], band, *args[at + 2 :]]
            except ValueError:
                pass
        return super().parse_args(ctx, args)


def stacked(*decorators: Callable[[Any], Any]) -> Callable[[_F], _F]:
    """Join decorators into one, in the order in which help lists them."""

    def apply(function: _F) -> _F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def choice(flag: str, values: str, text: str) -> Callable[[Any], Any]:
    """Return an option whose default, left to the library, is its first value."""
    names = values.split()
    return click.option(flag, type=click.Choice(names), help=f"{text} [default: {names[0]}]")


model_options = stacked(
    click.argument("case"),
    click.option("--keep", type=words, metavar="IDS", help="Buses to make ports, such as 1,5,9."),
    choice("--loads", "port impedance drop", "What loads become."),
    choice("--generators", "port drop", "What sources become, the external grid too."),
    choice("--shunts", "drop keep", "Line charging, magnetising branches and bus shunts."),
    click.option("--frequency", type=float, metavar="HZ", help="The nominal frequency."),
    choice("--basis", "forest orthonormal modal", "The kind of P."),
    choice("--nonpassive", "repair keep raise", "Negative values that make a model unstable."),
    click.option("--tol", type=float, help="Truncate to this relative error in the admittance."),
    click.option("--band", type=numbers, metavar="LOW,HIGH", help="Where --tol holds (Hz)."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)


def given(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    return {name: options[name] for name in names if options[name] is not None}


def open_model(options: dict[str, Any]) -> "ReducedModel":
    """Read, reduce and truncate as `model_options` say."""
    from ..reduction import ReducedModel, check_target, reduce, truncate

    case, reading, target = (
        options["case"],
        given(options, *_READING),
        given(options, "tol", "band"),
    )
    if "tol" in target:
        check_target(**target)
    elif target:
        raise SparseKronError("--band says where --tol holds; give --tol too.")
    if case.lower().endswith(".npz"):
        if fixed := given(options, *_READING, "nonpassive"):
            flags = ", ".join(f"--{name}" for name in fixed)
            raise SparseKronError(f"{case} is already reduced; {flags} needs the case itself.")
        model = ReducedModel.load(case)
        if options["basis"]:
            model = replace(model, basis=options["basis"])
    else:
        from ..grids import read_case

        if "keep" in reading:
            reading["keep"] = [_id_or_name(word) for word in reading["keep"]]
        model = reduce(read_case(case, **reading), **given(options, "basis", "nonpassive"))
    if not target:
        return model
    with progress_bar("truncating", "solve") as progress:
        return truncate(model, **target, progress=progress)
