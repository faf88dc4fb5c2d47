"""How events, harmonics and labels are written on the command line and in a job file."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..base import SparseKronError, check_number, seconds
from .value_types import PORT_VALUES, parse_number, words

if TYPE_CHECKING:
    from ..circuit import Network
    from ..simulation import Fault

_FAULT = "NODES@START[:END][,r=RESISTANCE][,ungrounded], such as 632.1@20ms:80ms,r=0.5"
_SWITCHING = "TABLE.ID@TIME[,phases=PHASES], such as line.7@60ms or line.7@60ms,phases=2,3"
_HARMONIC = "ORDER:PEAKS[@DEGREES], such as 5:0.02 or 7:671=2.5@30"
_PHASES = re.compile(r"\s*phases?\s*=\s*([0-9]{1,9}(?:\s*,\s*[0-9]{1,9})*)\s*", re.IGNORECASE)
_ELEMENT = re.compile(r"\s*([A-Za-z]\w*)[\s.:]+(\S.*?)\s*")


def read_fault(text: str) -> "Fault":
    """Read ``632.2,632.3@20ms:80ms,r=0.5,ungrounded``. The nodes of the fault stay text."""
    from ..simulation import Fault

    place, _, rest = text.rpartition("@")
    nodes, (times, *details) = words(place), words(rest) or [""]
    if not nodes or not times:
        raise SparseKronError(f"{text!r} is not a fault. Write {_FAULT}.")
    start, ends, end = times.partition(":")
    more: dict[str, Any] = {"end": seconds(end)} if ends else {}
    for detail in details:
        name, _, value = (part.strip() for part in detail.lower().partition("="))
        if name in ("r", "resistance") and "resistance" not in more:
            more["resistance"] = float(parse_number(value))
        elif detail.lower() == "ungrounded":
            more["grounded"] = False
        else:
            raise SparseKronError(f"{detail!r} has no place in a fault. Write {_FAULT}.")
    return Fault(nodes, seconds(start), **more)


def read_switching(text: str) -> dict[str, Any]:
    """Read ``line.7@60ms`` or ``line 7@60ms,phases=2,3`` as the arguments of `Trip` or `Close`."""
    element, _, rest = text.rpartition("@")
    time, has_details, details = rest.partition(",")
    found, poles = _ELEMENT.fullmatch(element), _PHASES.fullmatch(details)
    if not found or (has_details and not poles):
        raise SparseKronError(f"{text!r} is not an element and a time. Write {_SWITCHING}.")
    return {
        "element": found.groups(),
        "time": check_number("The time", seconds(time), zero=True),
        "phases": tuple(map(int, poles[1].split(","))) if poles else None,
    }


def read_harmonic(text: str) -> tuple[float, Any, float]:
    """Read ``5:671=2.5@30`` as an order, the peaks at the ports, and an angle in degrees."""
    found = re.fullmatch(r"([^:]+):(.+?)(?:@([^@=,]+))?", text)
    if not found:
        raise SparseKronError(f"{text!r} is not a harmonic. Write {_HARMONIC}.")
    order = check_number("The harmonic's order", parse_number(found[1]))
    angle = PORT_VALUES.read("The angle", found[3] or 0)
    return order, PORT_VALUES.read("The peak", found[2]), angle


def named_nodes(network: "Network", written: Any) -> list[Hashable]:
    """Return the labels that some words spell. Any other word, such as a bus, stays as it is."""
    aliases: Iterable[Hashable] = network.grid.aliases if network.grid else ()
    known = {str(label): label for label in (*aliases, *network.nodes)}
    return [known.get(str(word), word) for word in written]


def named_ports(network: "Network", arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    """Return `arguments` with the lists called `names` turned from words and ranges into ports."""
    from ..circuit import port_ranges

    lists = (name for name in names if isinstance(arguments.get(name), list))
    return arguments | {x: port_ranges(network, named_nodes(network, arguments[x])) for x in lists}


def port_values(network: "Network", values: Any) -> Any:
    """Return values for the ports as a drive takes them. A list of one value is for all ports."""
    if isinstance(values, Mapping):
        return dict(zip(named_nodes(network, values), values.values(), strict=True))
    return values[0] if isinstance(values, list) and len(values) == 1 else values
