"""One network from some edges of several."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .labels import GROUND_INDEX
from .matrices import EDGE_VALUES, MUTUALS, incidence_fields
from .network import Network, assemble


def joined(parts: Sequence[Network], nodes: Sequence[Hashable], **fields: Any) -> Network:
    """Set the edges of some networks one after another, joined where their labels are the same.

    A node that is not among `nodes` is grounded. `fields` gives the ports and all else.
    """
    position = {label: at for at, label in enumerate(nodes)}
    all_ends, columns = [], []
    for part in parts:
        place = np.array([position.get(label, GROUND_INDEX) for label in (*part.nodes, object())])
        own = np.flatnonzero(place != GROUND_INDEX)
        moved = sp.csr_array((np.ones(len(own)), (place[own], own)), (len(nodes), len(part.nodes)))
        all_ends.append(place[part.ends])
        columns.append(moved @ part.incidence)
    names = (*EDGE_VALUES, "element_table", "element_id")
    edges: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in names
    }
    for name in MUTUALS:
        edges[name] = sp.block_diag([getattr(part, name) for part in parts], format="coo")
    # An edge of many ends may have lost the two that it went by, so it is split anew.
    linked = np.concatenate([np.isin(np.arange(len(part.ends)), part.links.col) for part in parts])
    split = incidence_fields(sp.hstack(columns) @ sp.diags_array(1.0 * linked))
    edges["ends"] = np.where(linked[:, None], split["ends"], np.concatenate(all_ends))
    edges["ratio"] = np.where(linked, split["ratio"], edges["ratio"])
    return assemble(nodes=tuple(nodes), links=split["links"], **edges, **fields)
