"""Refuse, before allocating, what would not fit in memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from .errors import SparseKronError, TooLargeError

LIMIT_VARIABLE = "SPARSEKRON_MEMORY_GB"
MATRIX_LIMIT = 2e9
"""Bytes for one explicit matrix. Products and conversions hold several copies of it at once."""
_ALWAYS_FITS = 1e6
_FITS_UNLESS_LIMITED = 3e7
"""Asking the system takes longer than a small simulation."""


def _available() -> float:
    free = float(psutil.virtual_memory().available)
    try:  # A container's limit, which the machine's figures do not show.
        return min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free


def _left_to_process() -> float:
    """Return what ``ulimit -v`` and ``ulimit -d`` allow beyond what is mapped already."""
    if not hasattr(psutil, "RLIMIT_AS"):  # Other systems do not enforce them.
        return float("inf")
    process = psutil.Process()
    used = process.memory_info()
    pairs = ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data))
    limits = ((process.rlimit(kind)[0], mapped) for kind, mapped in pairs)
    left = [max(limit - mapped, 0) for limit, mapped in limits if limit != psutil.RLIM_INFINITY]
    return float(min(left, default=float("inf")))


def _limit(cap: float) -> tuple[float, str]:
    """Return the limit in bytes, and what sets it."""
    setting = os.environ.get(LIMIT_VARIABLE)
    try:
        chosen = min(0.8 * _available(), cap) if setting is None else float(setting) * 1e9
    except ValueError:
        raise SparseKronError(f"{LIMIT_VARIABLE} must be a number, not {setting!r}.") from None
    return min((chosen, LIMIT_VARIABLE), (0.8 * _left_to_process(), "ulimit"))


def fits(size: float, cap: float = float("inf")) -> bool:
    """Say whether `size` bytes are within the limit."""
    small = _ALWAYS_FITS if LIMIT_VARIABLE in os.environ else _FITS_UNLESS_LIMITED
    return size <= small or size <= _limit(cap)[0]


def gigabytes(size: float) -> str:
    """Spell a number of bytes to three digits."""
    return f"{float(f'{size / 1e9:.3g}'):,g} GB"


def require_memory(size: float, what: str, remedy: str, cap: float = float("inf")) -> None:
    """Raise `TooLargeError`, with the predicted size, unless `size` bytes are within the limit."""
    if not fits(size, cap):
        limit, setter = _limit(cap)
        raise TooLargeError(
            f"{what} would take {gigabytes(size)} of memory, and the limit is "
            f"{gigabytes(limit)} ({setter} sets it). {remedy}"
        )


@contextmanager
def within_memory(what: str) -> Iterator[None]:
    """Turn an allocation that fails, though no check foresaw it, into a `TooLargeError`."""
    try:
        yield
    except MemoryError as error:
        raise TooLargeError(
            f"{what} ran out of memory. Keep fewer ports, or allow more memory (see ulimit -v)."
        ) from error
