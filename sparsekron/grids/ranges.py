"""A case's buses, and ranges of them in `keep`, for the command line and job files."""

from collections.abc import Hashable, Sequence

from ..circuit import is_range, with_ranges
from .areas.cut import bus_ids
from .build import build_network
from .cases import Loaded
from .formats.delimited import EdgeList
from .table import Grid


def kept_buses(loaded: Loaded, keep: Sequence[Hashable]) -> list[Hashable]:
    """Spell out each range such as ``"1-5"`` that is not itself a label of the case."""
    if not any(map(is_range, keep)):
        return list(keep)
    if isinstance(loaded, Grid):
        return with_ranges("keep", keep, loaded.labels)
    circuit = loaded if isinstance(loaded, EdgeList) else build_network(loaded)
    return with_ranges("keep", keep, circuit.nodes)


def buses_of(loaded: Loaded) -> list[Hashable]:
    """List a case's own buses in service, without the points that modelling adds."""
    return list(loaded.nodes if isinstance(loaded, EdgeList) else bus_ids(loaded).values())
