"""The terminals of DC lines, FACTS devices and induction machines, which stay outside the model.

Each injects its schedule. Where the record does not settle that exactly, the terminal has a leeway
within which a stored solution may correct it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....base import BoolArray, ComplexArray
from ....circuit import PQ, PV
from ...table import Injections
from .layouts import Record
from .records import RawCase

UNSCHEDULED = 1e9
"""The leeway of a terminal whose record says nothing of its power."""
_NO_LIMIT = 9999
_BYPASSED, FIXED_IMPEDANCE = 2, 3
SERIES_BRANCH_MODES = (_BYPASSED, FIXED_IMPEDANCE)
"""The modes of a FACTS device in which its series element is part of the circuit."""


class _Terminal(NamedTuple):
    bus: float
    running: bool
    power: complex = 0
    """Into the grid, in MW and Mvar."""
    leeway: complex = 0
    voltage: float = np.nan
    """The set-point, if it holds one, between the `least` and the `most` reactive power."""
    least: float = np.nan
    most: float = np.nan
    regulated_bus: float = 0


def terminals(case: RawCase) -> tuple[Injections, ComplexArray, BoolArray]:
    """Return the terminals in service, their leeways, and which of them regulate another bus."""
    kinds = {
        "dcline": ("TWO-TERMINAL DC", _two_terminal),
        "vsc": ("VSC DC LINE", _vsc),
        "multiterminal": ("MULTI-TERMINAL DC", _multi_terminal),
        "facts": ("FACTS DEVICE", _facts),
        "gne": ("GNE", _gne),
        "induction": ("INDUCTION MACHINE", _induction),
    }
    found = [
        (table, record["number"], *end)
        for table, (section, ends_of) in kinds.items()
        for record in case.records[section]
        for end in ends_of(record)
    ]
    ends = np.array(found, [("table", "U13"), ("id", int), *_Terminal.__annotations__.items()])
    base = case.base_mva
    least, most = (
        np.nan + 1j * np.where(np.abs(limit) < _NO_LIMIT, limit / base, np.nan)
        for limit in (ends["least"], ends["most"])
    )
    rows = Injections.of(
        "",
        ends["id"],
        bus=case.at(ends["bus"]),
        is_load=False,
        power=ends["power"] / base,
        kind=np.where(np.isnan(ends["voltage"]), PQ, PV),
        set_point=ends["voltage"].astype(complex),
        lower=least,
        upper=most,
    )
    # A device stops as a whole if one of its buses is out of service.
    device = ends[["table", "id"]]
    live = ends["running"] & ~np.isin(device, device[rows.bus < 0])
    remote = (ends["regulated_bus"] != 0) & (ends["regulated_bus"] != ends["bus"])
    rows = case.serving(replace(rows, table=ends["table"]), live)
    return rows, ends["leeway"][live] / base, remote[live]


def _direct_current(power: float, kv: float, ohms: float) -> float:
    """Return the kA that carry `power` MW into a resistance and a voltage in series."""
    root = kv + np.sqrt(max(kv**2 + 4 * ohms * power, 0))
    return float(2 * power / root) if root > 0 else 0.0


def _bridge(power: float, kv: float, ohms: float, angle_deg: float) -> complex:
    """Return what a line-commutated converter injects at a firing or extinction angle.

    `ohms` is the commutating reactance of all its bridges, and `kv` its direct voltage.
    """
    drop = 3 / np.pi * ohms * abs(power) / kv**2 if kv > 0 else 0
    factor = np.cos(np.radians(angle_deg)) / (1 + abs(drop))
    return complex(power, -abs(power) * reactive_share(max(factor, 0.5)))


def _two_terminal(line: Record) -> Iterator[_Terminal]:
    """VSCHD is held at RCOMP ohms from the inverter. A negative SETVL is the inverter's power."""
    order, held, ohms, compounding = (line[name] for name in ("setvl", "vschd", "rdc", "rcomp"))
    by_power, ordered_end = line["mdc"] == 1, "r" if order > 0 else "i"
    beyond = {"r": ohms - compounding, "i": -compounding}
    current = abs(order) / 1000
    if by_power:
        current = _direct_current(abs(order), held, beyond[ordered_end])
    for end, sign in (("r", -1), ("i", 1)):
        kv = held + beyond[end] * current
        reactance = line[f"nb{end}"] * line[f"xc{end}"]
        power = _bridge(sign * kv * current, kv, reactance, line[f"anmn{end}"])
        # Taps move in steps, so the direct voltage, and the losses with it, are a little off.
        active = ohms * current**2 / 2 * (end != ordered_end) if by_power else 0.02 * power.real
        leeway = complex(abs(active), abs(power.real) / 2)
        yield _Terminal(line[f"ip{end}"], bool(line["mdc"]), power, leeway)


