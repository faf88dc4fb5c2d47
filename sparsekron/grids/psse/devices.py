"""The terminals of DC lines, FACTS devices and induction machines, which stay outside the model.

powerio reads only two-terminal DC lines. Of the others, just the buses and schedules are needed.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...circuit import PQ, PV
from ..table import Injections
from .buses import Buses
from .records import Line, RawFile


class _Terminal(NamedTuple):
    table: str
    id: int
    line: Line
    bus: float
    running: bool
    power: complex = 0
    """Into the grid, in MW and Mvar."""
    kind: int = PQ
    voltage: float = np.nan
    """NaN holds the bus's stored voltage."""


def terminals(raw: RawFile, buses: Buses) -> Injections:
    """Return the terminals in service. A NaN set-point stands for the stored voltage."""
    found = list(_terminals(raw))
    known = {row["id"] for row in raw.tables["buses"]}
    for terminal in found:
        if terminal.bus not in known:
            raise terminal.line.fault(f"bus {terminal.bus:.15g} is not in the bus data.")
    table = np.array([terminal.table for terminal in found], str)
    rows = Injections.of(
        "",
        np.array([terminal.id for terminal in found]),
        bus=buses.at(terminal.bus for terminal in found),
        is_load=False,
        power=np.array([terminal.power for terminal in found], complex) / raw.tables["base_mva"],
        kind=np.array([terminal.kind for terminal in found], np.int64),
        set_point=np.array([terminal.voltage for terminal in found], complex),
    )
    status = np.array([terminal.running for terminal in found], bool)
    return buses.serving(replace(rows, table=table), status, rows.bus)


def _terminals(raw: RawFile) -> Iterator[_Terminal]:
    def numbered(section: str) -> Iterator[tuple[int, list[Line]]]:
        return enumerate(raw.records[section], 1)

    for (number, lines), link in zip(numbered("TWO-TERMINAL DC"), raw.tables["hvdc"], strict=True):
        for line, power in zip(lines[1:], (-link["pf"], link["pt"]), strict=True):
            yield _Terminal("dcline", number, line, line.value(0), link["in_service"], power, PV)
    for number, (head, *converters) in numbered("VSC DC LINE"):
        running = bool(head.value(1, 1)) and all(line.value(1) for line in converters)
        for line, other in zip(converters, converters[::-1], strict=True):
            power = line.value(3) if line.value(1) == 2 else -other.value(3)
            end = _Terminal("vsc", number, line, line.value(0), running, power)
            setting = line.value(4, 1)
            if line.value(2, 1) == 1:
                yield end._replace(kind=PV, voltage=setting)
            else:
                yield end._replace(power=power * complex(1, reactive_share(setting)))
    for number, (head, *rest) in numbered("MULTI-TERMINAL DC"):
        for line in rest[: int(head.value(1))]:
            yield _Terminal("multiterminal", number, line, line.value(0), bool(head.value(4)))
    for number, (line,) in numbered("FACTS DEVICE"):
        running, sent = bool(line.value(3, 1)), complex(line.value(4), line.value(5))
        start = _Terminal("facts", number, line, line.value(1), running)
        if line.value(2):
            yield start._replace(bus=line.value(2), power=sent)
            start = start._replace(power=-sent)
        has_shunt = line.value(7, 9999) > 0
        yield start._replace(kind=PV, voltage=line.value(6, 1)) if has_shunt else start
    for number, (head, status, *_) in numbered("GNE"):
        for at in range(3, min(3 + int(head.value(2, 1)), len(head.fields))):
            yield _Terminal("gne", number, head, head.value(at), bool(status.value(0, 1)))
    for number, (line,) in numbered("INDUCTION MACHINE"):
        running = bool(line.value(2, 1))
        yield _Terminal("induction", number, line, line.value(0), running, -line.value(13))


def reactive_share(power_factor: float) -> float:
    """Return Q over P; a negative power factor gives them opposite signs."""
    return float(np.sqrt(max(1 - power_factor**2, 0)) / power_factor) if power_factor else 0.0
