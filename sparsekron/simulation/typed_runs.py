"""How events, harmonics and values by port are written on the command line and in a job file."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base import SparseKronError, check_number, seconds
from ..circuit import SEQUENCES, Network
from .events import Close, Event, Fault, Trip
from .sources import PowerFlow, Sinusoid, Source
from .typed_drives import cosines

_FAULT = "NODES@START[:END][,r=RESISTANCE][,ungrounded], such as 632.1@20ms:80ms,r=0.5"
_SWITCHING = "TABLE.ID@TIME[,phases=PHASES], such as line.7@60ms or line.7@60ms,phases=2,3"
_PHASES = re.compile(r"\s*phases?\s*=\s*([0-9]{1,9}(?:\s*,\s*[0-9]{1,9})*)\s*", re.IGNORECASE)
_ELEMENT = re.compile(r"\s*([A-Za-z]\w*)[\s.:]+(\S.*?)\s*")


class Harmonic(NamedTuple):
    """Cosines at a multiple of the nominal frequency."""

    order: float
    amplitude: Any
    phase_deg: float


def read_fault(text: str) -> Fault:
    """Read ``632.2,632.3@20ms:80ms,r=0.5,ungrounded``. The nodes stay text, until `events_of`."""
    place, _, rest = text.rpartition("@")
    nodes, (times, *details) = _words(place), _words(rest) or [""]
    if not nodes or not times:
        raise SparseKronError(f"{text!r} is not a fault. Write {_FAULT}.")
    start, ends, end = times.partition(":")
    more: dict[str, Any] = {"end": seconds(end)} if ends else {}
    for detail in details:
        name, _, value = (part.strip() for part in detail.lower().partition("="))
        if name in ("r", "resistance") and "resistance" not in more:
            more["resistance"] = _number(value)
        elif detail.lower() == "ungrounded":
            more["grounded"] = False
        else:
            raise SparseKronError(f"{detail!r} has no place in a fault. Write {_FAULT}.")
    return Fault(nodes, seconds(start), **more)


def read_switching(text: str, kind: type[Trip] | type[Close] = Trip) -> Trip | Close:
    """Read ``line.7@60ms`` or ``line 7@60ms``, perhaps followed by ``,phases=2,3``."""
    element, _, rest = text.rpartition("@")
    time, has_details, details = rest.partition(",")
    found, poles = _ELEMENT.fullmatch(element), _PHASES.fullmatch(details)
    if not found or (has_details and not poles):
        raise SparseKronError(f"{text!r} is not an element and a time. Write {_SWITCHING}.")
    phases = tuple(map(int, poles[1].split(","))) if poles else None
    when = check_number("The time", seconds(time), zero=True)
    return kind((found[1], found[2]), when, phases=phases)


def read_port_values(text: str) -> list[float] | dict[str, float]:
    """Read ``1,2.5,3``, or by port ``a=1,c=3``."""
    if "=" not in text:
        return [_number(word) for word in text.split(",")]
    pairs = [word.rpartition("=") for word in _words(text)]
    values = {label.strip(): _number(value) for label, _, value in pairs}
    if "" in values or len(values) < len(pairs):
        raise SparseKronError(f"{text!r} must name each value's port once, as a=1,c=3 does.")
    return values


def read_harmonic(text: str) -> Harmonic:
    """Read ``5:671=2.5@30``: an order, peaks as in `read_port_values`, and perhaps an angle."""
    found = re.fullmatch(r"([^:]+):(.+?)(?:@([^@=]+))?", text)
    if not found:
        raise SparseKronError(
            f"{text!r} is not a harmonic. Write ORDER:PEAKS[@DEGREES], such as 5:0.02 or "
            "7:671=2.5@30."
        )
    order = check_number("The harmonic's order", _number(found[1]))
    return Harmonic(order, read_port_values(found[2]), _number(found[3] or "0"))


def events_of(
    network: Network, fault: Iterable[str] = (), trip: Iterable[str] = (), close: Iterable[str] = ()
) -> list[Event]:
    """Return the events that some texts stand for in a network."""
    faults = [read_fault(text) for text in fault]
    return [
        *(replace(each, nodes=typed_labels(network, each.nodes)) for each in faults),
        *(read_switching(text, Trip) for text in trip),
        *(read_switching(text, Close) for text in close),
    ]


def typed_labels(network: Network, words: Any) -> list[Hashable]:
    """Return the labels that are written as `words`; a word that is none stays as it is."""
    aliases = network.grid.aliases if network.grid else ()
    known = {str(label): label for label in (*aliases, *network.nodes)}
    return [known.get(word, word) for word in words]


def typed_values(network: Network, values: Any) -> Any:
    """Return values for the ports as a drive takes them: a list of one is for all."""
    if isinstance(values, Mapping):
        return dict(zip(typed_labels(network, values), values.values(), strict=True))
    return np.squeeze(values)


def added_drive(
    network: Network, drive: Source | None, power_flow: bool, harmonics: Iterable[str]
) -> Source | None:
    """Add harmonics to a drive, and the power flow if it is asked for or they have no other."""
    terms: list[Source] = [_harmonic(network, read_harmonic(text)) for text in harmonics]
    if power_flow or (terms and drive is None):
        terms.append(PowerFlow())
    for term in terms:
        drive = term if drive is None else drive + term
    return drive


def _harmonic(network: Network, harmonic: Harmonic) -> Sinusoid:
    """In three phases it has its natural sequence: the 5th is negative, and the 3rd zero."""
    order, amplitude, phase_deg = harmonic
    if network.frequency is None:
        raise SparseKronError(
            "A harmonic needs the nominal frequency, and the case has none. Give it one with "
            "frequency (--frequency)."
        )
    sequence = SEQUENCES[int(order) % 3] if network.grid and order.is_integer() else None
    peaks = typed_values(network, amplitude)
    return cosines(network, peaks, order * network.frequency, phase_deg, sequence)


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _number(word: str) -> float:
    try:
        if np.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise SparseKronError(f"{word!r} is not a finite number.")
