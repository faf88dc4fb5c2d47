"""Split a line into parameters as the engine does: enough to tell what a command would do."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from .....base import SparseKronError, suggestion

DECIMAL_COMMA = "OpenDSS takes a comma between digits for a separator, not a decimal mark"

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = "|".join(rf"\{left}[^\{right}]*+\{right}?+" for left, right in _QUOTES.items())
_BARE = r"(?:[^ \t,=!/]++|/(?!/))*+"
_NAMED = rf"((?>{_QUOTED}|{_BARE}))[ \t]*=[ \t]*(?:({_QUOTED})|({_BARE})[ \t]*)"
_PARAMETER = re.compile(rf"(?:{_NAMED}|({_QUOTED}|{_BARE})[ \t]*)[,=]?[ \t]*")
_DOUBLED = re.compile(r'(?<![^\s=,(\[])""?([^"\s=,][^"]*)""?(?![^\s,)\]])')
_MAY_BE_EMPTY = re.compile(r"""\"\"|''|\[\]|\(\)|[=,][ \t]*,""")
_COMMA_IN_NUMBER = re.compile(r"\d,\d+(?!\S)")


class Parameter(NamedTuple):
    """``name=value``, or a value alone."""

    name: str
    """In lower case, and perhaps abbreviated or empty."""
    written: str
    """The value, with its quotes."""
    end: int
    """Where the next parameter starts in the line."""

    @property
    def value(self) -> str:
        """The value without its quotes."""
        return _unquoted(self.written)


def _unquoted(token: str) -> str:
    return token[1:].removesuffix(_QUOTES[token[0]]) if token[:1] in _QUOTES else token


def quoted(value: str) -> str:
    """Spell a value so that the engine takes it for one token."""
    for left, right in _QUOTES.items():
        if right not in value:
            return left + value + right
    raise SparseKronError(f"{value!r} has every kind of quote in it. Give it a plainer name.")


def tidy(line: str) -> str:
    """Trim a line, and give ``""a value""`` the single quotes that were meant."""
    line = line.replace("\xa0", " ").strip().lstrip("\ufeff")
    return _DOUBLED.sub(r'"\1"', line) if '""' in line else line


def pitfall(line: str) -> str:
    """Say how the engine reads a line otherwise than its author probably meant, if it does."""
    if not (_MAY_BE_EMPTY.search(line) or _COMMA_IN_NUMBER.search(line)):
        return ""
    found = list(parameters(line))
    for first, second in pairwise(found):
        joined = line[: second.end].rstrip().endswith(f"{first.written},{second.written}")
        if joined and first.name and (first.written.lstrip("+-") + second.written).isdigit():
            return DECIMAL_COMMA
    stop = parameter_at(line, found[-1].end if found else 0)
    if "=" in re.split("!|//", line[stop.end :])[0]:
        return "OpenDSS ignores the rest of a line after an empty value"
    return ""


def parameter_at(line: str, start: int) -> Parameter:
    """Return the parameter that starts at a place; at a comment or the end, its value is empty."""
    match = _PARAMETER.match(line, start)
    assert match is not None
    name, in_quotes, bare, alone = match.groups("")
    return Parameter(_unquoted(name).lower(), in_quotes or bare or alone, match.end())


def parameters(line: str, start: int = 0) -> Iterator[Parameter]:
    """Yield the parameters up to the first empty value, where the engine stops too."""
    while (parameter := parameter_at(line, start)).value:
        yield parameter
        start = parameter.end


def full_name(word: str, known: Sequence[str], kind: str) -> str:
    """Return the name that a word abbreviates: itself, or else the first that starts with it."""
    if word in known:
        return word
    for name in known:
        if name.startswith(word):
            return name
    raise SparseKronError(f"OpenDSS has no {kind} {word[:60]!r}.{suggestion(word[:60], known)}")


def by_full_name(
    found: Iterable[Parameter], known: Sequence[str], kind: str
) -> Iterator[Parameter]:
    """Name each parameter in full. One without a name follows the one before it in `known`."""
    at = -1
    for parameter in found:
        at = known.index(full_name(parameter.name, known, kind)) if parameter.name else at + 1
        if at >= len(known):
            raise SparseKronError(f"{parameter.written} is one value too many. Name its {kind}.")
        yield parameter._replace(name=known[at])
