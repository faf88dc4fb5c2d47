"""Choose how many threads step a run, and how they divide it, by counted cost."""

from math import ceil
from typing import NamedTuple

from ..kernels.loops import MODAL_STAGES, NARROW
from ..kernels.vectors.lanes import SCENARIOS
from .cores import usable_cores

THREAD_COST = 12000
"""Cycles a step that a thread must take over to be worth its barriers."""
_TURN_COST = 4000
"""The same in a pipeline, whose threads meet once a tile."""
_THREAD_START = 1e6
_VECTOR_COST = 2
"""A cutset step on a vector of scenarios costs about as much as this many on floats."""
_SPLIT_LOSS = 1.3
"""A split circuit's tiles move between cores, so it takes this much longer than its share."""
_PIPELINE_PORTS = 50_000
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


class Division(NamedTuple):
    """How threads share a run: `workers` take scenarios or tiles, or `splits` take its blocks."""

    workers: int
    splits: int = 1
    group: int = 1
    """How many scenarios step together."""
    pipeline: bool = False
    """Whether the workers take the tiles of one scenario in turn."""
    halves: bool = False
    """Whether two workers take the earlier and the later steps of one scenario."""
    gives_way: bool = False
    """Whether threads that wait for each other leave the work to one when they lose a core."""


def divide(cost: Cost, steps: int, scenarios: int, ports: int, asked: int | None) -> Division:
    """Divide a run between the threads `asked` for, or else as many as pay off.

    Separate scenarios need no barrier. Scenarios in lanes speed up the cutset alone, since the
    modes of one scenario already fill their lanes with consecutive steps.
    """
    worth = int(cost.total * steps * scenarios / _THREAD_START)
    threads = asked or max(min(worth, usable_cores()), 1)
    groups = ceil(scenarios / SCENARIOS)
    group_cost = SCENARIOS * (cost.modes + cost.ports) + _VECTOR_COST * cost.cutset
    singly = ceil(scenarios / threads) * cost.total
    if cost.cutset and ceil(groups / threads) * group_cost < singly:
        return Division(min(threads, groups), group=SCENARIOS)
    if scenarios % threads == 0 or scenarios > (2 * threads if asked else 1):
        return Division(min(threads, scenarios))
    splits, turns = (
        asked or max(min(threads, int(cost.total / each)), 1) for each in (THREAD_COST, _TURN_COST)
    )
    if scenarios == 1 and threads > 1:
        if not cost.cutset and splits <= 2 and ports < NARROW:
            return Division(2, halves=True)
        # A pipeline is as slow as its slowest stage, so more threads than fill it would only wait.
        pace = max(cost.cutset, cost.modes / MODAL_STAGES, 1)
        turns = asked or min(turns, ceil(cost.total / pace))
        rival = _SPLIT_LOSS * cost.total / max(splits, 2)
        if turns > 1 and ports <= _PIPELINE_PORTS and pace < rival:
            return Division(turns, pipeline=True, gives_way=not asked)
    return (
        Division(1, splits, gives_way=not asked)
        if splits > 1
        else Division(min(threads, scenarios))
    )
