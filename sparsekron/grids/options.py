"""The modelling options, and what a case that makes its own network must offer."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol, runtime_checkable

from ..base import SparseKronError, check_choice, raise_faults
from ..circuit import Network, label_list

LOADS = ("port", "impedance", "drop")
GENERATORS = ("port", "drop", "thevenin")
SHUNTS = ("drop", "keep")
PHASES = (1, 3)

Element = tuple[str, int | str]
"""A table and an id in it, such as ``("line", 7)``."""


class Options(NamedTuple):
    """The arguments of `read_case` that say how a case becomes a circuit, checked."""

    keep: list[Hashable]
    loads: str
    generators: str
    shunts: str
    phases: int | None
    """None means as the case is written."""


@runtime_checkable
class ReadyCircuit(Protocol):
    """A loaded case that is a circuit already, and so does not pass through the neutral table."""

    def branch_elements(self) -> list[Element]:
        """List the branches in service: the outages of an N-1 sweep."""

    def network(self, options: Options, outage: Element | None) -> Network:
        """Make the network, with the element `outage` taken out of service."""


def check_options(
    keep: Any, loads: str, generators: str, shunts: str, phases: int | None = None
) -> Options:
    """Refuse bad options before any file is read."""
    faults = []
    for option in (
        ("loads", loads, LOADS),
        ("generators", generators, GENERATORS),
        ("shunts", shunts, SHUNTS),
    ):
        try:
            check_choice(*option)
        except SparseKronError as error:
            faults.append(str(error))
    if isinstance(phases, bool) or phases not in (None, *PHASES):
        faults.append(f"phases={phases!r} is not 1 or 3.")
    raise_faults("The choice of options", faults)
    labels = label_list("keep", () if keep is None else keep)
    return Options(labels, loads, generators, shunts, phases)
