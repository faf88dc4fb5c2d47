"""Evaluate the arithmetic subset of MATLAB by recursive descent. Nothing is ever executed."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from ....base import NESTING_LIMIT, Array, IntArray
from . import values
from .statements import ScriptError, count_lines

WORK_LIMIT = 300_000_000
"""Numbers that one file may compute in all. A single token or statement counts as 300."""
STEP_COST = 300

NAME = r"[A-Za-z][A-Za-z0-9_]*+(?:\.[A-Za-z][A-Za-z0-9_]*+)*+"
_NUMBER = r"(?:[0-9]++(?:\.(?![*/^'])[0-9]*+)?|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?"
_TOKEN = re.compile(
    rf"(?P<space>[ \t\r]*+)(?:(?P<number>{_NUMBER})|(?P<name>{NAME})"
    r"|(?P<mark>\.[*/^']|[=~!<>]=|&&|\|\||.|\Z))",
    re.DOTALL,
)
_GAP = re.compile(r"[ \t\r\n;]*+")
_PLAIN_ROW = re.compile(
    r"(?:[0-9eE+\-. \t\r]++|(?:Inf|NaN)(?=[ \t\r,;\n\]])|,(?![ \t\r]*,))*+(?=[;\n\]])"
)
_ROW_ENDS = ("]", ";", "\n")
_PRECEDENCE = {"||": 1, "&&": 2, "|": 3, "&": 4, ":": 6, "+": 7, "-": 7}
_PRECEDENCE |= dict.fromkeys(("==", "~=", "!=", "<", "<=", ">", ">="), 5)
_PRECEDENCE |= dict.fromkeys(("*", "/", ".*", "./"), 8)


class LimitError(ScriptError):
    """A file that is past a limit. It is refused even where the statement would not matter."""


@dataclass
class Workspace:
    """The variables of a script. One that could not be worked out holds the reason."""

    variables: dict[str, Array | ScriptError] = field(default_factory=dict)
    work: int = 0

    def spend(self, amount: int, line: int) -> None:
        """Count work towards the limit."""
        self.work += amount + STEP_COST
        if self.work > WORK_LIMIT:
            raise LimitError(line, "the file computes more than the limit allows; simplify it")


class Expression:
    """A cursor on one expression. `row_lines` has the line of each row of the last matrix read."""

    def __init__(self, text: str, line: int, workspace: Workspace) -> None:
        self._text, self._line, self._workspace = text, line, workspace
        self._depth, self._in_brackets = 0, False
        self._ends: list[int] = []
        self.row_lines: list[int] = []
        self._move(0)

    def value(self) -> Array:
        """Evaluate the whole text."""
        with self._as_a_whole():
            return self._binary()

    def assigned(self, matrix: Array, value: Array) -> tuple[Array, IntArray]:
        """Set the part of `matrix` that the text selects; return the result and those columns."""
        with self._as_a_whole():
            indices = self._arguments(matrix)
        try:
            result = self._counted(values.assigned(matrix, indices, value))
        except ValueError as error:
            raise ScriptError(self._line, str(error)) from None
        return result, values.positions(indices[1], values.ELEMENT_LIMIT) + 1

    @contextmanager
    def _as_a_whole(self) -> Iterator[None]:
        """Refuse any text that the block leaves unread, and give an error its line."""
        try:
            with np.errstate(all="ignore"):
                yield
            if self._token:
                raise self._unexpected()
        except ValueError as error:
            raise ScriptError(self._here(), str(error)) from None

    def _here(self) -> int:
        return self._line + count_lines(self._text, 0, self._start)

    def _move(self, position: int) -> None:
        found = _TOKEN.match(self._text, position)
        assert found is not None
        assert found.lastgroup is not None
        self._kind, self._token = found.lastgroup, found[found.lastgroup]
        self._spaced, self._start, self._end = bool(found["space"]), found.end(1), found.end()
        self._workspace.spend(0, self._line)

    def _take(self, *marks: str) -> str:
        token = self._token if self._token in marks else ""
        if token:
            self._move(self._end)
        return token

    def _unexpected(self) -> ValueError:
        if not self._token or (self._in_brackets and self._token in _ROW_ENDS):
            return ValueError("the expression is incomplete")
        return ValueError(f"{self._token[:40]!r} is not plain arithmetic here")

    def _counted(self, value: Array) -> Array:
        self._workspace.spend(value.size, self._line)
        return value

    def _starts_element(self) -> bool:
        """Say whether the token starts a new element: ``[1 -2]`` has two, ``[1 - 2]`` one."""
        if not (self._in_brackets and self._spaced):
            return False
        glued = not self._text[self._end : self._end + 1].isspace()
        return self._token in ("(", "'") or (self._token in ("+", "-") and glued)

    def _binary(self, lowest: int = 1) -> Array:
        self._depth += 1
        if self._depth > 2 * NESTING_LIMIT:
            raise LimitError(self._here(), "the expression nests deeper than the limit")
        left = self._signed(self._power)
        while (rank := _PRECEDENCE.get(self._token, 0)) >= lowest and not self._starts_element():
            operator = self._take(self._token)
            right = self._binary(rank + 1)
            if operator != ":":
                left = values.combine(operator, left, right)
            elif self._take(":"):
                left = values.span(left, right, self._binary(rank + 1))
            else:
                left = values.span(left, values.scalar(1), right)
            self._counted(left)
        self._depth -= 1
        return left

    def _signed(self, operand: Callable[[], Array]) -> Array:
        signs = []
        while sign := self._take("+", "-", "~", "!"):
            signs.append(sign)
        value = operand()
        for sign in reversed(signs):
            value = self._counted(value == 0 if sign in "~!" else value * float(sign + "1"))
        return value

    def _power(self) -> Array:
        value = self._primary()
        while not self._starts_element() and (operator := self._take("^", ".^", "'", ".'")):
            if operator.endswith("'"):
                value = value.T
            else:
                value = self._counted(values.combine(operator, value, self._signed(self._primary)))
        return value

    def _primary(self) -> Array:
        token = self._token
        if self._kind == "number":
            self._take(token)
            return values.scalar(float(token.lower().replace("d", "e")))
        if self._kind == "name":
            self._take(token)
            return self._counted(self._named(token))
        if token == "[":
            return self._counted(self._matrix())
        if token != "(":
            raise self._unexpected()
        inner = self._arguments(None)
        if len(inner) != 1:
            raise ValueError("parentheses must hold one value")
        return inner[0]

    def _named(self, name: str) -> Array:
        indexed = self._token == "(" and not self._starts_element()
        known = self._workspace.variables.get(name)
        if isinstance(known, ScriptError):
            raise ScriptError(known.line, known.reason)
        if known is not None:
            return values.select(known, self._arguments(known)) if indexed else known
        if name == "end" and self._ends:
            return values.scalar(float(self._ends[-1]))
        if name in values.CONSTANTS and not indexed:
            return values.scalar(values.CONSTANTS[name])
        if name in values.FUNCTIONS and indexed:
            return values.call(name, self._arguments(None))
        raise ValueError(f"{name[:40]} is neither a number set above nor a supported function")

    def _arguments(self, matrix: Array | None) -> list[Array]:
        """Read a list in parentheses; if it indexes `matrix`, ``:`` and ``end`` refer to that."""
        if not self._take("("):
            raise self._unexpected()
        outer, self._in_brackets = self._in_brackets, False
        found: list[Array] = []
        while not found or self._take(","):
            if matrix is None:
                found.append(self._binary())
                continue
            alone = not found and not self._has_second_index()
            self._ends.append(matrix.size if alone else matrix.shape[min(len(found), 1)])
            everything = self._take(":")
            found.append(np.arange(1, self._ends[-1] + 1)[None] if everything else self._binary())
            self._ends.pop()
        self._in_brackets = outer
        if not self._take(")"):
            raise self._unexpected()
        return found

    def _has_second_index(self) -> bool:
        depth = 0
        for at in range(self._start, len(self._text)):
            mark = self._text[at]
            depth += (mark in "([") - (mark in ")]")
            if depth < 0 or (mark == "," and not depth):
                self._workspace.spend(at - self._start, self._line)
                return depth == 0
        return False

    def _matrix(self) -> Array:
        """Read a matrix row by row, and keep the line of each row."""
        outer, self._in_brackets = self._in_brackets, True
        self._workspace.spend(self._start, self._line)
        rows: list[Array] = []
        text, lines, size = self._text, list[int](), 0
        line, start, end = self._here(), self._start, self._end
        while (gap := _GAP.match(text, end)) and not text.startswith("]", gap.end()):
            line += count_lines(text, start, gap.end())
            start = gap.end()
            row, end = self._row(start)
            if not row.size:
                continue
            if rows and row.shape[1] != rows[0].shape[1]:
                raise ScriptError(
                    line,
                    f"this row has {row.shape[1]} numbers, but the first, on line {lines[0]}, "
                    f"has {rows[0].shape[1]}",
                )
            if (size := size + row.size) > values.ELEMENT_LIMIT:
                limit = f"the limit of {values.ELEMENT_LIMIT:,} numbers"
                raise LimitError(line, f"the table is past {limit}")
            rows.append(row)
            lines += [line] * len(row)
        self._in_brackets, self.row_lines = outer, lines
        self._move(text.index("]", end) + 1)
        return values.concatenate(rows, 0)

    def _row(self, start: int) -> tuple[Array, int]:
        """Return the row at a position, and where it ends. Bare numbers skip the tokeniser."""
        if plain := _PLAIN_ROW.match(self._text, start):
            with suppress(ValueError):  # Such as 1 - 2, or 1+2.
                return np.array([plain[0].replace(",", " ").split()], float), plain.end()
        self._move(start)
        parts = []
        while self._token not in _ROW_ENDS:
            parts.append(self._binary())
            if not (self._take(",") or self._spaced or self._token in _ROW_ENDS):
                raise self._unexpected()
        return values.concatenate(parts, 1), self._start
