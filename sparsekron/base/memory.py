"""Refuse, before allocating, what would not fit in memory."""

import os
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


def _limit(cap: float) -> float:
    setting = os.environ.get(LIMIT_VARIABLE)
    if setting is None:
        return min(0.8 * _available(), cap)
    try:
        return float(setting) * 1e9
    except ValueError:
        raise SparseKronError(f"{LIMIT_VARIABLE} must be a number, not {setting!r}.") from None


def fits(size: float, cap: float = float("inf")) -> bool:
    """Say whether `size` bytes are within the limit."""
    small = _ALWAYS_FITS if LIMIT_VARIABLE in os.environ else _FITS_UNLESS_LIMITED
    return size <= small or size <= _limit(cap)


def gigabytes(size: float) -> str:
    """Spell a number of bytes to three digits."""
    return f"{float(f'{size / 1e9:.3g}'):,g} GB"


def require_memory(size: float, what: str, remedy: str, cap: float = float("inf")) -> None:
    """Raise `TooLargeError`, with the predicted size, unless `size` bytes are within the limit."""
    if not fits(size, cap):
        raise TooLargeError(
            f"{what} would take {gigabytes(size)} of memory, and the limit is "
            f"{gigabytes(_limit(cap))} ({LIMIT_VARIABLE} sets it). {remedy}"
        )
