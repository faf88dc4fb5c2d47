"""What the engine starts from."""

from typing import NamedTuple

from ...base import Array, FloatArray


class Start(NamedTuple):
    """A consistent state of a circuit. Arrays have one column for each scenario."""

    drive: FloatArray
    slope: FloatArray
    currents: FloatArray
    capacitors: FloatArray
    drops: FloatArray | None
    """Bᵀv on each edge. None will do at rest, or if every edge is an inductor and none is fed."""
    voltages: FloatArray
    """At each port: the drive, or the answer where the drive is a current."""

    def part(self, ports: Array | slice, edges: Array | slice, scenarios: slice) -> "Start":
        """Return the state of some ports, edges and scenarios."""
        drops = None if self.drops is None else self.drops[edges, scenarios]
        state = self.currents[edges, scenarios], self.capacitors[edges, scenarios], drops
        drive, slope = self.drive[ports, scenarios], self.slope[ports, scenarios]
        return Start(drive, slope, *state, self.voltages[ports, scenarios])
