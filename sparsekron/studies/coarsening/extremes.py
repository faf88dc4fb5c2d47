"""The feeder's highest and lowest voltage, and the buses at which to show them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, ComplexArray, FloatArray, IntArray, Sparse
from ...grids import WholeCase
from .moving import NEUTRAL

_HIDDEN = 0.5
"""The share of `tol` by which an extreme may lie beyond the voltages of the kept buses."""


class Voltmeters(NamedTuple):
    """Readings in per unit, among which the highest and the lowest must be at a kept bus.

    Attributes:
        gains: (readings, nodes).
        bus: The bus of each reading.
    """

    gains: Sparse
    bus: IntArray

    def read(self, voltage: ComplexArray) -> FloatArray:
        """Return the magnitudes (readings, loadings)."""
        return np.asarray(np.abs(self.gains @ voltage))

    def as_regulated(self, voltage: ComplexArray, zone: IntArray) -> FloatArray:
        """Estimate the readings if each phase of each zone kept its first voltage at its head.

        The head is where the voltage varies least. Phases are told apart by their angles, which are
        doubled so that both halves of a split phase count as one.
        """
        readings, doubled = self.read(voltage), (self.gains @ voltage[:, 0]) ** 2
        _, first, part = np.unique(zone[self.bus], return_index=True, return_inverse=True)
        phase = np.rint(np.angle(doubled / doubled[first][part], deg=True) / 120).astype(int) % 3
        steadiest = np.argsort(np.ptp(readings / readings[:, :1], axis=1))
        _, head, group = np.unique(
            (3 * part + phase)[steadiest], return_index=True, return_inverse=True
        )
        at_head = readings[steadiest[head]]
        readings[steadiest] *= (at_head[:, :1] / at_head)[group]
        return readings

    def among(self, kept: BoolArray, nodes: IntArray) -> "Voltmeters":
        """Return those at the kept buses, on the small feeder's nodes."""
        return Voltmeters(self.gains[kept[self.bus]][:, nodes], self.bus[kept[self.bus]])

    def showing(self, readings: FloatArray, kept: BoolArray, tol: float) -> BoolArray:
        """Choose few buses that nearly have the extremes which no kept bus nearly has."""
        gap = np.hstack([readings.max(axis=0) - readings, readings - readings.min(axis=0)])
        gap = gap[:, ~(gap[kept[self.bus]] <= _HIDDEN * tol).any(axis=0)]
        candidates = (gap <= _HIDDEN * tol).any(axis=1)
        gap, bus, more = gap[candidates], self.bus[candidates], np.zeros(len(kept), bool)
        # The bus that shows most extremes is taken first, and of several such the closest to them.
        merit = np.where(gap <= _HIDDEN * tol, 1 - 1e-4 * gap / tol, 0)
        while merit.size:
            best = bus[merit.sum(axis=1).argmax()]
            more[best], merit = True, merit[:, ~merit[bus == best].any(axis=0)]
        return more


def live_phases(case: WholeCase) -> IntArray:
    """Return the user's nodes that are energised and are no neutrals, bus by bus."""
    named: IntArray = np.unique(list(case.nodes.values()))
    return named[np.abs(case.model.voltage[named]) > NEUTRAL * case.model.base[named]]


def voltmeters(case: WholeCase) -> list[Voltmeters]:
    """Read from phase to ground, and also between phases if most of the load is connected so."""
    nodes, legs, base = live_phases(case), case.model.demands, case.model.base
    to_ground = sp.diags_array(1 / base, format="csr")
    found = [Voltmeters(to_ground[nodes], case.bus[nodes])]
    in_delta = np.isin(legs.ends, nodes).all(axis=1)
    in_delta &= np.abs(legs.across(case.model.voltage)) < 1.9 * base[legs.ends[:, 0]]
    if np.abs(legs.full[in_delta]).sum() > 0.5 * np.abs(legs.full).sum():
        one, other = np.hstack([[nodes[:-1], nodes[1:]], [nodes[:-2], nodes[2:]]])
        same = case.bus[one] == case.bus[other]
        gains = (to_ground[one[same]] - to_ground[other[same]]) / np.sqrt(3)
        found.append(Voltmeters(gains, case.bus[one[same]]))
    return found
