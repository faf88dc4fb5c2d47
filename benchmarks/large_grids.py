"""Every public grid of 1,000 buses or more, with its shunts, against compiled nodal."""

from collections.abc import Iterator

from .every_case import LARGE, compared
from .measuring import Table


def tables() -> Iterator[Table]:
    return compared(LARGE)
