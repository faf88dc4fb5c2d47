"""Ranges of bus ids, such as ``1-5``, among labels that may hold a hyphen themselves."""

import re
from collections.abc import Hashable, Iterable

from ..base import SparseKronError
from .labels import bus_and_conductor
from .network import Network

_ID = r"(?:0|[1-9][0-9]{0,17})"
_RANGE = re.compile(rf"({_ID})\s*[-–]\s*({_ID})")


def is_range(word: Hashable) -> bool:
    """Say whether a word could be a range."""
    return isinstance(word, str) and bool(_RANGE.fullmatch(word))


def with_ranges(name: str, words: Iterable[Hashable], known: Iterable[Hashable]) -> list[Hashable]:
    """Replace each range among `words` by the `known` buses from its first id to its last.

    A word that is itself a known label is no range. Both ends must be known; ids between them may
    be missing, as they are in many grids. A bus that ranges name again is taken once.
    """
    words = list(words)
    if not any(map(is_range, words)):
        return words
    buses: dict[str, Hashable] = {}
    for label in known:
        bus = bus_and_conductor(label)[0]
        buses.setdefault(str(bus), bus)
    ids = sorted(int(bus) for bus in buses if re.fullmatch(_ID, bus))
    chosen: dict[str, Hashable] = {}
    for word in words:
        found = _RANGE.fullmatch(word) if isinstance(word, str) and word not in buses else None
        if not found:
            chosen.setdefault(str(word), word)
            continue
        first, last = int(found[1]), int(found[2])
        if first > last:
            raise SparseKronError(f"{name}: the range {word} runs backwards; write {last}-{first}.")
        if missing := [end for end in found.groups() if end not in buses]:
            span = f"The ids run from {ids[0]} to {ids[-1]}." if ids else "No label is a number."
            raise SparseKronError(
                f"{name}: {word} is no label, and as a range it has an end, {missing[0]}, that is "
                f"not among the {'ports' if name == 'ports' else 'buses'}. {span}"
            )
        chosen |= {str(bus): buses[str(bus)] for bus in ids if first <= bus <= last}
    return list(chosen.values())


def port_ranges(network: Network, words: Iterable[Hashable]) -> list[Hashable]:
    """Replace each range among `words` by the buses in it that are ports."""
    ports, aliases = set(network.boundary), network.grid.aliases if network.grid else {}
    fused = (alias for alias, label in aliases.items() if label in ports)
    return with_ranges("ports", words, [*network.boundary, *fused])
