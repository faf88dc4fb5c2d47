"""What a state fixes at one instant: the other currents, and the interior voltages."""

import numpy as np

from ..base import FloatArray
from ..reduction import Circuit, tiers_of


class Instant:
    """What inductor currents, capacitor charges and port voltages fix at one instant."""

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
        self, voltages: FloatArray, slope: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> None:
        """Complete a state in place. A loop of capacitors that disagrees shares its charge."""
        by_charge = self._capacitors
        variables, currents[self._resistors.edges] = self._stiff(voltages, currents, capacitors)
        capacitors[by_charge.edges], currents[by_charge.edges] = (
            by_charge.drops(variables, voltages),
            0,
        )
        drawn = self._circuit.interior_incidence @ currents
        currents[by_charge.edges] = by_charge.balance(slope, drawn)

    def interior_voltages(
        self, voltages: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> FloatArray:
        """Return the interior voltages under which KCL holds, and goes on holding."""
        variables = self._stiff(voltages, currents, capacitors)[0]
        emf = self._circuit.resistance[:, None] * currents + capacitors
        self._inductors.settle(variables, voltages, emf[self._inductors.edges])
        return self._rebased.voltages(variables, voltages)

    def _stiff(
        self, voltages: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the variables that capacitors and resistors fix, and the resistors' currents."""
        variables = np.zeros((self._circuit.interior, voltages.shape[1]))
        drawn = self._circuit.interior_incidence @ (currents * self._inductors.edges[:, None])
        self._capacitors.settle(variables, voltages, capacitors[self._capacitors.edges])
        emf = capacitors[self._resistors.edges]
        return variables, self._resistors.settle(variables, voltages, emf, drawn)
