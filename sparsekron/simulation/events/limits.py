"""Refuse events in the parts of a model that are right only as seen from its ports."""

import numpy as np

from ...base import BoolArray, SparseKronError, listing
from ...circuit import Network, edge_names, touching
from ...reduction import ReducedModel, TruncatedModel, truncated_edges_of
from .breakers import Breakers

_AREA_NOTES = ("area_equivalent", "area_joined")


def check_places(model: ReducedModel, network: Network, breakers: Breakers) -> None:
    """Refuse breakers outside an area, or in a truncated block. They are numbered on `network`."""
    outside = outside_area(model)
    if outside.any() and (names := _names(network, breakers, outside)):
        raise SparseKronError(
            f"events: {names} is a tie or lies outside the area. The sources out there are "
            "currents at the area's edge, which hold only while the outside stays as it is. "
            "Take that place into the area (within=), or simulate the whole grid."
        )
    if isinstance(model, TruncatedModel):
        nodes, edges = within_truncation(model), truncated_edges_of(model)
        if names := _names(network, breakers, nodes, edges):
            raise SparseKronError(
                f"events: {names} lies in a truncated block, which is right only as seen from "
                "its ports. Make the buses there ports (keep=) before you truncate, and leave them "
                "open with current_ports=; or use the exact model."
            )


def within_truncation(model: ReducedModel) -> BoolArray:
    """Mark the interior nodes of a model's truncated blocks."""
    if not isinstance(model, TruncatedModel):
        return np.zeros(len(model.network.nodes), bool)
    nodes = touching(model.network) @ truncated_edges_of(model) > 0
    nodes[model.network.port_index] = False
    return np.asarray(nodes)


def outside_area(model: ReducedModel) -> BoolArray:
    """Mark the nodes outside an area, in a model whose source currents stand for sources there.

    Every bus of the area is a port, so each interior bus is outside. A node that is no bus, such
    as "trafo3w 0 star", has a space in its label, and is outside if a neighbour is.
    """
    network, interior = model.network, np.zeros(len(model.network.nodes), bool)
    if model.source_currents is None or not any(note.kind in _AREA_NOTES for note in model.notes):
        return interior
    interior[network.interior_index] = True
    buses, meets = interior & [" " not in str(label) for label in network.nodes], touching(network)
    return np.asarray(interior & (meets @ (meets.T @ buses) > 0))


def _names(
    network: Network, breakers: Breakers, nodes: BoolArray, edges: BoolArray | None = None
) -> str:
    """Name what reaches one of the model's marked `nodes`, or switches one of its `edges`."""
    marked = set(np.flatnonzero(nodes).tolist())
    reached = touching(network)[: len(nodes)].T @ nodes > 0
    if edges is not None:
        reached[: len(edges)] |= edges
    struck = marked.intersection(node for arm in breakers.arms for node in arm[:2])
    switched = [
        gap.edges[0] for gap in breakers.gaps if gap.bus in marked or reached[list(gap.edges)].any()
    ]
    names = [f"node {network.nodes[at]}" for at in sorted(struck)]
    own = [edge for edge in switched if not network.element_table[edge].endswith(" shunt")]
    return listing([*names, edge_names(network, np.array(own or switched))] if switched else names)
