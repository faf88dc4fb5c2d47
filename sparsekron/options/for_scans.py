"""The options of a frequency scan, and the function that runs it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .declaration import SWITCH, Option, Settings, given
from .notation import named_ports
from .value_types import BAND, FREQUENCIES, SOME_LABELS, some_of

if TYPE_CHECKING:
    from ..reduction import ReducedModel
    from ..studies import Scan


def _open_ports(key: str, value: Any) -> Any:
    return value if value in ("loads", "all", "none") else SOME_LABELS.read(key, value)


SCAN = (
    Option("scan.band", BAND, "The frequencies to scan."),
    Option(
        "scan.ports", SOME_LABELS, "The ports or buses to look from, or all. [default: the ports]"
    ),
    Option(
        "scan.open_ports",
        replace(SOME_LABELS, read=_open_ports),
        "The other ports to open, or all or none. [default: loads]",
    ),
    Option(
        "scan.sequence",
        some_of("positive negative zero all none", empty=False),
        "positive, negative, zero, all, or none. [default: all]",
    ),
    Option("scan.frequencies", FREQUENCIES, "Some to include in the curves."),
    Option(
        "scan.refine",
        SWITCH,
        "Add frequencies until each resonance is resolved, or not.",
        flag="--refine/--no-refine",
        unset=None,
    ),
)


def scan_model(model: "ReducedModel", settings: Settings) -> "Scan":
    """Scan the impedance that a model's ports or buses see."""
    from ..studies import scan

    arguments = named_ports(model.network, given(settings, SCAN), "ports", "open_ports")
    if arguments.get("ports") == ["all"] and "all" not in model.network.nodes:
        arguments["ports"] = "all"
    if arguments.get("sequence") == ["none"]:
        arguments["sequence"] = None
    return scan(model, **arguments)
