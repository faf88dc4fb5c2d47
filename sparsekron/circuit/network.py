"""The circuit: series RLC edges with ratios, between ports, interior nodes and ground."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..base import (
    Array,
    BoolArray,
    FloatArray,
    IntArray,
    Note,
    Sparse,
    SparseKronError,
    block_inverse,
    check_number,
    frozen,
    listing,
    raise_faults,
)
from .griddata import GridData
from .labels import GROUND, index_edges, index_ports, label_list, with_conductors
from .matrices import (
    EDGE_VALUES,
    MUTUALS,
    coupling_faults,
    incidence_fields,
    incidence_matrix,
    is_matrix,
    mutual_matrix,
    off_diagonal,
    per_edge,
    real_matrix,
    symmetric_matrix,
    with_diagonal,
)


@dataclass(frozen=True, eq=False)
class Standby:
    """What a case has open or out of service: no part of its circuit, until `Close` connects it.

    Attributes:
        circuit: The edges that are left out. They join the network where labels are the same.
            Its notes are about them, and those of the kind "cannot_close" say why one is missing.
        is_open: Marks the edges of elements that are switched off. The others are in service, but
            in a dead island.
        base_kv: The base voltage of each node of `circuit`.
        open_ends: For each node at which a conductor ends open, the node that it closes onto.
        switches: For each of pandapower's switches at a branch: that branch's table and id, and
            the bus.
    """

    circuit: Network
    is_open: BoolArray
    base_kv: FloatArray
    open_ends: Mapping[Hashable, Hashable]
    switches: Mapping[int, tuple[str, int, Hashable]]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    """An immutable circuit. Each edge obeys ``ℓ f' + r f + u = v_from / τ - v_to``, ``C u' = f``.

    Args:
        edges: (from, to) labels, or an (E, 2) integer array. `GROUND` is a label.
        resistance: r for each edge, or one value for all (Ω).
        inductance: ℓ (H).
        boundary: The nodes that stay, in port order.
        capacitance: Series C (F); ``inf`` for none.
        ratio: τ of an ideal transformer at the from end.
        frequency: The nominal frequency (Hz).
        nodes: The order of the nodes, and any that no edge touches.
        mutual_resistance: ``{(edge, edge): value}``, by edge number (Ω). Edge j then adds
            ``value * f_j`` to the drop in edge k, and k the same to j.
        mutual_inductance: Likewise (H); positive where both currents aid each other's flux.
    """

    nodes: tuple[Hashable, ...]
    resistance: FloatArray
    inductance: FloatArray
    capacitance: FloatArray
    ratio: FloatArray
    ends: IntArray
    """(E, 2) indices into `nodes`; -1 is ground."""
    port_index: IntArray
    element_table: Array
    element_id: Array
    """Integers, or the names that a feeder gives its elements."""
    links: Sparse
    """Nodes by edges: the entries of B beyond each edge's two `ends`, such as a winding's turns."""
    mutual_resistance: Sparse
    """Edges by edges, symmetric, with nothing on the diagonal."""
    mutual_inductance: Sparse
    frequency: float | None = None
    notes: tuple[Note, ...] = ()
    grid: GridData | None = None
    """Bases and the operating point if the network was read from a grid, else None."""
    standby: Standby | None = None
    """None if the network is no grid, or was saved by a release that did not keep this."""

    def __init__(
        self,
        edges: Iterable[Sequence[Hashable]] | Array,
        resistance: ArrayLike,
        inductance: ArrayLike,
        boundary: Iterable[Hashable],
        *,
        capacitance: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
        frequency: float | None = None,
        nodes: Iterable[Hashable] | None = None,
        mutual_resistance: Mapping[tuple[int, int], float] | None = None,
        mutual_inductance: Mapping[tuple[int, int], float] | None = None,
    ) -> None:
        labels, ends = index_edges(edges, nodes)
        faults: list[str] = []
        given = (
            resistance,
            inductance,
            np.inf if capacitance is None else capacitance,
            1.0 if ratio is None else ratio,
        )
        values = {
            name: per_edge(name, value, len(ends), faults)
            for name, value in zip(EDGE_VALUES, given, strict=True)
        }
        for name, pairs in zip(MUTUALS, (mutual_resistance, mutual_inductance), strict=True):
            values[name] = mutual_matrix(name, pairs, len(ends), faults)
        _finish(self, faults, labels, boundary, ends=ends, frequency=frequency, **values)

    @classmethod
    def from_incidence(
        cls,
        incidence: Sparse,
        resistance: ArrayLike | Sparse,
        inductance: ArrayLike | Sparse,
        boundary: Iterable[Hashable],
        *,
        nodes: Iterable[Hashable] | None = None,
        capacitance: ArrayLike | None = None,
        frequency: float | None = None,
    ) -> Network:
        """Make the circuit ``L f' + R f + u = Bᵀ v`` from its matrices.

        Args:
            incidence: B, nodes by edges, with any few entries in a column and no row for ground.
            resistance: R: a symmetric matrix, a value for each edge, or one for all (Ω).
            inductance: L, likewise (H).
            boundary: The nodes that stay, in port order.
            nodes: A label for each row; by default they are numbered from 0.
            capacitance: Each edge's series C (F); ``inf`` for none.
            frequency: The nominal frequency (Hz).
        """
        faults: list[str] = []
        matrix = real_matrix("incidence", incidence, faults)
        raise_faults("The network", faults)
        assert matrix is not None
        (size, count), values = matrix.shape, incidence_fields(matrix)
        labels = tuple(range(size) if nodes is None else label_list("nodes", nodes))
        if len(labels) != size:
            faults.append(f"nodes has {len(labels)} labels, but incidence has {size} rows.")
        elif GROUND in labels:
            faults.append("nodes holds GROUND, which has no row in incidence.")
        elif repeated := [label for label, times in Counter(labels).items() if times > 1]:
            faults.append(f"nodes repeats {listing(map(repr, repeated))}.")
        if len(empty := np.flatnonzero((values["ends"] < 0).all(axis=1))):
            faults.append(
                f"edge {listing(empty)} has no entry in incidence, so it touches no node. Give it "
                "one, or leave its column out."
            )
        for name, value in (("resistance", resistance), ("inductance", inductance)):
            if is_matrix(value):
                whole = symmetric_matrix(name, value, count, faults)
                values |= {name: whole.diagonal(), f"mutual_{name}": off_diagonal(whole)}
            else:
                values[name] = per_edge(name, value, count, faults)
        given = np.inf if capacitance is None else capacitance
        values["capacitance"] = per_edge("capacitance", given, count, faults)
        network = object.__new__(cls)
        _finish(network, faults, labels, boundary, frequency=frequency, **values)
        return network

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        boundary: Iterable[Hashable] | None = None,
        *,
        frequency: float | None = None,
    ) -> Network:
        """Read a graph whose edges have `resistance`, `inductance`, `capacitance` and `ratio`.

        The boundary and frequency default to the graph's attributes of those names.
        """
        from .interchange import graph_arguments, provenance

        network = cls(**graph_arguments(graph, boundary, frequency))
        return changed(network, **provenance(graph, network))

    def to_networkx(self) -> Any:
        """Return a ``MultiDiGraph`` that `from_networkx` turns back into this network."""
        from .interchange import to_networkx

        return to_networkx(self)

    @property
    def per_unit(self) -> bool:
        """Whether values are in per unit, rather than in V, A, Ω, H and F."""
        return self.grid is not None and self.grid.per_unit

    @property
    def is_scalar(self) -> bool:
        """Whether every edge has two ends and no coupling."""
        return not (self.links.nnz or self.mutual_resistance.nnz or self.mutual_inductance.nnz)

    @property
    def resistance_matrix(self) -> Sparse:
        """R, edges by edges."""
        return with_diagonal(self.mutual_resistance, self.resistance)

    @property
    def inductance_matrix(self) -> Sparse:
        """L, edges by edges."""
        return with_diagonal(self.mutual_inductance, self.inductance)

    @cached_property
    def boundary(self) -> tuple[Hashable, ...]:
        """Labels of the ports, in port order."""
        return tuple(self.nodes[at] for at in self.port_index.tolist())

    @cached_property
    def interior_index(self) -> IntArray:
        """Indices into `nodes` of the zero-injection nodes."""
        inside = np.ones(len(self.nodes), bool)
        inside[self.port_index] = False
        return frozen(np.flatnonzero(inside))

    @cached_property
    def interior(self) -> tuple[Hashable, ...]:
        """Labels of the zero-injection nodes."""
        return tuple(self.nodes[at] for at in self.interior_index.tolist())

    @cached_property
    def edges(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The (from, to) labels of each edge."""
        labels = (*self.nodes, GROUND)
        return tuple((labels[tail], labels[head]) for tail, head in self.ends.tolist())

    @cached_property
    def elements(self) -> tuple[tuple[str, int | str], ...]:
        """The (table, id) of the element that each edge came from, such as ``("line", 7)``."""
        return tuple(zip(self.element_table.tolist(), self.element_id.tolist(), strict=True))

    @property
    def incidence(self) -> Sparse:
        """B, nodes by edges: 1/τ at an edge's from end, -1 at its to end, and the `links`.

        Ground has no row.
        """
        gain = np.column_stack([1 / self.ratio, -np.ones(len(self.ends))])
        matrix = incidence_matrix(self.ends, gain, len(self.nodes))
        return sp.csr_array(matrix + self.links) if self.links.nnz else matrix

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.nodes):,} nodes, {len(self.ends):,} edges, "
            f"{len(self.port_index):,} ports, {'per unit' if self.per_unit else 'SI units'}>"
        )


