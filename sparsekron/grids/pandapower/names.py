"""The grids of ``pandapower.networks``, by name."""

import inspect
import random
from functools import cache
from typing import Any

from ...base import SparseKronError
from .private import quiet


@cache
def network_names() -> tuple[str, ...]:
    """List the functions of ``pandapower.networks`` that make a grid from no arguments."""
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


def named_network(name: str) -> Any:
    """Make a named grid. Those that draw cable types at random come out the same every time."""
    import pandapower.networks

    state = random.getstate()
    random.seed(0)
    try:
        with quiet():
            return getattr(pandapower.networks, name)()
    except Exception as error:
        raise SparseKronError(f"pandapower.networks.{name} failed: {error}") from error
    finally:
        random.setstate(state)
