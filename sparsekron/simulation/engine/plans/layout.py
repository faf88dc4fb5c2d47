"""A plan's forms as the kernels' arrays, for one thread or split between several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....base import IntArray
from ....reduction import Poles
from ..kernels.loops import PortRange, Subcircuit
from ..kernels.modal import ModalArrays
from ..kernels.vectors.groups import GROUP
from ..methods import Recurrence
from .cutset import Cutset, assign_cutset
from .cutset_layout import CutsetLayout, lay_out
from .dense import DensePlan
from .modal_layout import lay_modes_out


class Layout(NamedTuple):
    """For each thread of a split: its kernel arrays, and which modes and edges they hold."""

    subcircuits: list[Subcircuit]
    modes: tuple[IntArray, ...]
    cutsets: list[CutsetLayout]
    untiled: bool
    """Whether the slots are the ports in order, so that steps need no tiles."""


@dataclass(frozen=True, eq=False)
class Forms:
    """A circuit's blocks as modes, in cutset form, or as dense matrices, for one method and step.

    Attributes:
        slots: Each port's place in a tile.
        current_ports: The ports that are driven by current, and at which modes meet the cutset.
    """

    dt: float
    edges: int
    poles: list[Poles]
    recurrence: Recurrence
    cutset: Cutset
    dense: DensePlan | None
    slots: IntArray
    current_ports: IntArray
    _layouts: dict[tuple[int, bool, int], Layout] = field(default_factory=dict)

    def layout(self, threads: int, untiled: bool, batch: int = 1) -> Layout:
        """Return the layout for a `batch` of scenarios in the lanes. Each is made only once."""
        if (key := (threads, untiled, GROUP if batch == 1 else 1)) not in self._layouts:
            self._layouts[key] = self._laid_out(*key)
        return self._layouts[key]

    def _laid_out(self, threads: int, untiled: bool, group: int) -> Layout:
        slot_of = np.arange(len(self.slots)) if untiled else self.slots
        assigned = assign_cutset(self.cutset, threads)
        cutsets = [lay_out(self.cutset, own, slot_of, untiled, group) for own in assigned]
        loads = np.array([own.cost for own in assigned])
        if len(assigned[0].columns) > len(assigned[0].heights):
            loads[:] = 0  # Threads that share nodes wait for each other, so all finish together.
        laid_out = lay_modes_out(self.poles, self.recurrence, slot_of, loads, untiled)
        modal, modes = zip(*laid_out, strict=True)
        parts = zip(_port_ranges(slot_of, modal, cutsets), modal, cutsets, strict=True)
        subcircuits = [Subcircuit(a, b, c.arrays, self.current_ports) for a, b, c in parts]
        return Layout(subcircuits, modes, cutsets, untiled)


def _port_ranges(
    slot_of: IntArray, modal: Sequence[ModalArrays], cutsets: list[CutsetLayout]
) -> Iterator[PortRange]:
    """Split the ports between the threads. Thread k sums currents in the k-th copy of the slots."""
    threads, ports = len(modal), len(slot_of)
    touched = np.zeros((threads, ports), bool)
    for marks, own, cutset in zip(touched, modal, cutsets, strict=True):
        for matrix in (own.shunts, own.singles, own.pairs, own.complex_pairs):
            marks[matrix.place] = True
        marks[cutset.arrays.slots] = True
    touched = touched[:, slot_of]
    home = touched.argmax(axis=0)
    touched[home, np.arange(ports)] = False
    current_slot = home * ports + slot_of
    bounds = np.append(np.arange(threads) * ports // threads // 8 * 8, ports).tolist()
    for first, end in pairwise(bounds):
        thread, port = np.nonzero(touched[:, first:end])
        port += first
        arrays = (slot_of[first:end], current_slot[first:end], thread * ports + slot_of[port])
        yield PortRange(first, *(a.astype(np.uint32) for a in (*arrays, current_slot[port])))
