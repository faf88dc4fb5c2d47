"""A circuit's matrices B, R and L: how they are checked, and split into a network's fields."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base import FloatArray, IntArray, Sparse, listing
from .labels import GROUND_INDEX

EDGE_VALUES = ("resistance", "inductance", "capacitance", "ratio")
MUTUALS = ("mutual_resistance", "mutual_inductance")
_ROUNDING = 1e-12


def matrix_fields(incidence: Sparse, resistance: Sparse, inductance: Sparse) -> dict[str, Any]:
    """Return the fields of a network for sparse B, and symmetric sparse R and L."""
    fields = incidence_fields(incidence)
    for name, matrix in (("resistance", resistance), ("inductance", inductance)):
        fields[name], fields[f"mutual_{name}"] = matrix.diagonal(), off_diagonal(matrix)
    return fields


def incidence_fields(incidence: Sparse) -> dict[str, Any]:
    """Split B into `ends`, `ratio` and `links`.

    An edge's to end is its first entry of -1, and its from end the first of +1, or else any other.
    """
    matrix = sp.csc_array(incidence, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries, count = matrix.tocoo(), matrix.shape[1]
    ends, ratio = np.full((count, 2), GROUND_INDEX), np.ones(count)
    left = np.ones(entries.nnz, bool)
    for side, fits in ((1, entries.data == -1), (0, entries.data == 1), (0, left)):
        candidates = np.flatnonzero(fits & left & (ends[entries.col, side] == GROUND_INDEX))
        edges, first = np.unique(entries.col[candidates], return_index=True)
        taken = candidates[first]
        ends[edges, side], left[taken] = entries.row[taken], False
        if side == 0:
            ratio[edges] = 1 / entries.data[taken]
    links = sp.coo_array((entries.data[left], (entries.row[left], entries.col[left])), matrix.shape)
    return {"ends": ends, "ratio": ratio, "links": links}


def off_diagonal(matrix: Sparse) -> Sparse:
    """Return a matrix without its diagonal, made exactly symmetric."""
    upper = sp.triu(matrix + matrix.T, 1, format="csr") / 2
    upper.eliminate_zeros()
    return sp.coo_array(upper + upper.T)


def with_diagonal(mutual: Sparse, diagonal: FloatArray) -> Sparse:
    """Return R or L whole, from its mutual terms and each edge's own value."""
    places = np.arange(len(diagonal) + 1, dtype=np.int32)
    matrix = sp.csr_array((diagonal.copy(), places[:-1].copy(), places), mutual.shape)
    matrix.eliminate_zeros()
    return matrix + mutual.tocsr() if mutual.nnz else matrix


def incidence_matrix(ends: IntArray, gain: FloatArray, size: int) -> Sparse:
    """Put each edge's two gains in the rows of its ends, leaving out ends outside 0..size."""
    live = (ends >= 0) & (ends < size)
    starts = np.concatenate([[0], np.cumsum(live.sum(axis=1))])
    matrix = sp.csc_array((gain[live], ends[live], starts), shape=(size, len(ends))).tocsr()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def is_matrix(value: Any) -> bool:
    """Say whether a user gave a matrix, rather than one value or a value for each edge."""
    try:
        return bool(sp.issparse(value) and value.ndim == 2) or np.ndim(value) == 2
    except ValueError:
        return False


