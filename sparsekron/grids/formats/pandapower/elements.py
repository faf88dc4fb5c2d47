"""The shunts and injections of a pandapower net, table by table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....base import Array, ComplexArray, FloatArray, IntArray
from ....circuit import PQ, PV, SLACK
from ...table import Injections, Shunts
from .working_copy import BUS_COLUMNS, WorkingCopy

CONTROLLED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
"""Power-electronic devices. Only a solved power flow says what they inject."""


def numbers(frame: Any, column: str) -> FloatArray:
    """Return a column as floats, with NaN for what is missing or no number."""
    import pandas as pd

    if column not in frame:
        return np.full(len(frame), np.nan)
    values = pd.to_numeric(frame[column], errors="coerce")
    return np.array(values.to_numpy(float, na_value=np.nan), np.float64)


def buses(frame: Any, column: str = "bus") -> IntArray:
    """Return a column of bus positions."""
    return np.array(frame[column] if len(frame) else [], np.int64)


def in_service(frame: Any) -> Array:
    """Return the mask of a table's rows that are in service."""
    return np.array(frame.in_service if len(frame) else [], bool)


def _power(frame: Any, active: str = "p_mw", reactive: str = "q_mvar") -> ComplexArray:
    return numbers(frame, active) + 1j * numbers(frame, reactive)


def _scaled_power(table: str, frame: Any) -> ComplexArray:
    """Return each row's power in MVA, with the sign of its own table."""
    if table.endswith("ward"):
        return _power(frame, "ps_mw", "qs_mvar")
    if table == "motor":
        shaft = numbers(frame, "pn_mech_mw") * numbers(frame, "loading_percent")
        active = shaft / numbers(frame, "efficiency_percent") * numbers(frame, "scaling")
        reactive = np.abs(active * np.tan(np.arccos(numbers(frame, "cos_phi"))))
        return np.asarray(active + 1j * reactive, complex)  # Driven as a generator, it draws Q too.
    if table.startswith("asymmetric"):
        power = np.sum([_power(frame, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"], 0)
    else:
        power = _power(frame)
    return np.asarray(power * numbers(frame, "scaling"), complex)


def injections(work: WorkingCopy, xward_node: IntArray) -> Iterator[tuple[Injections, Array]]:
    """Yield the loads and sources of each table, with the mask of those in service."""
    net = work.net

    def rows(table: str, bus: IntArray, power: Any, **columns: Any) -> tuple[Injections, Array]:
        columns = {"is_load": False, "kind": PQ, "set_point": 1 + 0j} | columns
        power = np.asarray(power, complex) / net.sn_mva
        found = Injections.of(table, work.ids[table], bus=bus, power=power, **columns)
        return found, in_service(net[table])

    for table in ("load", "motor", "asymmetric_load", "ward", "xward"):
        yield rows(table, buses(net[table]), -_scaled_power(table, net[table]), is_load=True)
    for table, sign in (("sgen", 1), ("asymmetric_sgen", 1), ("storage", -1)):
        yield rows(table, buses(net[table]), sign * _scaled_power(table, net[table]))

    angle = np.radians(numbers(net.ext_grid, "va_degree"))
    held = numbers(net.ext_grid, "vm_pu") * np.exp(1j * angle)
    yield rows("ext_grid", buses(net.ext_grid), 0, kind=SLACK, set_point=held)
    yield rows(
        "gen",
        buses(net.gen),
        numbers(net.gen, "p_mw") * numbers(net.gen, "scaling"),
        kind=np.where(numbers(net.gen, "slack") == 1, SLACK, PV),
        set_point=numbers(net.gen, "vm_pu"),
    )
    source, live = rows("xward", xward_node, 0, kind=PV, set_point=numbers(net.xward, "vm_pu"))
    yield source, live & in_service(net.bus)[buses(net.xward)]

    link = net.dcline
    sent = np.abs(numbers(link, "p_mw"))
    received = sent * (1 - numbers(link, "loss_percent") / 100) - numbers(link, "loss_mw")
    forward = numbers(link, "p_mw") > 0
    for end, sends in (("from", forward), ("to", ~forward)):
        power, held = np.where(sends, -sent, received), numbers(link, f"vm_{end}_pu")
        yield rows("dcline", buses(link, f"{end}_bus"), power, kind=PV, set_point=held)
    for table in CONTROLLED:
        for column in BUS_COLUMNS[table]:
            yield rows(table, buses(net[table], column), 0)


def shunts(work: WorkingCopy, star_node: IntArray) -> Iterator[tuple[Shunts, Array]]:
    """Yield the shunts of each table, with the mask of those in service."""
    net = work.net
    base_kv = numbers(net.bus, "vn_kv")

    def rows(table: str, bus: IntArray, drawn: Array) -> tuple[Shunts, Array]:
        admittance = drawn.conj() / net.sn_mva
        found = Shunts.of(table, work.ids[table], bus=bus, admittance=admittance)
        return found, in_service(net[table])

    bus, rated_kv = buses(net.shunt), numbers(net.shunt, "vn_kv")
    scale = np.where(np.isnan(rated_kv), 1, (base_kv[bus] / rated_kv) ** 2)
    yield rows("shunt", bus, _shunt_power(net) * scale)
    for table in ("ward", "xward"):
        yield rows(table, buses(net[table]), _power(net[table], "pz_mw", "qz_mvar"))
    if str(work.options.get("trafo3w_losses")).lower() == "star":
        unit = net.trafo3w
        iron = numbers(unit, "pfe_kw") / 1000
        apparent = numbers(unit, "sn_hv_mva") * numbers(unit, "i0_percent") / 100
        drawn = iron + 1j * np.sqrt(np.maximum(apparent**2 - iron**2, 0))
        scale = (base_kv[buses(unit, "hv_bus")] / numbers(unit, "vn_hv_kv")) ** 2
        yield rows("trafo3w", star_node, drawn * scale)


def _shunt_power(net: Any) -> ComplexArray:
    """Return what each shunt draws at its rated voltage and present step."""
    step = numbers(net.shunt, "step")
    power = _power(net.shunt) * step
    tabulated = np.flatnonzero(numbers(net.shunt, "step_dependency_table") == 1)
    if len(tabulated):
        curves = net.get("shunt_characteristic_table", net.shunt.iloc[:0])
        keys = zip(numbers(curves, "id_characteristic"), numbers(curves, "step"), strict=True)
        by_step = dict(zip(keys, _power(curves), strict=True))
        curve = numbers(net.shunt, "id_characteristic_table")
        power[tabulated] = [by_step.get((curve[at], step[at]), np.nan) for at in tabulated]
    return power
