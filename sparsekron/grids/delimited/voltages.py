"""Sampled port voltages from a CSV file: a time column, and one column for each port."""

import re
import warnings
from collections.abc import Hashable

import numpy as np

from ...base import (
    SAMPLES_LIMIT,
    FloatArray,
    IntArray,
    PathLike,
    SparseKronError,
    Table,
    listing,
    name_and_unit,
    raise_faults,
    read_table,
    rows,
)
from ...circuit import Network
from .cells import line_faults, parse_numbers, unit_scale
from .edge_list import matching_label

_TIME = re.compile(r"(?:t|time)(?:[ _/]+(\w?s|sec|seconds))?", re.IGNORECASE)
_VOLTAGE = re.compile(r"(?:voltage|v|u|bus)[ _]?(.+)", re.IGNORECASE)
_PROBE = re.compile(r"v\((.+?)\)(.*)", re.IGNORECASE)
_BUS_LIKE = re.compile(r"[0-9]|(?:voltage|v|u|bus)[ _(0-9]", re.IGNORECASE)
_PER_UNIT = ("pu", "p.u.", "p.u", "perunit")


def read_voltages(path: PathLike, network: Network) -> tuple[FloatArray, FloatArray]:
    """Return the times (s) and the voltages (rows, ports), in port order and the network's unit.

    The time column is headed ``t`` or ``time``, and a port's column by its label: ``5``, ``v_5``
    or ``v_5 [kV]``. Volts are instantaneous, phase to ground, so 1 pu is √(2/3) times the bus's
    base voltage. Without a unit, values are in the network's own: pu for a grid, else V.
    """
    table = read_table(
        path,
        lambda cells: sum(map(bool, cells)) > 1 and any(_time_unit(c) is not None for c in cells),
        "a time column (t or time) and a column for each port",
        SAMPLES_LIMIT,
    )
    columns, scale = _columns(table, network)
    samples = _plain_samples(table, columns)
    if samples is None:
        samples = _samples(table, columns)
    samples *= scale
    return samples[:, 0].copy(), np.ascontiguousarray(samples[:, 1:])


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
    for name, unit in readings:
        if (label := matching_label(name, ports)) in ports:
            return ports[label], unit
    return next(
        ((folded[n.casefold()], u) for n, u in readings if n.casefold() in folded), (-1, "")
    )


def _columns(table: Table, network: Network) -> tuple[IntArray, FloatArray]:
    """Return the column of the time and of each port, and the factor that converts each."""
    ports: dict[Hashable, int] = {str(label): at for at, label in enumerate(network.boundary)}
    ports |= {label: at for at, label in enumerate(network.boundary)}
    if network.grid:
        ports |= {old: ports[new] for old, new in network.grid.aliases.items() if new in ports}
    folded: dict[str, int] = {}
    for label, at in ports.items():
        if folded.setdefault(str(label).casefold(), at) != at:
            folded[str(label).casefold()] = -1

    columns, scale = np.full(len(network.boundary) + 1, -1), np.ones(len(network.boundary) + 1)
    faults, unknown = [], []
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
        columns[slot] = at
        try:
            scale[slot] = _volt_scale(unit, network, slot - 1) if slot else _time_scale(unit)
        except ValueError as error:
            faults.append(f"{heading!r}: {error}")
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
    raise_faults(f"{table.path}, line {table.header_line}", faults[:20])
    return columns, scale


def _time_scale(unit: str) -> float:
    scale = unit_scale(unit.lower(), ("s", "sec", "second", "seconds")) if unit else 1.0
    if scale is None:
        raise ValueError("the unit of time must be s, ms, us or ns.")
    return scale


def _volt_scale(unit: str, network: Network, port: int) -> float:
    per_unit = unit.lower().replace(" ", "") in _PER_UNIT
    if not unit or (per_unit and network.grid):
        return 1.0
    if per_unit:
        raise ValueError("this network is in volts and has no base voltage; give V or kV.")
    volts = unit_scale(unit, ("V", "volt", "volts"))
    if volts is None or volts > 1e3:  # MV is more likely mV in capitals.
        raise ValueError("the unit must be pu, kV, V or mV.")
    if network.grid is None:
        return volts
    base_kv = float(network.grid.base_kv[network.port_index[port]])
    if np.isnan(base_kv):
        raise ValueError("the case states no base voltage for this bus; give the column in pu.")
    return float(volts / (1e3 * base_kv * np.sqrt(2 / 3)))


def _plain_samples(table: Table, columns: IntArray) -> FloatArray | None:
    """Read a faultless file of bare numbers in one pass; None for any other."""
    if table.delimiter == ";":  # There, 1.234 may mean 1234.
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            delimiter = None if table.delimiter == " " else table.delimiter
            found = np.loadtxt(table.body, delimiter=delimiter, comments=None, ndmin=2)
    except (ValueError, TypeError):
        return None
    if len(found) < 2 or found.shape[1] != len(table.header) or not table.header[-1]:
        return None
    samples = found[:, columns]
    return samples if np.isfinite(samples).all() and (np.diff(samples[:, 0]) > 0).all() else None


def _samples(table: Table, columns: IntArray) -> FloatArray:
    numbered = list(rows(table))
    if len(numbered) < 2:
        raise SparseKronError(
            f"{table.path} needs at least two rows of samples below its header on line "
            f"{table.header_line}, and has {len(numbered)}."
        )
    lines = [line for line, _ in numbered]
    cells = [(f"column {table.header[at]}", [row[at] for _, row in numbered]) for at in columns]
    faults: list[tuple[int, str]] = []
    samples = np.column_stack(parse_numbers(table, lines, cells, faults))
    for row, column in np.argwhere(~np.isfinite(samples)).tolist():
        name, texts = cells[column]
        if not texts[row] or np.isinf(samples[row, column]):
            faults.append((lines[row], f"{name} is {texts[row] or 'blank'}; give a finite number."))
    times = cells[0][1]
    for row in np.flatnonzero(samples[1:, 0] <= samples[:-1, 0]).tolist():
        text = f"time must increase strictly, but {times[row + 1]} follows {times[row]}."
        faults.append((lines[row + 1], text))
    raise_faults(str(table.path), line_faults(faults))
    return samples
