"""Find the tables of a MATPOWER case in a MAT-file: of version 5 to 7.3, or Octave's text."""

import io
import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ....base import (
    CASE_LIMIT,
    NESTING_LIMIT,
    Array,
    SparseKronError,
    check_size,
    listing,
    read_bytes,
)
from .matrices import FIELDS, CaseTables
from .octave_text import octave_variables

_HEADER_SIZE = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)


def mat_tables(path: Path) -> CaseTables:
    """Read the one structure that has `bus` and `branch`, or variables of those names."""
    data = read_bytes(path)
    is_text = not data.startswith(b"MATLAB")
    if is_text and not re.search(rb"[#%] name: ", data[:4096].replace(b"\0", b"")):
        raise SparseKronError(
            f"{path} is not a binary MAT-file of version 5 or later, nor Octave's text format. "
            "Save it with save('-v7', ...), or as a .m file with savecase."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader = _hdf5_variables if data.startswith(b"MATLAB 7.3") else _binary_variables
            variables = octave_variables(path) if is_text else reader(path, data)
    except SparseKronError:
        raise
    except Exception as error:  # SciPy and h5py signal damage with many types.
        raise SparseKronError(
            f"{path} is damaged or cut short ({error or type(error).__name__}). Save it again."
        ) from None
    structures = {"": variables} | {k: v for k, v in variables.items() if isinstance(v, dict)}
    cases = [name for name, fields in structures.items() if {"bus", "branch"} <= fields.keys()]
    if len(cases) > 1 and "mpc" not in cases:
        raise SparseKronError(
            f"{path} holds several cases ({listing(name or 'loose tables' for name in cases)}). "
            "Save one, or name it mpc."
        )
    fields = structures["mpc" if "mpc" in cases else next(iter(cases), "")]
    found = {name: _member(fields, name) for name in FIELDS}
    tables = {name: _matrix(path, name, v) for name, v in found.items() if v is not None}
    others = tuple(name for name, value in fields.items() if getattr(value, "size", 1))
    return CaseTables(tables, {}, others, _names(fields.get("bus_name")))


def _member(structure: Any, dotted: str) -> Any:
    for name in dotted.split("."):
        structure = structure.get(name) if isinstance(structure, dict) else None
    return structure


def _names(value: Any) -> list[str]:
    """Return the texts of a cell array or the rows of a character matrix."""
    cells = [np.ravel(cell) for cell in np.ravel(value)]
    if any(cell.size and cell.dtype.kind != "U" for cell in cells):
        return []
    return ["".join(cell.tolist()) for cell in cells]


def _matrix(path: Path, name: str, value: Any) -> Array:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        raise SparseKronError(f"{path}: {name} must be a matrix of real numbers.")
    return np.atleast_2d(array).astype(float)


def _binary_variables(path: Path, data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    order = "<" if data[_HEADER_SIZE - 2 : _HEADER_SIZE] == b"IM" else ">"
    _check_elements(path, memoryview(data)[_HEADER_SIZE:], order, 0, CASE_LIMIT)
    return _unpacked(loadmat(io.BytesIO(data)))


def _unpacked(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn SciPy's structures into dictionaries; those of an array are ``name(1)``, ``name(2)``."""
    found = {}
    for name, value in fields.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size:
            for at, record in enumerate(value.ravel()):
                label = name if value.size == 1 else f"{name}({at + 1})"
                found[label] = _unpacked({field: record[field] for field in value.dtype.names})
        else:
            found[name] = value
    return found


def _check_elements(path: Path, data: memoryview, order: str, depth: int, room: int) -> int:
    """Walk the file's tagged elements, since SciPy trusts their types, sizes and depth.

    Returns how many more bytes may be unpacked.
    """
    if depth > NESTING_LIMIT:
        raise SparseKronError(f"{path} nests deeper than the limit of {NESTING_LIMIT} levels.")
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # A small element, packed into its own tag.
            kind, size = kind & 0xFFFF, 0
        body = data[at + 8 : at + 8 + size]
        if len(body) < size or kind not in (*_DATA_TYPES, _MATRIX, _COMPRESSED):
            raise ValueError("an element has an impossible type or size")
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, room + 1))
            room -= len(body)
            check_size(path, CASE_LIMIT - room, CASE_LIMIT, unpacked=True)
        if kind == _MATRIX and size:
            _check_matrix(body, order)
        if kind in (_MATRIX, _COMPRESSED):
            room = _check_elements(path, body, order, depth + 1, room)
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    return room


def _check_matrix(body: memoryview, order: str) -> None:
    """Refuse a matrix whose class and dimensions promise more than it holds."""
    flags, _, _, length = struct.unpack_from(order + "4I", body, 8)
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    if kind > 15:  # Function handles and opaque objects have no dimensions here.
        return
    types, at = [], 0
    while at < len(body):
        tag, size = struct.unpack_from(order + "II", body, at)
        types.append(tag & 0xFFFF)
        at += 8 if tag >> 16 else 8 + size + -size % 8
    shape = np.frombuffer(body[24 : 24 + length], order + "i4").astype(float)
    parts = {4: 4, 5: 6 + is_complex}.get(kind, 4 + is_complex)
    holds_data = kind >= 4
    if (
        len(shape) < 2
        or (kind != 5 and shape.prod() > len(body))
        or (holds_data and (len(types) != parts or not set(types) <= set(_DATA_TYPES)))
    ):
        raise ValueError("a matrix does not match its description")


def _hdf5_variables(path: Path, data: bytes) -> dict[str, Any]:
    import h5py

    wanted = {"bus_name", *(part for name in FIELDS for part in name.split("."))}

    def members(group: Any, depth: int) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in group:
            if name[0] == "#" or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if isinstance(item, h5py.Group):
                found[name] = members(item, depth + 1) if depth < 3 else {}
            elif name in wanted or item.attrs.get("MATLAB_empty"):
                found[name] = value(item, cells=name == "bus_name")
            else:
                found[name] = None
        return found

    def value(item: Any, cells: bool) -> Any:
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if item.external or item.is_virtual:
            return None
        check_size(path, item.nbytes, CASE_LIMIT, unpacked=True)
        matrix = np.transpose(item[()])  # MATLAB stores columns first.
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in matrix])
        if cells and h5py.check_ref_dtype(item.dtype):
            return np.fromiter((value(file[cell], False) for cell in matrix.ravel()), object)
        return matrix

    with h5py.File(io.BytesIO(data), "r") as file:
        return members(file, 0)
