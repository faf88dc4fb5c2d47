"""Split MATLAB source into statements, without its comments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ....base import NESTING_LIMIT

CONTINUED = "\r"
"""Stands for ``...`` and its line end: white space to the parser, and a line to the count."""

_INSIDE = re.compile(r"""[%#'"\[\](){}]|\.\.\.""")
_OUTSIDE = re.compile(r"""[%#'"\[\](){};,\n]|\.\.\.""")
QUOTED = re.compile(r"'(?:[^'\n]|'')*+'" r'|"(?:[^"\n]|"")*+"')
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_CLOSER = {"[": "]", "(": ")", "{": "}"}
_TYPOGRAPHY = str.maketrans("\xa0\u2212\u2018\u2019\u201c\u201d\f\v", " -''\"\"  ")


class ScriptError(Exception):
    """What is wrong with a statement, and the line where it is."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(line, reason)
        self.line, self.reason = line, reason


@dataclass(frozen=True)
class Statement:
    """One statement, and the line on which it starts."""

    line: int
    text: str


def count_lines(text: str, start: int = 0, end: int | None = None) -> int:
    """Count the line ends in part of a statement."""
    return text.count("\n", start, end) + text.count(CONTINUED, start, end)


def statements(source: str) -> Iterator[Statement]:
    """Yield the statements. A bracket holds a statement together over several lines."""
    source = _without_block_comments(source if source.isascii() else source.translate(_TYPOGRAPHY))
    source += "\n"
    pieces: list[str] = []
    opened: list[int] = []
    at, line = 0, 1

    def fault(position: int, reason: str) -> ScriptError:
        return ScriptError(source.count("\n", 0, position) + 1, reason)

    while found := (_INSIDE if opened else _OUTSIDE).search(source, at):
        start, mark = found.start(), found[0]
        pieces.append(source[at:start])
        at = found.end()
        if mark in ("%", "#"):
            at = source.index("\n", start)
        elif mark == "...":
            at = source.index("\n", start) + 1
            pieces.append(CONTINUED)
        elif mark == '"' or (mark == "'" and not _is_transpose(source, start)):
            if not (string := QUOTED.match(source, start)):
                raise fault(start, "a quote is never closed")
            at = string.end()
            pieces.append(string[0])
        elif mark in ";,\n":
            text, pieces = "".join(pieces), []
            if trimmed := text.strip():
                yield Statement(line + count_lines(text, 0, text.index(trimmed[0])), trimmed)
            line += count_lines(text) + (mark == "\n")
        else:
            pieces.append(mark)
            if mark in _CLOSER:
                opened.append(start)
                if len(opened) > NESTING_LIMIT:
                    raise fault(start, f"brackets nest deeper than the limit of {NESTING_LIMIT}")
            elif mark != "'" and not (opened and _CLOSER[source[opened.pop()]] == mark):
                raise fault(start, f"this {mark} matches no open bracket")
    if opened:
        raise fault(opened[0], f"this {source[opened[0]]} is never closed; is the file cut short?")
    if "".join(pieces).strip():
        raise ScriptError(line, "the file ends in the middle of a statement; is it cut short?")


def _is_transpose(source: str, at: int) -> bool:
    return at > 0 and (source[at - 1].isalnum() or source[at - 1] in "_.)]}'")


def _without_block_comments(source: str) -> str:
    """Blank the lines from ``%{`` to ``%}``, which may nest."""
    pieces, depth, at = [], 0, 0
    for found in _BLOCK_COMMENT.finditer(source) if "%{" in source or "#{" in source else ():
        if found[1] == "{":
            if not depth:
                pieces.append(source[at : found.start()])
                at = found.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces.append("\n" * source.count("\n", at, found.end()))
                at = found.end()
    if depth:
        raise ScriptError(source.count("\n", 0, at) + 1, "a block comment is never closed")
    return "".join([*pieces, source[at:]])
