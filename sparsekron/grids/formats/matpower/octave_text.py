"""The text format that Octave's ``save`` writes by default, whatever the file is called.

Each value is a block that opens with ``# name:`` and ``# type:``. The members of a structure or
cell array are the blocks that follow it.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....base import CASE_LIMIT, NESTING_LIMIT, Array, check_size, read_text

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_SIZE = re.compile(r"^[#%] (\w+): *([0-9]+)\n(?:(?<=ndims: [0-9]\n)(.*)\n)?", re.MULTILINE)
_ROW = re.compile(r"^[#%] length: [0-9]+\n(.*)", re.MULTILINE)
_REAL = re.compile(r"(?:sparse )?(?:(?:float|bool|null_|u?int[0-9]+) ?)?(?:scalar|matrix)|bool")


def octave_variables(path: Path) -> dict[str, Any]:
    """Return the variables: dictionaries for structures, and arrays for all else."""
    text = re.sub(r"(?<! ) ++\n", "\n", read_text(path).content)
    parts = iter(_START.split(text)[1:])
    blocks = zip(parts, parts, parts, strict=True)
    return {name: _value(path, kind.strip(), body, blocks, 0) for name, kind, body in blocks}


def _value(
    path: Path, kind: str, body: str, blocks: Iterator[tuple[str, str, str]], depth: int
) -> Any:
    if depth > NESTING_LIMIT:
        raise ValueError(f"it nests deeper than the limit of {NESTING_LIMIT} levels")
    if kind == "lazy_index":  # What find returns; its numbers are the next block.
        _, kind, body = next(blocks)
    if kind.endswith("string"):
        return np.array(_ROW.findall(body), str)
    found = _SIZE.findall(body)
    sizes = {key: int(number) for key, number, _ in found}
    shape = [int(size) for _, _, line in found for size in line.split()]
    shape = shape or [sizes[key] for key in ("rows", "columns") if key in sizes]
    if _REAL.fullmatch(kind):
        check_size(path, 8 * math.prod(shape), CASE_LIMIT, unpacked=True)
        return _matrix(_SIZE.sub("", body), shape or [1, 1], sizes)
    # A function handle has members too: the names of its parents, or the values that it captured.
    cells = math.prod(shape) if shape and kind in ("cell", "function handle") else 0
    members = []
    for _ in range(sizes.get("length", cells)):
        if (block := next(blocks, None)) is None:
            raise ValueError(f"a {kind} lacks some of its members")
        members.append((block[0], _value(path, block[1].strip(), block[2], blocks, depth + 1)))
    if kind == "cell":
        return np.fromiter((value for _, value in members), object)
    if kind == "struct" and math.prod(shape) == 1:
        return {name: cell[0] for name, cell in members}
    return dict(members) if kind == "scalar struct" else np.array([None])


def _matrix(body: str, shape: list[int], sizes: dict[str, int]) -> Array:
    numbers = np.array(re.sub(r"\bNA\b", "NaN", body).split(), float)
    if "nnz" not in sizes:
        return numbers.reshape(shape, order="F" if "ndims" in sizes else "C")
    rows, columns, entries = numbers.reshape(sizes["nnz"], 3).T
    matrix = np.zeros(shape)
    matrix[rows.astype(int) - 1, columns.astype(int) - 1] = entries
    return matrix
