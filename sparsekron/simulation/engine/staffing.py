"""Choose how many threads step a run, and how they divide it, by counted cost."""

from math import ceil
from typing import NamedTuple

import numba

from .kernels.lanes import SCENARIOS
from .kernels.loops import NARROW

THREAD_COST = 12000
"""Cycles a step that a thread must take over to be worth its barriers."""
_THREAD_START = 1e6
_VECTOR_COST = 2
"""A cutset step on a vector of scenarios costs about as much as this many on floats."""
_TEAM_LOSS = 1.3
"""A team's tiles move between cores, so it takes about this much longer than its even share."""
_ROTA_PORTS = 50_000
"""Tiles of more ports stay in no cache, so a set for each thread would only cost memory."""


class Cost(NamedTuple):
    """Rough processor cycles for one step of one scenario."""

    cutset: float
    modes: float
    ports: float

    @property
    def total(self) -> float:
        """The sum of the parts."""
        return self.cutset + self.modes + self.ports


class Staffing(NamedTuple):
    """Teams run side by side; the members of one share the model's blocks."""

    teams: int
    members: int = 1
    group: int = 1
    """How many scenarios step together."""
    rota: bool = False
    """Whether the teams take the tiles of one scenario in turn."""


def staff(cost: Cost, steps: int, scenarios: int, ports: int, asked: int | None) -> Staffing:
    """Divide a run between the threads `asked` for, or else as many as pay off.

    Separate teams need no barrier. Scenarios in lanes speed up the cutset alone, since the modes of
    one scenario already fill their lanes with consecutive steps.
    """
    worth = int(cost.total * steps * scenarios / _THREAD_START)
    threads = asked or max(min(worth, numba.config.NUMBA_NUM_THREADS), 1)
    groups = ceil(scenarios / SCENARIOS)
    group_cost = SCENARIOS * (cost.modes + cost.ports) + _VECTOR_COST * cost.cutset
    singly = ceil(scenarios / threads) * cost.total
    if cost.cutset and ceil(groups / threads) * group_cost < singly:
        return Staffing(min(threads, groups), group=SCENARIOS)
    if scenarios % threads == 0 or scenarios > 2 * threads:
        return Staffing(threads)
    together = asked or max(min(threads, int(cost.total / THREAD_COST)), 1)
    if together == 1 or (not cost.cutset and together == 2 and ports < NARROW):
        return Staffing(min(threads, scenarios if scenarios > 1 else 1 + (not cost.cutset)))
    pace = max(cost.cutset, cost.modes)  # A rota is as slow as its slower stage.
    if scenarios == 1 and ports <= _ROTA_PORTS and pace < _TEAM_LOSS * cost.total / together:
        return Staffing(together, rota=True)
    return Staffing(1, together)
