"""The grids of ``pandapower.networks``, by name."""

import inspect
import random
import threading
from functools import cache
from typing import Any

import numpy as np

from .....base import SparseKronError
from ....table import Grid
from ..net import read_net
from ..private import quiet
from .cache import cached


@cache
def network_names() -> tuple[str, ...]:
    """List the functions of ``pandapower.networks`` that make a grid from no arguments."""
    return cached("names", _find_names)


def _find_names() -> tuple[str, ...]:
    import pandapower.networks

    return tuple(
        name
        for name, value in sorted(vars(pandapower.networks).items())
        if inspect.isfunction(value)
        and value.__module__.startswith("pandapower.networks")
        and not name.startswith("_")
        and _needs_no_arguments(value)
    )


def _needs_no_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


class _Dice(threading.local):
    """Stands in for the module `random`, with a generator of its own for the thread that asks."""

    source: Any = random

    def __getattr__(self, name: str) -> Any:
        return getattr(self.source, name)


def named_network(name: str) -> Any:
    """Make a named grid. Those that draw cable types at random come out the same every time."""
    from unittest.mock import patch

    import pandapower.networks

    dice = _Dice()
    dice.source = random.Random(0)  # The program's own generator is left alone.
    try:
        with quiet(), patch.object(pandapower.networks.kerber_networks, "rd", dice):
            return getattr(pandapower.networks, name)()
    except Exception as error:
        raise SparseKronError(f"pandapower.networks.{name} failed: {error}") from error


def read_named(name: str, frequency: float | None) -> Grid:
    """Read a named grid, from the cache if it is there."""

    def solved(grid: Grid) -> bool:  # A failure may be this run's alone, such as a lack of memory.
        return bool(np.isfinite(grid.voltage).any())

    return cached(
        f"{name} at {frequency}", lambda: read_net(named_network(name), frequency), solved
    )