def assemble(**parts: Any) -> Network:
    """Build and check a network from its fields, for readers that already have indices."""
    network = object.__new__(Network)
    _fill(network, [], **parts)
    return network


def changed(network: Network, **parts: Any) -> Network:
    """Return a copy with some fields replaced."""
    return assemble(**{f.name: getattr(network, f.name) for f in fields(network)} | parts)


def nodal_admittance(network: Network) -> Sparse:
    """Return ``B Z⁻¹ Bᵀ`` among all nodes, at the nominal frequency."""
    s, incidence = 2j * np.pi * (network.frequency or 0.0), network.incidence
    impedance = network.resistance_matrix + s * network.inductance_matrix
    impedance += sp.diags_array(1 / network.capacitance / s)
    return sp.csr_array(incidence @ block_inverse(impedance)[0] @ incidence.T)


def edge_names(network: Network, which: Array) -> str:
    """Name some edges (a mask or indices) by the user's ids, for a message."""
    pairs = zip(network.element_table[which], network.element_id[which], strict=True)
    return listing(dict.fromkeys(f"{table} {number}" for table, number in pairs))


def port_positions(network: Network, labels: Any, name: str = "ports") -> IntArray:
    """Return the place in port order of each label.

    Any id of a fused bus is accepted, and a bus of several conductors stands for all its ports.
    """
    position = {label: at for at, label in enumerate(network.boundary)}
    aliases = network.grid.aliases if network.grid else {}
    known = [*position, *(alias for alias, label in aliases.items() if label in position)]
    named = with_conductors(label_list(name, labels), known)
    wanted = [aliases.get(label, label) for label in named]
    unknown = [label for label in wanted if label not in position]
    if unknown:
        raise SparseKronError(
            f"{name}: no port is at {listing(map(repr, unknown))}. The ports are "
            f"{listing(network.boundary)}; keep= makes a bus a port."
        )
    return np.array([position[label] for label in wanted], np.int64)


