"""The ways in which the package calls numba."""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.types.misc import unliteral

_F = TypeVar("_F", bound=Callable[..., Any])

# Without numba's runtime a function cannot allocate, and counts no references to its arrays.
# Of fast-math, only fused multiply-add is allowed: NaN and the order of sums keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that neither a full disk nor an upgrade turns into a failed run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except (ImportError, AttributeError):  # An older index names a class that has since moved.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            with suppress(OSError):
                self.flush()  # The index is written first, and may name a stale file.


def kernel(function: _F) -> _F:
    """Compile an entry point, and cache it on disk where a folder is writable.

    numba notices a change to the function's own file only. Kernels call across the files of
    their folder and its subfolders, so there the cache is named after all of them.
    """
    folder = Path(function.__code__.co_filename).parent
    if folder.name == "kernels":
        function.__qualname__ += f"_{_digest(folder)}"
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher.compile = _without_collecting(dispatcher.compile)
    with suppress(RuntimeError):  # What cache=True does, but with the class above.
        vars(dispatcher)["_cache"] = _Cache(function)
    return cast(_F, dispatcher)


def _without_collecting(compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Compiling makes millions of objects that stay, and the collector would walk them often."""

    def paused(signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile(signature)
        finally:
            if collecting:
                gc.enable()

    return paused


def part(function: _F, forceinline: bool = False) -> _F:
    """Compile a function that only kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": forceinline}
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    # numba would compile it anew for each constant that it is given, which LLVM sees anyway.
    dispatcher.get_call_template = lambda types, named: template(
        tuple(map(unliteral, types)), named
    )
    return cast(_F, dispatcher)


def inline(function: _F) -> _F:
    """Compile a small function into the loops that call it."""
    return part(function, forceinline=True)


@contextmanager
def compile_times() -> Iterator[list[float]]:
    """Yield a list that, after the block, holds the seconds spent compiling, if there were any."""
    seconds: list[float] = []
    with event.install_timer("numba:compile", seconds.append):
        yield seconds


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[], object]) -> None:
        self._untold = [tell]

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if self._untold and module.partition(".")[0] == __name__.partition(".")[0]:
            self._untold.pop()()

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def on_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` once, when the block first needs a kernel that the cache does not hold."""
    with event.install_listener("numba:compile", _FirstCompilation(tell)):
        yield


def specialised(function: _F, *arguments: Any) -> _F:
    """Return a kernel compiled for the types of these arguments, and for no others.

    Calling it skips numba's search for the types, which is slow for tuples of many arrays.
    """
    dispatcher: Any = function
    return cast(_F, dispatcher.compile(tuple(map(numba.typeof, arguments))))
