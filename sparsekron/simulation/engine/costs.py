"""What the planner takes each piece of work to cost. These decide the speed, never the results.

Costs are in nominal processor cycles, of which `CYCLES_A_SECOND` make a second. The command
``python -m benchmarks costs`` measures every other constant here, and prints it beside its value.
"""

from typing import NamedTuple

import numpy as np

from ...base import Array, FloatArray
from ...reduction import Circuit

CYCLES_A_SECOND = 3e9

# Cycles a step, in cutset form.
NODE = 2.0  # For an interior node.
FACTOR_ENTRY = 4.0  # For an entry of the factor, in both substitutions.
SHUNT = 1.5  # For an edge to ground.
BRANCH = 6.0  # For an edge between two nodes.
WIDE_ENTRY = 4.0  # For each end of an edge with more than two.

# Cycles a step, as modes. A stepwise plan has no tiles, so its lanes cannot hold steps.
MODE, STEPWISE_MODE = 2.5, 16.0  # For a mode.
MODE_PORT, STEPWISE_MODE_PORT = 0.3, 0.6  # For each port that it touches.
PORT = 4.0  # For transposing a port's voltage into a tile, and its current back.

# Cycles, once, to diagonalise.
PER_SHAPE = 1e6  # For the library calls, which all blocks of one shape share.
PER_EDGE, PER_EDGE_SQUARED, PER_EDGE_CUBED = 1e3, 300.0, 1.0  # For each block.
THREAD_START = 1e6  # Cycles, once, of work that make a thread worth starting.

# Cycles a step, with threads.
SPLIT_THREAD = 12_000  # The work for each thread at which a split begins to gain.
PIPELINE_THREAD = 4000  # The same in a pipeline, whose threads wait only once a tile.
BARRIER = 1500  # For the wait at each step, if the threads of a split share any nodes.
SHARED_NODE = 4  # For each thread and each shared node, to exchange its injection.

# Ratios of two times.
WITH_CAPACITORS = 4  # Diagonalising a block with capacitors, over one without.
SCENARIO_VECTOR = 2  # A cutset step on a vector of scenarios, over one on a single scenario.
SPLIT_LOSS = 1.3  # A thread of a split, whose tiles move between cores, over its fair share.
WARM_UP_STEP = 0.53  # A step of the modes without their currents, over a whole one.

# Numbers of ports, at which tiles outgrow a cache.
NARROW_PORTS = 1000  # Below it, the next tile is prefetched whole, and halves beat a pipeline.
TILED_PORTS = 20_000  # Above it, one thread is faster without tiles.
PIPELINE_PORTS = 50_000  # Above it, a pipeline's tiles for each thread only cost memory.


class Cost(NamedTuple):
    """Cycles for one step of one scenario."""

    cutset: float
    modes: float
    ports: float

    @property
    def total(self) -> float:
        """The sum of the parts."""
        return self.cutset + self.modes + self.ports


def edge_costs(circuit: Circuit) -> FloatArray:
    """Return each edge's cycles a step. In a bundle of two or three, it costs that much more."""
    ends, coupling = np.diff(circuit.wiring.indptr), circuit.coupling
    coupled = np.bincount(coupling.bundle)[coupling.bundle].clip(max=3) if coupling else 1
    return np.where(ends > 2, WIDE_ENTRY * ends, np.where(ends == 2, BRANCH, SHUNT) * coupled)


def solving_cost(entries: Array | int) -> FloatArray:
    """Return the cycles a step for a node whose column of the factor has some entries."""
    return np.asarray(NODE + FACTOR_ENTRY * entries)


def mode_cost(ports: Array, stepwise: bool = False) -> FloatArray:
    """Return the cycles a step for a mode that touches some ports."""
    return STEPWISE_MODE + STEPWISE_MODE_PORT * ports if stepwise else MODE + MODE_PORT * ports


def diagonalising_cost(size: FloatArray, alike: Array, capacitors: Array) -> FloatArray:
    """Return the cycles for a block of `size` edges, which is one of `alike` with its shape."""
    own = PER_EDGE * size + PER_EDGE_SQUARED * size**2 + PER_EDGE_CUBED * size**3
    return (own + PER_SHAPE / alike) * np.where(capacitors, WITH_CAPACITORS, 1) * (size > 1)
