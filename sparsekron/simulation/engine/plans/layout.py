"""A plan's forms as the kernels' arrays, for one thread or split between several."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....base import IntArray
from ..kernels.loops import PortRange, Subcircuit
from ..kernels.vectors.groups import GROUP
from ..methods import Recurrence
from ..poles import Poles
from .cutset import Cutset, assign_cutset
from .cutset_layout import CutsetLayout, lay_out
from .dense import DensePlan
from .modal_layout import ModalShare, lay_modes_out


class Layout(NamedTuple):
    """A share for each thread of a split."""

    subcircuits: list[Subcircuit]
    modal: list[ModalShare]
    cutset: list[CutsetLayout]
    rows: bool
    """Whether the slots are the ports in order, so that steps need no tiles."""


@dataclass(frozen=True, eq=False)
class Forms:
    """A circuit's blocks as modes, in cutset form, or as dense matrices, for one method and step.

    Attributes:
        slots: Each port's place in a tile.
        fed: The ports that are driven by current, and at which modes meet the cutset.
    """

    dt: float
    edges: int
    poles: list[Poles]
    recurrence: Recurrence
    cutset: Cutset
    dense: DensePlan | None
    slots: IntArray
    fed: IntArray
    _layouts: dict[tuple[int, bool, int], Layout] = field(default_factory=dict)

    def layout(self, threads: int, rows: bool, scenarios: int = 1) -> Layout:
        """Return a layout for some `scenarios` in the lanes, which is made once."""
        if (key := (threads, rows, GROUP if scenarios == 1 else 1)) not in self._layouts:
            self._layouts[key] = self._laid_out(*key)
        return self._layouts[key]

    def _laid_out(self, threads: int, rows: bool, group: int) -> Layout:
        slot_of = np.arange(len(self.slots)) if rows else self.slots
        hands = assign_cutset(self.cutset, threads)
        cutset = [lay_out(self.cutset, hand, slot_of, rows, group) for hand in hands]
        loads = np.array([hand.cost for hand in hands])
        if len(hands[0].columns) > len(hands[0].heights):
            loads[:] = 0  # With a shared top the threads step the cutset in time with each other.
        modal = lay_modes_out(self.poles, self.recurrence, slot_of, loads, rows)
        parts = zip(_columns(slot_of, modal, cutset), modal, cutset, strict=True)
        subcircuits = [Subcircuit(own, a.part, b.part, self.fed) for own, a, b in parts]
        return Layout(subcircuits, modal, cutset, rows)


def _columns(
    slot_of: IntArray, modal: list[ModalShare], cutset: list[CutsetLayout]
) -> list[PortRange]:
    """Split the ports between the threads. Thread k sums currents in its own copy of the slots."""
    threads, ports = len(modal), len(slot_of)
    touched = np.zeros((threads, ports), bool)
    for marks, (own, _), cut in zip(touched, modal, cutset, strict=True):
        for units in (own.shunts, own.singles, own.pairs, own.turning):
            marks[units.slot] = True
        marks[cut.part.slots] = True
    touched = touched[:, slot_of]
    home = touched.argmax(axis=0)
    touched[home, np.arange(ports)] = False
    current_slot = home * ports + slot_of
    bounds = np.append(np.arange(threads) * ports // threads // 8 * 8, ports).tolist()
    columns = []
    for first, end in pairwise(bounds):
        thread, port = np.nonzero(touched[:, first:end])
        port += first
        arrays = (slot_of[first:end], current_slot[first:end], thread * ports + slot_of[port])
        columns.append(
            PortRange(first, *(a.astype(np.uint32) for a in (*arrays, current_slot[port])))
        )
    return columns
