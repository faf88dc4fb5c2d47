"""Find the header and the rows of a CSV table, among titles, comments and blank lines."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ....base import CASE_LIMIT, HEADER_LIMIT, PathLike, SparseKronError, clean, read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
# A spreadsheet's error value is a faulty cell, and no comment. Quotes make a name of "#1".
_COMMENT = re.compile(r'\n[ \xa0]*+(?:#(?!N/A|NAME\?|[A-Z/0]+!)|%|//|"# [^"\n]*").*')
_NUMBER = re.compile(r"""(?<![^\s,;|"'])[+-]?\.?[0-9][0-9.eE+-]*+(?![^\s,;|"'])""")
_LONGEST_PART = 1 << 18


@dataclass(frozen=True)
class Table:
    """A CSV file, split as far as its header.

    Attributes:
        body: The text below the header, in blocks of whole lines.
        body_line: The number of the body's first line.
    """

    path: Path
    header: tuple[str, ...]
    header_line: int
    delimiter: str
    body: list[str]
    body_line: int
    guessed: bool

    @property
    def width(self) -> int:
        """The number of columns, up to the last that has a heading."""
        return max(at for at, name in enumerate(self.header) if name) + 1

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line of the body, with its number."""
        return enumerate(_lines(self.body), self.body_line)

    def below(self, line: int) -> "Table":
        """Return the table without its lines up to and including `line`."""
        body, count = list(self.body), line + 1 - self.body_line
        while body and body[0].count("\n") < count:
            count -= body.pop(0).count("\n")
        body[:1] = [block.split("\n", count)[-1] for block in body[:1]]
        return replace(self, body=body, body_line=line + 1)

    def parts(self) -> Iterator["Table"]:
        """Yield the table in parts of one block, so that a long one is never split all at once."""
        line, text = self.body_line, ""
        for at, block in enumerate(self.body, 1):
            text += block
            # A quoted cell may run on over the end of a block.
            if text.count('"') % 2 == 0 or len(text) > _LONGEST_PART or at == len(self.body):
                yield replace(self, body=[text], body_line=line)
                line, text = line + text.count("\n"), ""


class _Header(NamedTuple):
    line: int
    cells: list[str]
    delimiter: str
    commented: bool


def _lines(blocks: Iterable[str]) -> Iterator[str]:
    return (line for block in blocks if block for line in block.removesuffix("\n").split("\n"))


def is_comment(line: str) -> bool:
    """Say whether a line begins with ``#``, ``%`` or ``//``."""
    return bool(_COMMENT.match("\n" + line))


def without_comments(text: str) -> str:
    """Blank the lines that are comments."""
    if "#" in text or "%" in text or "/" in text:
        return _COMMENT.sub("\n", "\n" + text)[1:]
    return text


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, less any comment mark; none if it is not CSV."""
    try:
        return [clean(cell) for cell in next(_split([line.lstrip("#%/ ")], delimiter))]
    except csv.Error:
        return []


def read_table(
    path: PathLike, is_header: Callable[[list[str]], bool], expected: str, limit: int = CASE_LIMIT
) -> Table:
    """Find a table's header and delimiter: a line above the numbers that `is_header` accepts.

    A title or a comment may pass for a header too. It gives way to a line with a delimiter other
    than spaces, then to one that is no comment, then to one as wide as the first row.

    Args:
        expected: The header that is wanted, in words, for the message when there is none.
    """
    text = read_text(path, limit)
    delimiters: Sequence[str] = _DELIMITERS
    filled = (pair for pair in enumerate(_lines(text.blocks), 1) if pair[1].strip(' \t,;|"'))
    first, row, headers = "", "", list[_Header]()
    for number, line in islice(filled, HEADER_LIMIT):
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line.lstrip(), re.IGNORECASE):
            delimiters = [declared[1]] if declared[1] != '"' else delimiters
            continue
        first = first or f" Line {number} reads {line[:80]!r}."
        splits = (
            _Header(number, split_line(line, delimiter), delimiter, is_comment(line))
            for delimiter in delimiters
            if delimiter != " " or not re.search("[,;\t|]", line)
        )
        if header := next((split for split in splits if is_header(split.cells)), None):
            headers.append(header)
        elif headers and not is_comment(line) and len(_NUMBER.findall(line)) > 1:
            row = line
            break
    if not headers:
        raise SparseKronError(f"{path} has no header row with {expected}.{first}")

    def rank(header: _Header) -> tuple[bool, ...]:
        fits = len(header.cells) == len(split_line(row, header.delimiter))
        return header.delimiter != " ", not header.commented, fits

    number, cells, delimiter, _ = max(headers, key=rank)
    whole = Table(Path(path), tuple(cells), number, delimiter, text.blocks, 1, text.guessed)
    return whole.below(number)


def _split(lines: Iterable[str], delimiter: str) -> Any:
    trimmed = (line.replace("\t", " ").strip() if delimiter == " " else line for line in lines)
    return csv.reader((line + "\n" for line in trimmed), delimiter=delimiter, skipinitialspace=True)


def rows(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, as many as the header has.

    Blank rows, comments and repeats of the header are skipped.
    """
    width, named = len(table.header), table.width
    lines = list(_lines(map(without_comments, table.body)))
    reader = _split(lines, table.delimiter)
    line = table.body_line
    try:
        for raw in reader:
            cells = [clean(cell) for cell in raw]
            start, line = line, table.body_line + reader.line_num
            if line - start > 1 and '"' not in lines[reader.line_num - 1]:
                raise SparseKronError(f"{table.path}, line {start}: a quote is never closed.")
            if not any(cells) or tuple(cells) == table.header:
                continue
            if is_comment(cells[0]) and (len(cells) < named or not any(cells[1:])):
                continue  # A spreadsheet has put it in quotes.
            if any(cells[named:]):
                hint = " Decimal commas need semicolons between the cells."
                raise SparseKronError(
                    f"{table.path}, line {start}: the row has more cells than the header, which "
                    f"has {named}.{hint if table.delimiter == ',' else ''}"
                )
            yield start, (cells + [""] * width)[:width]
    except csv.Error as error:
        raise SparseKronError(f"{table.path}, line {line}: not a row of CSV ({error}).") from None
