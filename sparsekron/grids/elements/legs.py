"""Loads and sources leg by leg, and what the options make of each: a port, an edge or nothing."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, ComplexArray, IntArray, Note, Sparse
from ...circuit import GROUND_INDEX, Equipment, incidence_matrix
from ..options import Modelling
from ..table import Injections
from ..three_phase.sequences import PhaseInjections


@dataclass(frozen=True, eq=False)
class Legs(Injections):
    """One row for each phase of an injection; `bus` is the node that it injects into."""

    other: IntArray
    """The node that its current returns from: ground, or the next phase in a delta."""

    @property
    def ends(self) -> IntArray:
        """(rows, 2) nodes."""
        return np.column_stack([self.bus, self.other])

    @property
    def admittance(self) -> ComplexArray:
        """What draws each leg's power at nominal voltage."""
        return np.asarray(-self.power.conj() / np.where(self.other == GROUND_INDEX, 1, 3))

    def incidence(self, size: int) -> Sparse:
        """Nodes by legs: it turns the legs' currents into those injected at the nodes."""
        return incidence_matrix(self.ends, np.tile([1.0, -1.0], (len(self.id), 1)), size)

    def ybus(self, size: int) -> Sparse:
        """Return the nodal admittance of the legs as impedances."""
        incidence = self.incidence(size)
        return sp.csr_array(incidence @ sp.diags_array(self.admittance) @ incidence.T)

    def equipment(self) -> Equipment:
        """Return the legs as a network remembers them."""
        columns = (self.table, self.id, self.bus, self.is_load, self.kind, self.power)
        return Equipment(*columns, self.lower, self.upper)


def legs_of(rows: Injections) -> Legs:
    """Split injections into their legs, which are consecutive and in phase order."""
    if not isinstance(rows, PhaseInjections):
        return Legs(**vars(rows), other=np.full(len(rows.id), GROUND_INDEX))
    columns = vars(rows.where(np.repeat(np.arange(len(rows.id)), 3))).copy()
    is_delta, phase = columns.pop("is_delta"), np.tile(np.arange(3), len(rows.id))
    del columns["unbalance"], columns["zero_impedance"]
    legs = Legs(**columns, other=np.where(is_delta, 3 * columns["bus"] + (phase + 1) % 3, -1))
    return replace(legs, bus=3 * legs.bus + phase, power=legs.power + rows.unbalance.ravel())


def roles(legs: Legs, kept: IntArray, options: Modelling) -> tuple[Legs, BoolArray, list[Note]]:
    """Apply the options for loads and sources. A leg that touches a `kept` node stays outside.

    Return the legs that become impedances, a mask of those that stay outside at ports, and notes.
    """
    is_load, at_kept = legs.is_load, np.isin(legs.bus, kept) | np.isin(legs.other, kept)
    modelled = np.where(is_load, options.loads != "port", options.generators != "port")
    absorbing = is_load & ~at_kept & (options.loads == "impedance")
    absorbed = absorbing & (legs.power.real <= 0)
    dropped = ~at_kept & np.where(is_load, options.loads == "drop", options.generators == "drop")
    stays = "at a bus in keep stays outside the model, whatever {}= says; its port stands for it"
    cases = (
        (dropped & is_load, "load_dropped", "left out loads"),
        (dropped & ~is_load, "generator_dropped", "left out sources"),
        (absorbed, "load_as_impedance", "loads became their impedance at nominal voltage"),
        (absorbing & ~absorbed, "load_kept_as_port", "a load that generates power stays a port"),
        (modelled & at_kept & is_load, "kept_outside", "a load " + stays.format("loads")),
        (modelled & at_kept & ~is_load, "kept_outside", "a source " + stays.format("generators")),
    )
    notes = [note for case in cases for note in legs.notes(*case)]
    return legs.where(absorbed & (legs.power != 0)), ~(absorbed | dropped), notes
