"""A control law that runs inside the time loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from ...base import FloatArray, SparseKronError
from ..engine import LAW
from .port_values import real_array

Law = Callable[[float, FloatArray, FloatArray, FloatArray], object]


@dataclass(frozen=True, eq=False)
class Controller:
    """A law that numba compiles, and its state.

    Args:
        law: ``law(t, results, drive, state)``, called before each step. `results` has each port's
            current at the time t or, at a port driven by current, its voltage. `drive` has the
            run's own drive at ``t + dt``, for the law to change in place, as it may `state`.
        state: The law's numbers at t = 0. A run works on a copy, and returns it as
            `Result.controller_state`.
    """

    law: Law
    state: ArrayLike = ()

    def __post_init__(self) -> None:
        if not callable(self.law):
            raise SparseKronError(f"The controller's law must be a function, not {self.law!r}.")
        if real_array("The controller's state", self.state, finite=False).ndim > 1:
            raise SparseKronError("The controller's state must be a flat list of numbers.")


@lru_cache(maxsize=32)
def compiled_law(law: Law) -> Any:
    """Return a law as a C function of type `LAW`, which has an `address` and `ctypes`."""
    inner: Any = law if numba.extending.is_jitted(law) else numba.njit(law)
    view = numba.carray

    def call(t: float, results: Any, drive: Any, state: Any, ports: int, size: int) -> int:
        try:
            inner(t, view(results, ports), view(drive, ports), view(state, size))
        except Exception:  # Nothing can be raised through the loop.
            return 0
        return 1

    try:
        return numba.cfunc(LAW)(call)
    except NumbaError as error:
        raise SparseKronError(
            "numba cannot compile the controller as law(t, results, drive, state), with a float "
            f"and three arrays. Keep to what numba.njit takes, or use a Stepper.\n{error}"
        ) from None
