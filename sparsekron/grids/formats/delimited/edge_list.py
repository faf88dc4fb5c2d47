"""CSV edge lists, in Ω, H and F: the columns from, to, r, l, and optionally c and ratio."""

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ....base import (
    FloatArray,
    IntArray,
    Note,
    SparseKronError,
    clean,
    listing,
    raise_faults,
    suggestion,
)
from ....circuit import (
    EDGE_VALUES,
    GROUND,
    Network,
    assemble,
    index_edges,
    with_conductors,
    without_islands,
)
from ...options import Element, Modelling
from ...selection import WHOLE_NUMBER, matching_label
from ...table import notes_on
from .cells import NumberReader, column_scale, has_capital_m, name_and_unit, unit_scale, units_row
from .csv_rows import Table, is_comment, read_table, rows

_HEADINGS = {
    "from": ("from", "from_bus", "from_node"),
    "to": ("to", "to_bus", "to_node"),
    "r": ("r", "resistance"),
    "l": ("l", "inductance"),
    "c": ("c", "capacitance"),
    "ratio": ("ratio", "tap"),
}
_COLUMN = {spelling: name for name, spellings in _HEADINGS.items() for spelling in spellings}
_UNITS = {
    "r": ("Ω", "ohm", "ohms"),
    "l": ("H", "henry", "henries"),
    "c": ("F", "farad", "farads"),
}
_GROUND_NAMES = ("ground", "gnd")
_CONTROL = re.compile(r"[\x00-\x1f]")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True, eq=False)
class EdgeList:
    """A circuit that has no boundary yet. The fields are those of `Network`."""

    nodes: tuple[Hashable, ...]
    ends: IntArray
    resistance: FloatArray
    inductance: FloatArray
    capacitance: FloatArray
    ratio: FloatArray
    frequency: float | None
    notes: tuple[Note, ...]

    def branch_elements(self) -> list[Element]:
        """List the edges."""
        return [("edge", at) for at in range(len(self.ends))]

    def network(self, options: Modelling, outage: Element | None) -> Network:
        """Make the network whose boundary is `options.keep`."""
        if options.phases == 3:
            raise SparseKronError(
                "phases=3 expands a grid; an edge list is a circuit already. Give each phase its "
                'own nodes, such as "a.1", "a.2" and "a.3".'
            )
        return _network(self, options.keep, outage)


def read_edge_list(path: Path, frequency: float | None) -> EdgeList:
    """Read an edge list. Edges are numbered from 0, in the order of their rows."""
    table = read_table(
        path,
        lambda cells: {"from", "to"} <= {_heading(cell)[0] for cell in cells},
        "the columns from, to, r and l",
    )
    position, notes = _columns(table)
    table, scale = _scales(table, position, notes)
    numbered = list(rows(table))
    comments = [(number, line) for number, line in table.lines() if is_comment(line)]
    if not numbered:
        hint = " Rows that begin with #, % or // are comments." * bool(comments)
        raise SparseKronError(
            f"{path} has no edges below its header on line {table.header_line}.{hint}"
        )
    lines = [line for line, _ in numbered]
    cells = {name: [row[at] for _, row in numbered] for name, at in position.items()}
    reader = NumberReader()
    faults = reader.faults
    for name in ("from", "to", "r", "l"):
        for line, cell in zip(lines, cells[name], strict=True):
            if not cell:
                remedy = "; write 0 for none." if name in _UNITS else "."
                faults.append((line, f"{name} is blank{remedy}"))
            elif name not in _UNITS and _CONTROL.search(cell):
                faults.append((line, f"the name {cell[:40]!r} has a control character."))
    nodes_named = {*cells["from"], *cells["to"]}
    for line, text in comments:
        if (name := clean(text.partition(table.delimiter)[0])) in nodes_named:
            remedy = "If it is an edge, put the name in double quotes."
            faults.append((line, f"the row reads as a comment, yet {name} is a node. {remedy}"))
    resistance, inductance, capacitance, ratio = (
        reader.column(name, lines, cells.get(name, [""] * len(lines))) * scale.get(name, 1.0)
        for name in ("r", "l", "c", "ratio")
    )
    capacitance[np.isnan(capacitance)] = np.inf
    ratio[np.isnan(ratio)] = 1
    checks = (
        (np.isinf(resistance) | np.isinf(inductance), "r and l must be finite."),
        (capacitance <= 0, "c is in series and must be positive; leave it blank for none."),
        (np.isinf(ratio) | (ratio == 0), "ratio must be finite and not 0; leave it blank for 1."),
        (
            (resistance == 0) & (inductance == 0) & np.isinf(capacitance),
            "the edge has no impedance; give it r, l or c, or give its two nodes one name.",
        ),
    )
    faults += [(lines[at], text) for bad, text in checks for at in np.flatnonzero(bad)]
    reader.check(table)

    label = _labels(nodes_named)
    pairs = [(label[a], label[b]) for a, b in zip(cells["from"], cells["to"], strict=True)]
    nodes, ends = index_edges(pairs)
    notes += _name_notes([node for node in nodes if isinstance(node, str)], table.guessed)
    return EdgeList(nodes, ends, resistance, inductance, capacitance, ratio, frequency, (*notes,))


def _heading(cell: str) -> tuple[str | None, str]:
    """Return the column that a heading means and its unit, as in ``l [mH]`` or ``l_mH``."""
    name, unit = name_and_unit(cell)
    name = re.sub(r"[ /-]+", "_", name)
    if name.lower() in _COLUMN or unit:
        return _COLUMN.get(name.lower()), unit
    name, _, unit = name.partition("_")
    column = _COLUMN.get(name.lower())
    return (column, unit) if column in _UNITS else (None, "")


