"""Make the flags of a command from the declarations of its options."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import click

from ..base import SparseKronError, hertz
from ..options import SWITCH, Option, words


def flag_of(option: Option) -> click.Option:
    """Return the flag of an option."""
    kind = option.type
    if kind is SWITCH:
        return click.Option([option.flag], is_flag=True, default=option.unset, help=option.help)
    return click.Option(
        [option.flag],
        type=click.Choice(kind.choices) if kind.choices else str,
        metavar=kind.metavar,
        multiple=kind.repeats,
        callback=partial(_read, option),
        help=f"{option.help} [default: {kind.default}]" if kind.default else option.help,
    )


def _read(option: Option, _context: click.Context, _flag: click.Parameter, typed: Any) -> Any:
    """Read the text of a flag, or add up the texts of one that is repeated."""
    kind, total = option.type, None
    for text in typed if kind.repeats else [typed] * (typed is not None):
        value = words(text) if kind.splits else [text]
        try:
            if value:
                value = kind.read(option.flag, value[0] if len(value) == 1 else value)
        except SparseKronError as error:
            raise click.UsageError(str(error)) from None
        total = value if total is None else _joined(total, value, once=kind.splits)
    return total


def _joined(first: Any, second: Any, *, once: bool) -> Any:
    """Join two lists, or two tables by port. A word such as "steady" replaces what came before."""
    first, second = ([value] if isinstance(value, float) else value for value in (first, second))
    if {type(first), type(second)} == {list, dict}:
        raise click.BadParameter("name the port of every value, or of none.")
    if isinstance(first, str) or isinstance(second, str):
        return second
    if isinstance(first, dict):
        return first | second
    return first + [item for item in second if not (once and item in first)]


def pop_settings(options: Sequence[Option], values: dict[str, Any]) -> dict[str, Any]:
    """Take the options' values out of those that click parsed, and return the ones that were given.

    Options that share a flag, as the bands of a truncation and of a scan do, each get its value.
    """
    names = {option.flag: str(flag_of(option).name) for option in options}
    typed = {flag: values.pop(name) for flag, name in names.items()}
    return {
        option.key: value
        for option in options
        if (value := typed[option.flag]) is not None and value is not option.unset
    }


class Command(click.Command):
    """A command that says when it waits for the compiler, and takes ``--band LOW HIGH`` too."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for at in reversed([at + 1 for at, word in enumerate(args) if word == "--band"]):
            with suppress(SparseKronError, ValueError):
                low, high = map(hertz, args[at : at + 2])
                args = [*args[:at], f"{low!r},{high!r}", *args[at + 2 :]]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        from ..base import on_compiling

        message = "compiling the kernels; later runs load them from the cache"
        with on_compiling(lambda: click.echo(message, err=True)):
            return super().invoke(ctx)
