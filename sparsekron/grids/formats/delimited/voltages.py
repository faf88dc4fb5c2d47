"""Sampled port voltages from a CSV file: a time column, and one column for each port."""

import re
from collections.abc import Hashable
from functools import partial

import numpy as np

from ....base import (
    SAMPLES_LIMIT,
    FloatArray,
    IntArray,
    PathLike,
    SparseKronError,
    listing,
    raise_faults,
)
from ....circuit import Network
from ...selection import matching_label
from .bulk import bulk_numbers
from .cells import (
    FAULT_LIMIT,
    NumberReader,
    column_scale,
    has_capital_m,
    name_and_unit,
    unit_scale,
    units_row,
)
from .csv_rows import Table, read_table, rows

_TIME = re.compile(r"(?:t|time)(?:[ _/]+(\w?s|sec|seconds))?", re.IGNORECASE)
_VOLTAGE = re.compile(r"(?:voltage|v|u|bus)[ _]?(.+)", re.IGNORECASE)
_PROBE = re.compile(r"v\((.+?)\)(.*)", re.IGNORECASE)
_BUS_LIKE = re.compile(r"[0-9]|(?:voltage|v|u|bus)[ _(0-9]", re.IGNORECASE)
_PER_UNIT = ("pu", "p.u.", "p.u", "perunit")
_SECONDS = ("s", "sec", "second", "seconds")
_VOLTS = ("V", "volt", "volts")


def read_voltages(path: PathLike, network: Network) -> tuple[FloatArray, FloatArray]:
    """Return the times (s) and the voltages (rows, ports), in port order and the network's unit.

    The time column is headed ``t`` or ``time``, and a port's column by its label: ``5``, ``v_5``
    or ``v_5 [kV]``. Volts are instantaneous, phase to ground, so 1 pu is √(2/3) times the bus's
    base voltage. Units may also stand in a row below the header. Without one, values are in the
    network's own: pu or V.
    """
    table = read_table(
        path,
        lambda cells: sum(map(bool, cells)) > 1 and any(_time_unit(c) is not None for c in cells),
        "a time column (t or time) and a column for each port",
        SAMPLES_LIMIT,
    )
    faults: list[str] = []
    columns, headed = _columns(table, network, faults)
    found = {slot: at for slot, at in enumerate(columns.tolist()) if at >= 0}
    table, below = units_row(table, [*found.values()], _is_unit)
    scale = np.ones(len(columns))
    for slot, at in found.items():
        factor = partial(_volt_scale, network, slot - 1) if slot else _time_scale
        try:
            scale[slot] = column_scale((headed[slot], below.get(at, "")), factor)
        except ValueError as error:
            faults.append(f"{table.header[at]!r}: {error}")
    raise_faults(f"{path}, line {table.header_line}", faults[:FAULT_LIMIT])
    times, values = _samples(table, columns)
    times *= scale[0]
    values *= scale[1:]
    return times, values


def _time_unit(heading: str) -> str | None:
    """Return the unit of a time column's heading, which may be empty; None for another column."""
    name, unit = name_and_unit(heading)
    found = _TIME.fullmatch(name)
    return (unit or found[1] or "") if found else None


def _port(heading: str, ports: dict[Hashable, int], folded: dict[str, int]) -> tuple[int, str]:
    """Return the port that a heading names, or -1, and its unit. The most literal reading wins."""
    readings = [(heading, ""), name_and_unit(heading)]
    readings += [(found[1], unit) for name, unit in readings if (found := _VOLTAGE.fullmatch(name))]
    if probe := _PROBE.fullmatch(heading):
        readings.append((probe[1], name_and_unit("v" + probe[2])[1]))
    # A spreadsheet with decimal commas takes the label 632.1 for a number, and writes 632,1.
    readings += [(name.replace(",", "."), unit) for name, unit in readings]
    for name, unit in readings:
        if (label := matching_label(name, ports)) in ports:
            return ports[label], unit
    return next(
        ((folded[n.casefold()], u) for n, u in readings if n.casefold() in folded), (-1, "")
    )