def _vsc(line: Record) -> Iterator[_Terminal]:
    """One converter feeds DCSET MW into its bus. The other holds DCSET kV and covers all losses."""
    running = bool(line["mdc"] and line["type1"] and line["type2"])
    if running and {line["type1"], line["type2"]} != {1, 2}:
        raise line.fault("one converter of a VSC DC line must be of TYPE 1, and the other of 2.")
    ordered, holding = "12" if line["type1"] == 2 else "21"
    order, kv = line[f"dcset{ordered}"], abs(line[f"dcset{holding}"])

    def loss(end: str, current: float) -> float:
        kilowatts = line[f"aloss{end}"] + line[f"bloss{end}"] * 1000 * abs(current)
        return float(max(kilowatts, line[f"minloss{end}"]) / 1000)

    current = 0.0
    for _ in range(4):  # The losses depend on the current, but only a little.
        current = _direct_current(order + loss(ordered, current), kv, -line["rdc"])
    losses = loss(ordered, current) + line["rdc"] * current**2 + loss(holding, current)
    for end in "12":
        power, leeway = (order, 0) if end == ordered else (-order - losses, abs(losses) / 2)
        terminal = _Terminal(line[f"ibus{end}"], running, power, leeway)
        if line[f"mode{end}"] == 1:
            yield terminal._replace(
                voltage=line[f"acset{end}"],
                least=line[f"minq{end}"],
                most=line[f"maxq{end}"],
                regulated_bus=line[f"vsreg{end}"],
            )
        else:
            yield terminal._replace(power=power * complex(1, reactive_share(line[f"acset{end}"])))


def _multi_terminal(line: Record) -> Iterator[_Terminal]:
    """In each pole one converter holds SETVL kV, and balances the orders of the others."""
    for negative, holding in ((False, line["vconv"]), (True, line["vconvn"])):
        pole = [end for end in line["converters"] if (end["cnvcod"] < 0) == negative]
        kv = next((abs(end["setvl"]) for end in pole if end["ib"] == holding), 0)
        scale = kv / 1000 if line["mdc"] == 2 else 1
        orders = [-scale * end["setvl"] * (end["ib"] != holding) for end in pole]
        losses = 0.05 * sum(map(abs, orders))  # The most that is put down to the DC network.
        for end, order in zip(pole, orders, strict=True):
            balances = end["ib"] == holding
            active = -sum(orders) if balances else order
            power = _bridge(active, kv, end["nbrdg"] * end["xc"], end["angmn"])
            leeway = complex(losses * (balances or line["mdc"] == 2), abs(active) / 2)
            yield _Terminal(end["ib"], bool(line["mdc"]), power, leeway)


def _facts(device: Record) -> Iterator[_Terminal]:
    """The shunt element has no active power of its own. The series element sends PDES and QDES."""
    mode, rating = device["mode"], device["shmx"]
    start = _Terminal(device["ibus"], bool(mode))
    if device["jbus"] and mode not in SERIES_BRANCH_MODES:
        sent = complex(device["pdes"], device["qdes"])
        leeway = 1j * abs(sent)
        if mode not in (1, 5, 6):  # It holds a series voltage, whatever power then flows.
            sent, leeway = 0j, UNSCHEDULED * (1 + 1j)
        start = start._replace(power=-sent, leeway=leeway)
        holds_both = mode == 1 and rating > 0 and device["trmx"] > 0
        yield _Terminal(device["jbus"], bool(mode), sent, 0 if holds_both else leeway)
    if rating > 0:
        most = rating * device["vset"]  # SHMX is a current, in MVA at 1 pu.
        yield start._replace(
            voltage=device["vset"],
            least=start.power.imag - most if rating < _NO_LIMIT else np.nan,
            most=start.power.imag + most if rating < _NO_LIMIT else np.nan,
            regulated_bus=device["fcreg"],
        )
    elif mode not in SERIES_BRANCH_MODES:
        yield start


def _gne(device: Record) -> Iterator[_Terminal]:
    for bus in device["buses"]:
        yield _Terminal(bus, bool(device["stat"]), 0, UNSCHEDULED * (1 + 1j))


def _induction(machine: Record) -> Iterator[_Terminal]:
    """With PCODE 1, PSET is at the shaft, so the machine's losses come on top of it."""
    power = machine["pset"]
    leeway = complex(0.1 * abs(power) * (machine["pcode"] == 1), max(machine["mbase"], abs(power)))
    yield _Terminal(machine["ibus"], bool(machine["stat"]), -power, leeway)


def reactive_share(power_factor: float) -> float:
    """Return Q over P; a negative power factor gives them opposite signs."""
    return float(np.sqrt(max(1 - power_factor**2, 0)) / power_factor) if power_factor else 0.0
