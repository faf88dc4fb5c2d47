"""Choose how many threads step a run, and how they divide it, by counted cost."""

from math import ceil
from typing import NamedTuple

from .. import costs
from ..kernels.loops import MODAL_STAGES
from ..kernels.vectors.lanes import SCENARIOS
from .cores import usable_cores


class Division(NamedTuple):
    """How threads divide a run.

    Attributes:
        workers: How many threads step the whole circuit. They take separate scenarios, or with
            `pipeline` the tiles of one in turn, or with `halves` its earlier and later steps.
        splits: How many threads each step a part of the circuit. If several do, `workers` is 1.
        batch: How many scenarios step together in the lanes.
        gives_way: Whether threads that wait for each other leave the work to one when they lose
            a core.
    """

    workers: int
    splits: int = 1
    batch: int = 1
    pipeline: bool = False
    halves: bool = False
    gives_way: bool = False

    @property
    def threads(self) -> int:
        """The number of threads."""
        return self.workers * self.splits


def divide(cost: costs.Cost, steps: int, scenarios: int, ports: int, asked: int | None) -> Division:
    """Divide a run between the threads `asked` for, or else as many as pay off.

    Separate scenarios are preferred, since they need no waiting. Scenarios in lanes speed up only
    the cutset, because the modes of one scenario already fill their lanes with consecutive steps.
    """
    worth = int(cost.total * steps * scenarios / costs.THREAD_START)
    threads, batches = asked or max(min(worth, usable_cores()), 1), ceil(scenarios / SCENARIOS)
    batch_cost = SCENARIOS * (cost.modes + cost.ports) + costs.SCENARIO_VECTOR * cost.cutset
    singly = ceil(scenarios / threads) * cost.total
    if cost.cutset and ceil(batches / threads) * batch_cost < singly:
        return Division(min(threads, batches), batch=SCENARIOS)
    by_scenario = Division(min(threads, scenarios))
    if scenarios % threads == 0 or scenarios > (2 * threads if asked else 1):
        return by_scenario
    splits = asked or max(min(threads, int(cost.total / costs.SPLIT_THREAD)), 1)
    if scenarios == 1:
        if not cost.cutset and splits <= 2 and ports < costs.NARROW_PORTS:
            return Division(2, halves=True)
        # A pipeline is as slow as its slowest stage, so more threads than fill it would only wait.
        slowest = max(cost.cutset, cost.modes / MODAL_STAGES, 1)
        worth = min(int(cost.total / costs.PIPELINE_THREAD), ceil(cost.total / slowest))
        workers = asked or min(threads, worth)
        split_cost = costs.SPLIT_LOSS * cost.total / max(splits, 2)
        if workers > 1 and ports <= costs.PIPELINE_PORTS and slowest < split_cost:
            return Division(workers, pipeline=True, gives_way=not asked)
    return Division(1, splits, gives_way=not asked) if splits > 1 else by_scenario
