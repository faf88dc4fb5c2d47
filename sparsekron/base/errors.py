"""The errors that input can cause, and the helpers that word them."""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Real


class SparseKronError(Exception):
    """Base of every error caused by input. The message names the cause and the remedy."""


class TooLargeError(SparseKronError):
    """A request is past a limit, or would not fit in memory."""


def raise_faults(subject: str, faults: Sequence[str]) -> None:
    """Raise one error that lists every fault; do nothing when there is none."""
    if len(faults) == 1:
        raise SparseKronError(f"{subject}: {faults[0]}")
    if faults:
        raise SparseKronError("\n  - ".join([f"{subject} has {len(faults)} faults:", *faults]))


def listing(items: Iterable[object], limit: int = 10) -> str:
    """Join the first few items for a message, and count the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return `` Did you mean ...?`` with the nearest known words, or an empty string."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=3)
    return f" Did you mean {' or '.join(by_lower[name] for name in near)}?" if near else ""


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise SparseKronError(
            f"{name}={value!r} is not one of {', '.join(choices)}.{suggestion(value, choices)}"
        )


def check_number(name: str, value: object, *, zero: bool = False) -> float:
    """Return a finite, positive number (or zero, if allowed) as a float; refuse all else."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (zero and number == 0)):
            return number
    kind = "zero or positive" if zero else "positive"
    raise SparseKronError(f"{name} must be a finite, {kind} number, not {value!r}.")