def _columns(table: Table, network: Network, faults: list[str]) -> tuple[IntArray, list[str]]:
    """Return the column of the time and of each port, and the unit in each one's heading."""
    ports: dict[Hashable, int] = {str(label): at for at, label in enumerate(network.boundary)}
    ports |= {label: at for at, label in enumerate(network.boundary)}
    if network.grid:
        ports |= {old: ports[new] for old, new in network.grid.aliases.items() if new in ports}
    folded: dict[str, int] = {}
    for label, at in ports.items():
        if folded.setdefault(str(label).casefold(), at) != at:
            folded[str(label).casefold()] = -1

    columns, units = np.full(len(network.boundary) + 1, -1), [""] * (len(network.boundary) + 1)
    unknown = []
    for at, heading in enumerate(table.header):
        slot, unit = _port(heading, ports, folded)
        slot += 1
        if (time_unit := _time_unit(heading)) is not None and (columns[0] < 0 or not slot):
            slot, unit = 0, time_unit
        elif not slot:
            unknown += [heading] * bool(heading)
            continue
        if columns[slot] >= 0:
            what = f"port {network.boundary[slot - 1]}" if slot else "the time"
            faults.append(f"{table.header[columns[slot]]!r} and {heading!r} both give {what}.")
        columns[slot], units[slot] = at, unit
    # A column of remarks is harmless, but a voltage that would drive nothing is a mistake.
    if (columns >= 0).all():
        nodes = {str(label) for label in network.nodes} if unknown else set()
        unknown = [
            h for h in unknown if h in nodes or _BUS_LIKE.match(h) or name_and_unit(h)[0] in nodes
        ]
    if unknown:
        hint = " The file's encoding had to be guessed; save it as UTF-8." * table.guessed
        faults.append(
            f"no port is named by the column {listing(map(repr, unknown))}. The ports are "
            f"{listing(network.boundary)}; remove the column, or make its bus a port with "
            f"keep= (--keep).{hint}"
        )
    if missing := [network.boundary[at] for at in np.flatnonzero(columns[1:] < 0)]:
        faults.append(f"there is no column for port {listing(missing)}; every port needs one.")
    return columns, units


def _is_per_unit(unit: str) -> bool:
    return unit.lower().replace(" ", "") in _PER_UNIT


def _is_unit(text: str) -> bool:
    return _is_per_unit(text) or unit_scale(text, (*_SECONDS, *_VOLTS)) is not None


def _time_scale(unit: str) -> float:
    scale = unit_scale(unit, _SECONDS) if unit else 1.0
    if scale is None:
        raise ValueError("the unit of time must be s, ms, us or ns.")
    return scale


def _volt_scale(network: Network, port: int, unit: str) -> float:
    """Return the factor from a column's unit to the network's."""
    if not unit:
        return 1.0
    per_unit = _is_per_unit(unit)
    scale = 1.0 if per_unit else unit_scale(unit, _VOLTS)
    if has_capital_m(unit, _VOLTS):
        raise ValueError(f"{unit} may be millivolts or megavolts; write mV, or use kV.")
    if scale is None:
        raise ValueError("the unit must be pu, kV, V or mV.")
    if per_unit == network.per_unit:
        return scale
    base_kv = network.grid.base_kv[network.port_index[port]] if network.grid else np.nan
    if not base_kv > 0:
        remedy = "V or kV" if per_unit else "pu"
        raise ValueError(f"this port has no base voltage; give the column in {remedy}.")
    peak = float(1e3 * base_kv * np.sqrt(2 / 3))
    return peak if per_unit else scale / peak


def _samples(table: Table, columns: IntArray) -> tuple[FloatArray, FloatArray]:
    """Read the rows part by part, into arrays that are made once."""
    most = sum(min(text.count("\n"), len(text) // len(columns)) + 1 for text in table.body)
    times, values = np.empty(most), np.empty((most, len(columns) - 1))
    count, reader = 0, NumberReader()
    for part in table.parts():
        before = times[count - 1] if count else -np.inf
        found = bulk_numbers(part, columns, reader)
        if found is None or not (np.diff(found[:, 0], prepend=before) > 0).all():
            found = _checked_rows(part, columns, before, reader)
        if len(reader.faults) > FAULT_LIMIT:
            break
        if reader.faults:
            found = found[-1:]  # Only its time is still needed.
        start, count = count, count + len(found)
        times[start:count], values[start:count] = found[:, 0], found[:, 1:]
    reader.check(table)
    if count < 2:
        raise SparseKronError(
            f"{table.path} needs at least two rows of samples below its header on line "
            f"{table.header_line}, and has {count}."
        )
    return times[:count], values[:count]


def _checked_rows(
    part: Table, columns: IntArray, before: float, reader: NumberReader
) -> FloatArray:
    """Read a part cell by cell, and add its faults. `before` is the time of the row above it."""
    numbered = list(rows(part))
    lines = [line for line, _ in numbered]
    cells = [(f"column {part.header[at]}", [row[at] for _, row in numbered]) for at in columns]
    samples = np.column_stack([reader.column(name, lines, texts) for name, texts in cells])
    faults = reader.faults
    for row, column in np.argwhere(~np.isfinite(samples)).tolist():
        name, texts = cells[column]
        if not texts[row] or np.isinf(samples[row, column]):
            faults.append((lines[row], f"{name} is {texts[row] or 'blank'}; give a finite number."))
    times, texts = np.append(before, samples[:, 0]), [f"{before:.15g}", *cells[0][1]]
    for row in np.flatnonzero(times[1:] <= times[:-1]).tolist():
        text = f"time must increase strictly, but {texts[row + 1]} follows {texts[row]}."
        faults.append((lines[row], text))
    return samples
