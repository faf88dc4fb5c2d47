"""Find the tables of a MATPOWER case in a binary MAT-file, of version 5 to 7.3."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ...base import (
    CASE_LIMIT,
    NESTING_LIMIT,
    Array,
    SparseKronError,
    check_size,
    listing,
    read_bytes,
)
from .columns import USED_COLUMNS, CaseTables

_FIELDS = ("baseMVA", *USED_COLUMNS)
_HEADER_SIZE = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)


def mat_tables(path: Path) -> CaseTables:
    """Read the one structure that has `bus` and `branch`, or variables of those names."""
    data = read_bytes(path)
    if not data.startswith(b"MATLAB"):
        raise SparseKronError(
            f"{path} is not a binary MAT-file of version 5 or later. Save it with "
            "save('-v7', ...), or as a .m file with savecase."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader = _hdf5_structures if data.startswith(b"MATLAB 7.3") else _structures
            structures = reader(path, data)
    except SparseKronError:
        raise
    except Exception as error:  # SciPy and h5py signal damage with many types.
        raise SparseKronError(
            f"{path} is damaged or cut short ({error or type(error).__name__}). Save it again."
        ) from None
    cases = [name for name, fields in structures.items() if {"bus", "branch"} <= fields.keys()]
    if len(cases) > 1 and "mpc" not in cases:
        raise SparseKronError(
            f"{path} holds several cases ({listing(name or 'loose tables' for name in cases)}). "
            "Save one, or name it mpc."
        )
    fields = structures["mpc" if "mpc" in cases else next(iter(cases), "")]
    tables = {name: _matrix(path, name, fields[name]) for name in _FIELDS if name in fields}
    others = tuple(name for name, value in fields.items() if getattr(value, "size", 1))
    return CaseTables(tables, {}, others)


def _matrix(path: Path, name: str, value: Any) -> Array:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        raise SparseKronError(f"{path}: {name} must be a matrix of real numbers.")
    return np.atleast_2d(array).astype(float)


def _structures(path: Path, data: bytes) -> dict[str, dict[str, Any]]:
    """Return the fields of each structure; the loose variables are under the empty name."""
    from scipy.io import loadmat

    order = "<" if data[_HEADER_SIZE - 2 : _HEADER_SIZE] == b"IM" else ">"
    _check_elements(path, memoryview(data)[_HEADER_SIZE:], order, 0, CASE_LIMIT)
    variables = loadmat(io.BytesIO(data))
    structures = {"": variables}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size:
            for at, record in enumerate(value.ravel()):
                label = name if value.size == 1 else f"{name}({at + 1})"
                structures[label] = {field: record[field] for field in value.dtype.names}
    return structures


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


def _hdf5_structures(path: Path, data: bytes) -> dict[str, dict[str, Any]]:
    import h5py

    def members(group: Any) -> dict[str, Any]:
        inside = (
            name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)
        )
        return {name: group[name] for name in inside}

    def value(name: str, item: Any) -> Any:
        if not isinstance(item, h5py.Dataset):
            return None
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if name not in _FIELDS or item.external or item.is_virtual:
            return None
        check_size(path, item.nbytes, CASE_LIMIT, unpacked=True)
        return np.transpose(item[()])  # MATLAB stores columns first.

    with h5py.File(io.BytesIO(data), "r") as file:
        groups = {
            name: item for name, item in members(file).items() if isinstance(item, h5py.Group)
        }
        return {
            label: {name: value(name, item) for name, item in members(group).items()}
            for label, group in ({"": file} | groups).items()
        }
