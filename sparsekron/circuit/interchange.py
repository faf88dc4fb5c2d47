"""Networks to and from networkx graphs. `Network` imports this, so its type cannot be named."""

from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from ..base import SparseKronError, listing
from .labels import GROUND
from .matrices import EDGE_VALUES, MUTUALS

_ABSENT = {"resistance": 0.0, "inductance": 0.0, "capacitance": np.inf, "ratio": 1.0}


def to_networkx(network: Any) -> Any:
    """Return a ``MultiDiGraph``. An edge's `index` keeps the order, which networkx does not.

    An edge with further entries in B has `links`, by node. A coupled one has `mutual_resistance`
    and `mutual_inductance`, by the other edge's `index`.
    """
    graph = nx.MultiDiGraph(
        boundary=list(network.boundary), frequency=network.frequency, notes=network.notes
    )
    if network.grid:
        graph.graph["grid"] = (network.nodes, network.grid)
        graph.graph["standby"] = network.standby
    graph.add_nodes_from(network.nodes)
    columns = {name: getattr(network, name).tolist() for name in EDGE_VALUES}
    further: list[dict[str, dict[Hashable, float]]] = [{} for _ in network.edges]
    for name in ("links", *MUTUALS):
        matrix = getattr(network, name)
        for row, at, value in zip(matrix.row.tolist(), matrix.col, matrix.data, strict=True):
            key = network.nodes[row] if name == "links" else row
            further[at].setdefault(name, {})[key] = float(value)
    for at, (tail, head) in enumerate(network.edges):
        values = {name: column[at] for name, column in columns.items()} | further[at]
        graph.add_edge(tail, head, index=at, element=network.elements[at], **values)
    return graph


def _rows(graph: Any) -> list[tuple[Hashable, Hashable, dict[str, Any]]]:
    rows = list(graph.edges(data=True))
    if all(isinstance(data.get("index"), int) for *_, data in rows):
        rows.sort(key=lambda row: row[2]["index"])
    return rows


def graph_arguments(
    graph: Any, boundary: Iterable[Hashable] | None, frequency: float | None
) -> dict[str, Any]:
    """Return the arguments of `Network` for any kind of networkx graph."""
    if not isinstance(graph, nx.Graph):
        raise SparseKronError(f"Expected a networkx graph, not {type(graph).__name__}.")
    rows = _rows(graph)
    bare = [(tail, head) for tail, head, data in rows if not data.keys() & EDGE_VALUES[:3]]
    if bare:
        raise SparseKronError(
            f"No resistance, inductance or capacitance attribute is on edge {listing(bare)}."
        )
    values: dict[str, Any] = {
        name: [data.get(name, absent) for *_, data in rows] for name, absent in _ABSENT.items()
    }
    place = {data.get("index"): at for at, (*_, data) in enumerate(rows)}
    for name in MUTUALS:  # Coupling to an edge that was taken out of the graph goes with it.
        values[name] = {
            (at, place[other]): value
            for at, (*_, data) in enumerate(rows)
            for other, value in data.get(name, {}).items()
            if other in place
        }
    return values | {
        "edges": [(tail, head) for tail, head, _ in rows],
        "boundary": graph.graph.get("boundary", ()) if boundary is None else boundary,
        "frequency": graph.graph.get("frequency") if frequency is None else frequency,
        "nodes": [node for node in graph if node is not GROUND],
    }


def provenance(graph: Any, network: Any) -> dict[str, Any]:
    """Recover what `to_networkx` stored beside the circuit, as far as it still applies."""
    edges = [data for *_, data in _rows(graph)]
    parts: dict[str, Any] = {"links": _links(edges, network)}
    if not graph.is_directed() and (network.ratio != 1).any():
        raise SparseKronError("A ratio needs a from end: use a DiGraph or a MultiDiGraph.")
    if not graph.is_directed() and (parts["links"].nnz or not network.is_scalar):
        raise SparseKronError("Coupling needs a from end: use a DiGraph or a MultiDiGraph.")
    if isinstance(graph.graph.get("notes"), tuple):
        parts["notes"] = graph.graph["notes"]
    if edges and all(isinstance(data.get("element"), tuple) for data in edges):
        tables, ids = zip(*(data["element"] for data in edges), strict=True)
        parts |= {"element_table": np.array(tables), "element_id": np.array(ids)}
    if isinstance(graph.graph.get("grid"), tuple):
        nodes, grid = graph.graph["grid"]
        index = {label: at for at, label in enumerate(nodes)}
        if added := [label for label in network.nodes if label not in index]:
            raise SparseKronError(
                f"The graph is a grid, which has no base for node {listing(added)}. "
                'Delete graph.graph["grid"] to read it as plain numbers.'
            )
        parts["grid"] = grid.on_nodes(np.array([index[label] for label in network.nodes]))
        parts["standby"] = graph.graph.get("standby")
    return parts


def _links(edges: list[dict[str, Any]], network: Any) -> Any:
    index = {label: at for at, label in enumerate(network.nodes)}
    links = sp.dok_array((len(index), len(edges)))
    for at, data in enumerate(edges):
        for node, gain in data.get("links", {}).items():
            if node not in index:
                raise SparseKronError(f"Edge {at} has a link to {node!r}, which is no node.")
            links[index[node], at] = gain
    return links.tocoo()
