"""The modelling options, and what a case that makes its own network must offer."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from ..base import SparseKronError, check_choice, raise_faults
from ..circuit import Network, label_list

LOADS = ("port", "impedance", "drop")
GENERATORS = ("port", "drop", "thevenin")
SHUNTS = ("drop", "keep")
PHASES = (1, 3)

Element = tuple[str, int | str]
"""A table and an id in it, such as ``("line", 7)``."""


@dataclass
class Modelling:
    """The arguments of `read_case` that say how a case becomes a circuit.

    They are checked as this is made, so that bad ones are refused before any file is read.
    """

    keep: Any = ()
    """Given as one label or several, and held as a list."""
    loads: str = "port"
    generators: str = "port"
    shunts: str = "drop"
    phases: int | None = None
    """None means as the case is written."""

    def __post_init__(self) -> None:
        faults = []
        for name, choices in (("loads", LOADS), ("generators", GENERATORS), ("shunts", SHUNTS)):
            try:
                check_choice(name, getattr(self, name), choices)
            except SparseKronError as error:
                faults.append(str(error))
        if isinstance(self.phases, bool) or self.phases not in (None, *PHASES):
            faults.append(f"phases={self.phases!r} is not 1 or 3.")
        raise_faults("The choice of options", faults)
        self.keep = label_list("keep", () if self.keep is None else self.keep)


@runtime_checkable
class ReadyCircuit(Protocol):
    """A loaded case that is a circuit already, and so does not pass through the common table."""

    def branch_elements(self) -> list[Element]:
        """List the branches in service: the outages of an N-1 sweep."""

    def network(self, options: Modelling, outage: Element | None) -> Network:
        """Make the network, with the element `outage` taken out of service."""
