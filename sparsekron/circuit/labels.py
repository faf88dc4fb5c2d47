"""Node labels, the conductors that they name, and their translation to indices."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from enum import Enum
from typing import Any

import numpy as np

from ..base import ComplexArray, IntArray, SparseKronError, listing, suggestion


class _Ground(Enum):
    GROUND = "ground"

    def __repr__(self) -> str:
        return "GROUND"

    __str__ = __repr__


GROUND = _Ground.GROUND
"""The label of the node that is held at 0 V and has no port."""
GROUND_INDEX = -1
"""Ground's index, so an array with one extra entry at its end can be indexed by edge ends."""
SEQUENCES = ("zero", "positive", "negative")


def plain(label: Any) -> Hashable:
    """Turn a NumPy scalar into the Python value that prints and saves cleanly."""
    return label.item() if isinstance(label, np.generic) else label  # type: ignore[no-any-return]


def label_list(name: str, labels: Any) -> list[Hashable]:
    """Return an argument that should be a list of labels as one."""
    if isinstance(labels, np.ndarray):
        labels = labels.tolist()
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        raise SparseKronError(f"{name} must be a list of node labels, not {labels!r}.")
    found = [plain(label) for label in labels]
    try:
        hash(tuple(found))
    except TypeError:
        raise SparseKronError(f"{name} must hold hashable labels, such as ids or names.") from None
    return found


def bus_and_conductor(label: Hashable) -> tuple[Hashable, int]:
    """Split a label such as ``"632.1"`` into its bus and conductor. Any other has conductor 0.

    Conductors 1 to 3 are the phases, and those above are neutrals.
    """
    if isinstance(label, str):
        bus, dot, conductor = label.rpartition(".")
        if bus and dot and conductor.isascii() and conductor.isdigit():
            return bus, int(conductor)
    return label, 0


def with_conductors(labels: Iterable[Hashable], known: Iterable[Hashable]) -> list[Hashable]:
    """Replace each bus among `labels` by its `known` nodes: "632", or 632, by "632.1", ..."""
    known, labels = dict.fromkeys(known), list(labels)
    if all(label in known for label in labels):
        return labels
    meant: dict[Hashable, list[Hashable]] = {}
    for node, (bus, conductor) in sorted(
        ((node, bus_and_conductor(node)) for node in known), key=lambda pair: pair[1][1]
    ):
        if conductor:
            meant.setdefault(str(bus).lower(), []).append(node)
            meant[str(node).lower()] = [node]
    return [
        node
        for label in labels
        for node in ([label] if label in known else meant.get(str(label).lower(), [label]))
    ]


def sequence_phasors(sequence: str, conductors: IntArray) -> ComplexArray:
    """Return a sequence's unit phasor on each conductor: 1 on the first phase, 0 on a neutral."""
    turns = SEQUENCES.index(sequence) * (conductors - 1) % 3
    return np.where((conductors >= 1) & (conductors <= 3), np.exp(-2j * np.pi / 3 * turns), 0)


def index_edges(edges: Any, nodes: Any = None) -> tuple[tuple[Hashable, ...], IntArray]:
    """Return the node labels and the (E, 2) indices of the edges' ends.

    Nodes come in the order of `nodes`; the others follow, ascending if they are all integers,
    else in order of appearance.
    """
    if isinstance(edges, np.ndarray) and edges.dtype.kind in "iu" and nodes is None:
        if edges.ndim != 2 or edges.shape[1] != 2:
            raise SparseKronError(f"An array of edges must have shape (E, 2), not {edges.shape}.")
        labels, ends = np.unique(edges, return_inverse=True)
        return tuple(labels.tolist()), ends.reshape(-1, 2).astype(np.int64)
    try:
        rows = edges.tolist() if isinstance(edges, np.ndarray) else edges
        flat = label_list("edges", [end for tail, head in rows for end in (tail, head)])
    except (TypeError, ValueError):
        raise SparseKronError("edges must be (from, to) pairs or an (E, 2) array.") from None
    blank = [at // 2 for at, label in enumerate(flat) if label is None or label != label]
    if blank:
        raise SparseKronError(f"An end is NaN or None at edge {listing(dict.fromkeys(blank))}.")
    found: list[Any] = [label for label in dict.fromkeys(flat) if label is not GROUND]
    if all(isinstance(label, int) for label in found):
        found.sort()
    given = [] if nodes is None else label_list("nodes", nodes)
    ordered = tuple(label for label in dict.fromkeys(given + found) if label is not GROUND)
    index: dict[Hashable, int] = {label: at for at, label in enumerate(ordered)}
    index[GROUND] = GROUND_INDEX
    return ordered, np.array([index[label] for label in flat], np.int64).reshape(-1, 2)


def index_ports(nodes: Sequence[Hashable], boundary: list[Hashable], faults: list[str]) -> IntArray:
    """Return the index of each node of the boundary, and add to `faults` what is wrong with it."""
    wanted = Counter(boundary)
    index = {label: at for at, label in enumerate(nodes) if label in wanted}
    if not boundary:
        faults.append("there is no boundary; name at least one node to keep as a port.")
    if wanted.pop(GROUND, 0):
        faults.append("GROUND cannot be in the boundary; it is held at 0 V and has no port.")
    if unknown := [label for label in wanted if label not in index]:
        hint = suggestion(unknown[0], (label for label in nodes if isinstance(label, str)))
        faults.append(f"the boundary names unknown node {listing(map(repr, unknown))}.{hint}")
    if repeated := [label for label, count in wanted.items() if count > 1]:
        faults.append(f"the boundary repeats node {listing(map(repr, repeated))}.")
    return np.array([index[label] for label in boundary if label in index], np.int64)