def _columns(table: Table) -> tuple[dict[str, int], list[Note]]:
    """Return the place of each column, and a note on those not understood."""
    position: dict[str, int] = {}
    faults, ignored = [], []
    for at, cell in enumerate(table.header):
        if (name := _heading(cell)[0]) is None:
            ignored += [cell] * bool(cell)
        elif position.setdefault(name, at) != at:
            faults.append(f"{table.header[position[name]]!r} and {cell!r} both give {name}.")
    if missing := [name for name in "rl" if name not in position]:
        hint = " Divide a reactance x by 2πf to get l." * any(
            name_and_unit(cell)[0].lower() == "x" for cell in ignored
        )
        faults.append(f"there is no column {' or '.join(missing)}.{hint}")
    raise_faults(f"{table.path}, line {table.header_line}", faults)
    return position, notes_on("column", ignored, "column_ignored", "ignored columns")


def _scales(
    table: Table, position: dict[str, int], notes: list[Note]
) -> tuple[Table, dict[str, float]]:
    """Return the table without its row of units, if any, and the factor of r, l and c."""

    def factor(name: str, unit: str) -> float:
        if name == "r" and has_capital_m(unit, _UNITS[name]):  # No henry or farad comes in mega.
            if "OHM" in unit or (unit.isupper() and table.header[position["from"]].isupper()):
                raise ValueError("in capitals, M may be milli or mega. Write milliohm or megohm.")
            message = f"took {unit} for megohms; for milliohms write mΩ or milliohm"
            notes[:] = dict.fromkeys([*notes, Note("unit_assumed", message)])
            return 1e6
        if (found := unit_scale(unit, _UNITS[name]) if unit else 1.0) is None:
            raise ValueError("use {0}, m{0} or the like.".format(_UNITS[name][0]))
        return found

    measured = {name: at for name, at in position.items() if name in _UNITS}
    symbols = [symbol for name in measured for symbol in _UNITS[name]]
    table, below = units_row(
        table, [*measured.values()], lambda unit: bool(unit_scale(unit, symbols))
    )
    scale, faults = {}, []
    for name, at in measured.items():
        units = (_heading(table.header[at])[1], below.get(at, ""))
        try:
            scale[name] = column_scale(units, partial(factor, name))
        except ValueError as error:
            faults.append(f"the unit of {table.header[at]!r} is unclear; {error}")
    if "ratio" in position and "%" in _heading(table.header[position["ratio"]])[1]:
        faults.append("a ratio cannot be in per cent; write 1.05 for a tap of 5%.")
    raise_faults(f"{table.path}, line {table.header_line}", faults)
    return table, scale


def _labels(names: set[str]) -> dict[str, Hashable]:
    """Turn names into labels: ground, integers, or the text itself."""
    grounds = {name for name in names if name.lower() in _GROUND_NAMES}
    labels: dict[str, Hashable] = dict.fromkeys(grounds, GROUND)
    whole = {name: WHOLE_NUMBER.fullmatch(name) for name in names - grounds}
    # 5.0 is a spreadsheet's spelling of 5 only if no name is like 5.1.
    numeric = all(whole.values())
    for name, match in whole.items():
        digits = match[1] if match and numeric else name
        labels[name] = int(digits) if _INTEGER.fullmatch(digits) else name
    return labels


def _name_notes(names: list[str], guessed: bool) -> list[Note]:
    foreign = [name for name in names if guessed and not name.isascii()]
    message = "the file is not Unicode; read these names as Windows-1252"
    notes = notes_on("node", foreign, "encoding_assumed", message)
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".")
        spellings.setdefault(plain, []).append(name)
    alike = [name for group in spellings.values() if len(group) > 1 for name in group]
    message = "names that differ only in letter case, spacing or a full stop are different nodes"
    return notes + notes_on("node", alike, "similar_names", message)


def _network(edges: EdgeList, keep: list[Hashable], outage: Element | None) -> Network:
    position = {label: at for at, label in enumerate(edges.nodes)}
    boundary = with_conductors([matching_label(label, position) for label in keep], position)
    faults = []
    if not boundary:
        faults.append(
            "an edge list has no boundary of its own. Name its ports with keep= (--keep); "
            f"the nodes are {listing(edges.nodes)}."
        )
    if unknown := [label for label in boundary if label not in position]:
        hint = suggestion(unknown[0], (node for node in edges.nodes if isinstance(node, str)))
        if any(note.kind == "encoding_assumed" for note in edges.notes):
            hint += " The file's encoding had to be guessed; save it as UTF-8."
        if any(str(label).lower() in _GROUND_NAMES for label in unknown):
            hint += " Ground is held at 0 V and has no port."
        faults.append(
            f"unknown node {listing(map(repr, unknown))}. The nodes are "
            f"{listing(edges.nodes)}.{hint}"
        )
    if len(set(boundary)) < len(boundary):
        faults.append(f"a node is repeated in {listing(boundary)}; name each once.")
    raise_faults("keep", faults)
    kept, notes = np.arange(len(edges.ends)), edges.notes
    if outage is not None:
        if outage[0] != "edge" or outage[1] not in range(len(kept)):
            raise SparseKronError(
                f"outage: there is no {outage[0]} {outage[1]}; the list has edge 0 to {kept[-1]}."
            )
        kept = np.delete(kept, int(outage[1]))
        notes += (Note("outage", "taken out of service for this study", "edge", (outage[1],)),)
    network = assemble(
        nodes=edges.nodes,
        port_index=np.array([position[label] for label in boundary], np.int64),
        element_table=np.full(len(kept), "edge"),
        element_id=kept,
        frequency=edges.frequency,
        notes=notes,
        **{name: getattr(edges, name)[kept] for name in ("ends", *EDGE_VALUES)},
    )
    return without_islands(network)[0]
