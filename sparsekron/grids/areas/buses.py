"""A case's own buses, and those that the arguments `keep` and `area` mean."""

import os
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, cast

from ...base import HEADER_LIMIT, SparseKronError, clean, listing, read_text, suggestion
from ...circuit import bus_and_conductor, is_range, label_list, with_ranges
from ..build import build_network
from ..cases import Loaded
from ..formats.delimited import EdgeList
from ..formats.delimited.csv_rows import split_line, without_comments
from ..table import Grid

_NUMBERED = re.compile(r"(area|zone)\s*[:= ]\s*(\S.*)", re.IGNORECASE)
_SEPARATORS = re.compile(r"[,;\s]+")
_REMARK = re.compile(r"(?:\s#|#\s).*")
_HEADINGS = ("bus", "buses", "bus_i", "bus_id", "id", "number", "index", "node", "name")
_FILE_LIMIT = 16_000_000


def bus_ids(loaded: Loaded) -> dict[str, Hashable]:
    """Return the own buses of a grid or a feeder, by their text."""
    if isinstance(loaded, Grid):
        return {str(label): label for label in loaded.labels if isinstance(label, int)}
    nodes = cast(Any, loaded).nodes
    return {bus_name(label): bus_name(label) for label in nodes.labels[: nodes.in_buses]}


def bus_name(label: Hashable) -> str:
    """Return the bus of a node's label, as text: "17" for "17.2"."""
    return str(bus_and_conductor(label)[0])


def kept_buses(loaded: Loaded, keep: Sequence[Hashable]) -> list[Hashable]:
    """Spell out each range such as ``"1-5"`` that is not itself a label of the case."""
    if not any(map(is_range, keep)):
        return list(keep)
    if isinstance(loaded, Grid):
        return with_ranges("keep", keep, loaded.labels)
    circuit = loaded if isinstance(loaded, EdgeList) else build_network(loaded)
    return with_ranges("keep", keep, circuit.nodes)


def buses_of(loaded: Loaded) -> list[Hashable]:
    """List a case's own buses in service, without the points that modelling adds."""
    return list(loaded.nodes if isinstance(loaded, EdgeList) else bus_ids(loaded).values())


def area_buses(loaded: Loaded, area: Any, buses: Collection[str]) -> list[str]:
    """Return those of a case's `buses`, as text, that `area` names."""
    if isinstance(area, Integral) and not isinstance(area, bool):
        has_areas = isinstance(loaded, Grid) and loaded.details.area is not None
        return _numbered(loaded, "area" if has_areas else "zone", [area])
    if isinstance(area, Mapping):
        if len(area) != 1 or not area.keys() <= {"area", "zone"}:
            raise SparseKronError(f'area must be {{"area": 3}} or {{"zone": 3}}, not {area!r}.')
        ((kind, wanted),) = area.items()
        several = isinstance(wanted, Collection) and not isinstance(wanted, str)
        return _numbered(loaded, kind, list(wanted) if several else [wanted])
    if isinstance(area, str) and not os.path.isfile(area) and (found := _NUMBERED.fullmatch(area)):
        return _numbered(loaded, found[1].lower(), found[2].split(","))
    if isinstance(area, str | os.PathLike):
        if not os.path.exists(path := os.path.expanduser(area)):
            raise SparseKronError(
                f"area: there is no file {os.fspath(area)!r}. An area is a list of buses, a file "
                'of them, or text such as "area:3" or "zone:3".'
            )
        return _listed(loaded, read_buses(path, buses), buses, f"area ({os.fspath(area)})")
    return _listed(loaded, label_list("area", area), buses, "area")


def _numbered(loaded: Loaded, kind: str, wanted: list[Any]) -> list[str]:
    column = getattr(loaded.details, kind) if isinstance(loaded, Grid) else None
    if not isinstance(loaded, Grid) or column is None:
        raise SparseKronError(
            f"area: the case gives its buses no {kind}. Name the buses, or a few and within=."
        )
    stated = {_text(name): name for name in sorted(set(column.tolist()) - {""})}
    if unknown := [name for name in wanted if _text(name) not in stated]:
        raise SparseKronError(
            f"area: the case has no {kind} {listing(unknown)}. Its {kind}s are "
            f"{listing(sorted(stated.values(), key=lambda name: (len(name), name)), 30)}."
        )
    names = {stated[_text(name)] for name in wanted}
    pairs = zip(loaded.labels, column.tolist(), strict=True)
    return [str(label) for label, name in pairs if name in names and isinstance(label, int)]


def _text(word: Hashable) -> str:
    """Spell a name one way: spreadsheets write 3 as 3.0, and feeders ignore case."""
    return re.sub(r"^(\d+)\.0*$", r"\1", clean(str(word)).strip("\"'")).lower()


def read_buses(path: str, buses: Collection[str] = ()) -> list[Hashable]:
    """Read a table's column of buses, or else buses that spaces, commas or lines part."""
    text = without_comments(read_text(path, _FILE_LIMIT).content)
    lines = [_REMARK.sub("", line) for line in text.splitlines()]
    headings = [name for name in _HEADINGS if name not in buses]
    for at, line in enumerate(lines[:HEADER_LIMIT]):
        delimiter = max(",;\t", key=line.count)
        cells = [_text(cell) for cell in split_line(line, delimiter)]
        if named := [cells.index(name) for name in headings if name in cells]:
            lines, column = lines[at + 1 :], slice(named[0], named[0] + 1)
            if len(cells) > 1:
                lines = ["".join(split_line(row, delimiter)[column]) for row in lines]
            break
    words = (_text(word) for line in lines for word in _SEPARATORS.split(line))
    return [word for word in words if word]


def _listed(
    loaded: Loaded, labels: list[Hashable], buses: Collection[str], subject: str
) -> list[str]:
    if not labels:
        raise SparseKronError(f"{subject} names no bus.")
    idle = {str(bus) for bus in loaded.idle_buses} if isinstance(loaded, Grid) else set()
    known = {*buses, *idle}
    names = [_text(label) for label in with_ranges(subject, labels, known)]
    if unknown := [name for name in names if name not in known]:
        hint = suggestion(unknown[0], (bus for bus in buses if not bus.isdigit()))
        if bus_and_conductor(unknown[0])[0] in known:
            hint = " An area is made of whole buses, so leave the conductor out."
        raise SparseKronError(
            f"{subject}: unknown bus {listing(dict.fromkeys(unknown))}.{hint} The case's buses "
            f"are {listing(buses)}."
        )
    if not (live := [name for name in names if name not in idle]):
        raise SparseKronError(f"{subject}: bus {listing(names)} is out of service.")
    return live