def _finish(
    network: Network, faults: list[str], nodes: Sequence[Hashable], boundary: Any, **parts: Any
) -> None:
    """Fill a network that a user made: as `_fill`, with the checks that no reader needs."""
    ports = index_ports(nodes, label_list("boundary", boundary), faults)
    if "mutual_inductance" in parts:
        faults += coupling_faults(parts["inductance"], parts["mutual_inductance"])
    _fill(network, faults, nodes=nodes, port_index=ports, **parts)


def _fill(network: Network, faults: list[str], **parts: Any) -> None:
    count = len(parts["ends"])
    for name in {"links", *MUTUALS} - parts.keys():
        parts[name] = sp.coo_array((len(parts["nodes"]) if name == "links" else count, count))
    if "element_id" not in parts:
        parts |= {"element_table": np.broadcast_to("edge", count), "element_id": np.arange(count)}
    for name, value in parts.items():
        vars(network)[name] = frozen(value) if isinstance(value, np.ndarray) else value
    if network.frequency is not None:
        vars(network)["frequency"] = check_number("frequency", network.frequency)
    empty = (network.resistance == 0) & (network.inductance == 0) & np.isinf(network.capacitance)
    checks = (
        (~np.isfinite(network.resistance), "resistance is NaN or infinite at {}."),
        (~np.isfinite(network.inductance), "inductance is NaN or infinite at {}."),
        (~(network.capacitance > 0), "capacitance is NaN, zero or negative at {}; inf means none."),
        (~np.isfinite(network.ratio) | (network.ratio == 0), "ratio is NaN, infinite or 0 at {}."),
        (empty, "there is no impedance at {}; give it r, l or c, or join its two nodes into one."),
    )
    faults += [text.format(edge_names(network, bad)) for bad, text in checks if bad.any()]
    for name in ("links", *MUTUALS):
        matrix = getattr(network, name)
        if len(bad := matrix.col[~np.isfinite(frozen(matrix.data))]):
            faults.append(f"{name} is NaN or infinite at {edge_names(network, bad)}.")
    raise_faults("The network", faults)