def per_edge(name: str, value: Any, count: int, faults: list[str]) -> FloatArray:
    """Return one value for each edge; after a fault, a stand-in that lets the other checks run."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, np.float64)
    except (TypeError, ValueError):
        faults.append(f"{name} must be real numbers.")
        return np.ones(count)
    if array.ndim == 0:
        return np.full(count, array)
    if array.shape != (count,):
        size = f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        faults.append(f"{name} has {size}, but there are {count} edges.")
        return np.ones(count)
    return array


def real_matrix(name: str, value: Any, faults: list[str]) -> Sparse | None:
    """Return a dense or sparse matrix of finite, real numbers as a sparse one."""
    try:
        matrix = value if sp.issparse(value) else np.asarray(value)
        if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
            raise TypeError
    except (TypeError, ValueError):
        faults.append(f"{name} must be a matrix of real numbers, dense or sparse.")
        return None
    matrix = sp.coo_array(matrix, dtype=float, copy=True)
    if (bad := ~np.isfinite(matrix.data)).any():
        faults.append(f"{name} is NaN or infinite at {_places(matrix, bad)}.")
        return None
    return matrix


def symmetric_matrix(name: str, value: Any, count: int, faults: list[str]) -> Sparse:
    """Return a matrix on the edges; after a fault, a stand-in that lets the other checks run."""
    matrix = real_matrix(name, value, faults)
    if matrix is not None and matrix.shape != (count, count):
        faults.append(f"{name} has shape {matrix.shape}, but there are {count} edges.")
    elif matrix is not None:
        excess = sp.triu(abs(matrix - matrix.T) - _ROUNDING * abs(matrix), format="coo")
        if not (excess.data > 0).any():
            return matrix
        faults.append(
            f"{name} is not symmetric: edges {_places(excess, excess.data > 0)} have one value in "
            "one direction and another in the other."
        )
    return sp.eye_array(count)


def mutual_matrix(name: str, value: Any, count: int, faults: list[str]) -> Sparse:
    """Return the matrix of ``{(edge, edge): value}``; a pair needs one of its two directions."""
    nothing = sp.coo_array((count, count))
    if value is None:
        return nothing
    before = len(faults)
    if not sp.issparse(value):
        value = _from_pairs(name, value, count, faults)
    matrix = symmetric_matrix(name, value, count, faults) if len(faults) == before else nothing
    if len(faults) > before:
        return nothing
    if len(own := np.flatnonzero(matrix.diagonal())):
        faults.append(
            f"{name} couples edge {listing(own)} to itself; an edge's own value belongs in "
            f"{name.removeprefix('mutual_')}."
        )
    return off_diagonal(matrix)


def _from_pairs(name: str, pairs: Any, count: int, faults: list[str]) -> Sparse | None:
    if not isinstance(pairs, Mapping) or not all(
        isinstance(key, tuple) and len(key) == 2 and all(isinstance(at, Integral) for at in key)
        for key in pairs
    ):
        faults.append(f"{name} must be {{(edge, edge): value}}, with edges by their number.")
    elif unknown := [at for key in pairs for at in key if not 0 <= at < count]:
        faults.append(
            f"{name} names edge {listing(dict.fromkeys(unknown))}, but the edges are 0 to "
            f"{count - 1}."
        )
    elif not all(isinstance(value, Real) for value in pairs.values()):
        faults.append(f"{name} must hold real numbers.")
    else:
        both = {key[::-1]: value for key, value in pairs.items()} | dict(pairs)
        places = np.array(list(both), np.int64).reshape(-1, 2)
        return sp.coo_array((np.array(list(both.values()), float), places.T), (count, count))
    return None


def coupling_faults(inductance: FloatArray, mutual: Sparse) -> list[str]:
    """Refuse a mutual inductance above the geometric mean of its two edges' own."""
    first, second = inductance[mutual.row], inductance[mutual.col]
    limit = np.sqrt(np.abs(first * second))
    bad = (np.abs(mutual.data) > limit * (1 + _ROUNDING)) & (first >= 0) & (second >= 0)
    bad &= mutual.row < mutual.col
    if not bad.any():
        return []
    with np.errstate(divide="ignore"):
        worst = (np.abs(mutual.data[bad]) / limit[bad]).max()
    return [
        f"the coupling coefficient M/sqrt(L1 L2) is above 1, up to {worst:.6g}, between edges "
        f"{_places(mutual, bad)}. Lower the mutual inductance, or raise the edges' own."
    ]


def restricted(matrix: Sparse, rows: Any, columns: Any) -> Sparse:
    """Return the rows and columns of a COO matrix that two masks mark."""
    kept = rows[matrix.row] & columns[matrix.col]
    places = (np.cumsum(rows)[matrix.row[kept]] - 1, np.cumsum(columns)[matrix.col[kept]] - 1)
    return sp.coo_array((matrix.data[kept], places), (int(rows.sum()), int(columns.sum())))


def _places(matrix: Sparse, which: Any) -> str:
    return listing(zip(matrix.row[which].tolist(), matrix.col[which].tolist(), strict=True))
