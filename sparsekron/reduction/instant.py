"""What a state fixes at one instant: the other currents, and the interior voltages."""

from typing import NamedTuple

import numpy as np

from ..base import FloatArray
from .circuit import Circuit
from .rewrites.tiers import tiers_of


class Outcome(NamedTuple):
    """What follows from a consistent state. Arrays have one column for each case."""

    variables: FloatArray
    rates: FloatArray
    """f' on the edges with inductance, else 0."""
    drops: FloatArray
    """Bᵀv on each edge."""
    response: FloatArray
    """Each port's current or, where the drive is a current, its voltage."""


class Instant:
    """What inductor currents, capacitor charges and the drive fix at one instant."""

    def __init__(self, circuit: Circuit) -> None:
        inductive = circuit.inductance != 0
        resistive = ~inductive & (circuit.resistance != 0)
        self._rebased, (self._capacitors, self._resistors, self._inductors) = tiers_of(
            circuit,
            [
                (~inductive & ~resistive, circuit.elastance),
                (resistive, circuit.resistance),
                (inductive, circuit.inductance),
            ],
        )
        self._circuit = self._rebased.circuit

    def settle(
        self, drive: FloatArray, slope: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> None:
        """Make a state consistent, in place, as an impulse would.

        A loop of capacitors that disagrees shares its charge. Inductor currents that miss KCL
        change to the nearest that meet it, which keeps the flux round every loop.
        """
        if self._circuit.feeds is not None:
            drawn = self._drawn(drive, currents)
            currents[self._inductors.edges] += self._inductors.balance(0 * drive, drawn)
        variables, currents[self._resistors.edges] = self._stiff(drive, currents, capacitors)
        capacitors[self._capacitors.edges] = self._capacitors.drops(variables, drive)
        self.share_currents(drive, slope, currents)

    def share_currents(self, drive: FloatArray, slope: FloatArray, currents: FloatArray) -> None:
        """Set the currents of plain capacitors, in place, from the others and the drive's slope."""
        currents[self._capacitors.edges] = 0
        drawn = self._drawn(drive, currents)
        currents[self._capacitors.edges] = self._capacitors.balance(slope, drawn)

    def outcome(
        self, drive: FloatArray, slope: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> Outcome:
        """Find the voltages under which KCL holds, and goes on holding."""
        circuit, inductive = self._circuit, self._inductors.edges
        variables, rates = self._stiff(drive, currents, capacitors)[0], np.zeros_like(currents)
        emf = circuit.resistance[:, None] * currents + capacitors
        drawn = np.zeros_like(variables) - circuit.injected(slope)
        rates[inductive] = self._inductors.settle(variables, drive, emf[inductive], drawn)
        drops = emf + circuit.inductance[:, None] * rates
        return Outcome(variables, rates, drops, circuit.response(currents, variables, drive))

    def interior_voltages(
        self, voltages: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> FloatArray:
        """Return the interior voltages of a circuit whose ports are all driven by voltage."""
        variables = self.outcome(voltages, voltages, currents, capacitors).variables
        return self._rebased.voltages_before(variables, voltages)

    def _drawn(self, drive: FloatArray, currents: FloatArray) -> FloatArray:
        circuit = self._circuit
        return np.asarray(circuit.interior_incidence @ currents - circuit.injected(drive))

    def _stiff(
        self, drive: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the variables that capacitors and resistors fix, and the resistors' currents."""
        variables = np.zeros((self._circuit.interior, drive.shape[1]))
        drawn = self._drawn(drive, currents * self._inductors.edges[:, None])
        self._capacitors.settle(variables, drive, capacitors[self._capacitors.edges])
        emf = capacitors[self._resistors.edges]
        return variables, self._resistors.settle(variables, drive, emf, drawn)
