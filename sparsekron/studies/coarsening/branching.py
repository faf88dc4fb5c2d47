"""The buses to keep beside the wanted ones, so that each removed part becomes at most one line."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, IntArray
from ...circuit import components
from ...grids import WholeCase


class BusGraph:
    """Which buses the energised elements join.

    Attributes:
        touches: (elements, buses), true where an element has a node of the bus.
        live: Marks the buses that a source feeds.
    """

    def __init__(self, case: WholeCase) -> None:
        stamps, size = case.stamps, len(case.needed)
        self.live = case.live_buses()
        places = (stamps.element, case.bus[stamps.row])
        self.touches = sp.csr_array(
            (np.ones(len(stamps.row), bool), places), (len(case.elements), size)
        )
        self._is_line = case.is_line
        self._links: list[dict[int, tuple[int, ...]]] = [{} for _ in range(size)]
        energised = sp.csr_array(self.touches * self.live)
        energised.eliminate_zeros()
        starts, buses = energised.indptr.tolist(), energised.indices.tolist()
        for element in range(len(case.elements)):
            for one, other in combinations(buses[starts[element] : starts[element + 1]], 2):
                joining = (*self._links[one].get(other, ()), element)
                self._links[one][other] = self._links[other][one] = joining

    def closed(self, wanted: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Add the junctions of the paths between wanted buses, and the transformers on them.

        Returns:
            The buses to keep, and a mask of the elements that lie on the paths between them.
        """
        while True:
            kept, on_path = self._eliminated(wanted)
            wanted = kept | (self.touches.T @ (on_path & ~self._is_line))
            if np.array_equal(wanted, kept):
                return kept, on_path

    def zones(self, needed: BoolArray) -> IntArray:
        """Label the parts between regulators, which are the transformers whose buses are needed."""
        regulates = ~self._is_line & ~(self.touches @ ~needed)
        within = self.touches[~regulates]
        return components(np.column_stack((within.T @ within).nonzero()), len(needed))

    def _eliminated(self, wanted: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Remove every other bus that has, or comes to have, at most two neighbours."""
        links = [{bus: list(path) for bus, path in own.items()} for own in self._links]
        kept, stays = self.live.tolist(), wanted.tolist()
        pending = np.flatnonzero(self.live & ~wanted).tolist()
        while pending:
            bus = pending.pop()
            if stays[bus] or not kept[bus] or len(links[bus]) > 2:
                continue
            kept[bus], own, links[bus] = False, links[bus], {}
            for neighbour in own:
                del links[neighbour][bus]
            if len(own) == 2:
                one, other = own
                path, *shorter = sorted([*own.values(), links[one].get(other, [])], key=len)[::-1]
                path += [element for part in shorter for element in part]
                links[one][other] = links[other][one] = path
            pending += own
        on_path = np.zeros(len(self._is_line), bool)
        on_path[[element for own in links for path in own.values() for element in path]] = True
        return np.array(kept), on_path
