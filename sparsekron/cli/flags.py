"""How the words of a command line become values, and the kinds of option that read them."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import click

from ..base import SparseKronError, hertz

_F = TypeVar("_F", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]
FILE = click.Path(path_type=Path)


def numbers(text: str) -> list[float]:
    """Parse ``1,2.5,3``."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise SparseKronError(f"{text!r} is not a list of numbers, such as 1,2.5,3.") from None


def frequencies(text: str) -> list[float]:
    """Parse ``1,2.5kHz``."""
    return [hertz(word) for word in text.split(",")]


def words(text: str) -> list[str]:
    """Parse ``a,b,c``."""
    return [word.strip() for word in text.split(",") if word.strip()]


def id_or_name(word: str) -> Hashable:
    """Return a word as the integer that it spells, if it does."""
    with suppress(ValueError):
        return int(word) if str(int(word)) == word else word
    return word


def parsed(flag: str, parse: Callable[[str], Any], metavar: str, text: str, **more: Any) -> Any:
    """Return an option whose value `parse` reads; a refusal then names the flag."""

    def convert(word: str) -> Any:
        try:
            return parse(word)
        except SparseKronError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(flag, type=convert, metavar=metavar, help=text, **more)


def listed(flag: str, parse: Callable[[str], Any], metavar: str, text: str) -> Callable[[_F], _F]:
    """Return an option of lists, which add up when it is repeated."""
    return stacked(parsed(flag, parse, metavar, text, multiple=True, callback=_added))


def _added(_context: click.Context, _option: click.Parameter, values: Sequence[Any]) -> Any:
    """Join lists or values by port, and take a name once. Any other value replaces the last."""
    total: Any = None
    for value in values:
        if isinstance(total, list) and isinstance(value, list):
            earlier = {item for item in total if isinstance(item, str)}
            value = total + [item for item in value if item not in earlier]
        elif isinstance(total, dict) and isinstance(value, dict):
            value = total | value
        elif {type(total), type(value)} == {list, dict}:
            raise click.BadParameter("name the port of every value, or of none.")
        total = value
    return total


def choice(flag: str, values: str, text: str) -> Decorator:
    """Return an option whose default, left to the library, is its first value."""
    names = values.split()
    return click.option(flag, type=click.Choice(names), help=f"{text} [default: {names[0]}]")


def stacked(*decorators: Decorator) -> Callable[[_F], _F]:
    """Join decorators into one, in the order in which help lists them."""

    def apply(function: _F) -> _F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def given(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    return {name: options[name] for name in names if options.get(name) is not None}


class Command(click.Command):
    """A command that says when it waits for the compiler, and takes ``--band LOW HIGH`` too."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for at in reversed([at + 1 for at, word in enumerate(args) if word == "--band"]):
            with suppress(SparseKronError):
                if len(frequencies(band := ",".join(args[at : at + 2]))) == 2:
                    args = [*args[:at], band, *args[at + 2 :]]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        from ..base import on_compiling

        message = "compiling the kernels; later runs load them from the cache"
        with on_compiling(lambda: click.echo(message, err=True)):
            return super().invoke(ctx)
