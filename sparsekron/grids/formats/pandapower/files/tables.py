"""Make a pandapower net from the plain tables of a file."""

import copy
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from .....base import SparseKronError, listing, raise_faults
from ..curves import CURVE_COLUMNS
from ..elements import numbers
from ..private import quiet
from ..working_copy import BUS_COLUMNS, FLAGS, ONE_BUS, truth

_UNUSED = ("_", "res_", "group", "measurement", "poly_cost", "pwl_cost")
_OPTIONAL = {
    **CURVE_COLUMNS,
    "trafo_characteristic_table": ("id_characteristic",),
    "shunt_characteristic_table": ("id_characteristic",),
    "bus_geodata": ("x", "y"),
    "res_bus": ("vm_pu", "va_degree"),
}
_RATINGS = ("max_i_ka", "in_ka", "tap_min", "tap_max", "max_step", "max_e_mwh", "soc_percent")
"""Columns that no power flow needs, so that text in them is only a number left out."""
DISPENSABLE = ("bus_geodata", "controller", "res_bus")
"""Tables that are no part of the circuit: they give places, a note and a starting point."""


@cache
def template() -> Any:
    """Return an empty net, which knows the type of every standard column."""
    return pandapower.create_empty_network(add_stdtypes=False)


def known_columns(table: str) -> tuple[str, ...] | None:
    """Return the usual columns of a table that the reader needs, and None for any other."""
    if table in _OPTIONAL:
        return _OPTIONAL[table]
    usual = template().get(table)
    needed = isinstance(usual, pd.DataFrame) and not table.startswith(_UNUSED)
    return tuple(usual.columns) if needed else None


def settings_of(frame: Any) -> dict[str, Any]:
    """Read a table of settings: one column named parameter before version 2, and one row since."""
    if not isinstance(frame, pd.DataFrame) or not len(frame):
        return {}
    return dict(frame["parameter"] if "parameter" in frame else frame.iloc[0])


def net_of_tables(entries: dict[str, Any], path: Path) -> Any:
    """Restore the types of a file's tables, and bring them up to the present format."""
    with quiet():
        try:
            return _net(entries, path)
        except SparseKronError:
            raise
        except Exception as error:  # pandapower signals bad tables with many types.
            raise SparseKronError(
                f"{path}: pandapower cannot load its tables ({type(error).__name__}: {error}). "
                "Save the net again with the installed version."
            ) from error


def _net(entries: dict[str, Any], path: Path) -> Any:
    faults: list[str] = []
    aside: dict[str, Any] = {}
    net = copy.deepcopy(template())
    if str(entries.get("version")).startswith("1."):
        # Such a file leaves out its empty tables, and the conversion looks for these columns.
        for name in ("gen", "sgen"):
            net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    for name, value in entries.items():
        if isinstance(value, pd.DataFrame):
            (aside if name in DISPENSABLE else net)[name] = _typed(value, name, faults)
        elif name == "std_types":
            net.std_types |= value if isinstance(value, dict) else {}
        elif value is not None or name in ("bus", *BUS_COLUMNS, "f_hz", "sn_mva"):
            net[name] = _setting(name, value)
    raise_faults(str(path), faults)
    # The conversion would run code of the controllers, and fail on a misdrawn bus.
    geo = net.bus.pop("geo") if "geo" in getattr(net.bus, "columns", ()) else None
    pandapower.convert_format(net)
    places = aside.pop("bus_geodata", None)
    if places is not None and (geo is None or geo.isna().all()):
        points = zip(places.index, numbers(places, "x"), numbers(places, "y"), strict=True)
        geo = net.bus.index.map({bus: {"coordinates": [x, y]} for bus, x, y in points}.get)
    if geo is not None:
        net.bus["geo"] = geo.to_numpy()
    net.update(aside)
    return net


def _setting(name: str, value: Any) -> Any:
    """Return a parameter or the power-flow options, with numbers and flags typed as text undone."""
    if name.endswith("version"):
        return str(value)
    if name == "user_pf_options":
        return {key: _setting("option", item) for key, item in value.items() if item is not None}
    if name == "option" and isinstance(value, dict) and len(value) == 1:  # A table of one row.
        (value,) = value.values()
    if isinstance(value, str) and name in ("f_hz", "sn_mva", "sn_kva", "option"):
        number = _number(value)
        return truth(value) if number is value and truth(value) is not None else number
    return value


def _typed(frame: Any, table: str, faults: list[str]) -> Any:
    usual = getattr(template().get(table), "dtypes", {})
    index = frame.index
    with suppress(ValueError, TypeError):
        index = pd.to_numeric(index) if len(index) else index.astype(np.int64)
    columns = {}
    for name in frame.columns:
        kind = usual[name].kind if name in usual else ""
        cells = frame[name].tolist()
        values = pd.Series([None if _is_nan(cell) else cell for cell in cells], index, object)
        given = values.notna()
        if name == "geo" or name in CURVE_COLUMNS.get(table, ()):
            pass
        elif name in FLAGS and table in ("bus", *BUS_COLUMNS):
            pass  # Checked with the rest of the net.
        elif kind == "b" or (not kind and given.any() and values[given].map(_is_flag).all()):
            values = values.map(truth).astype(bool)
        elif kind != "O":
            parsed = pd.to_numeric(values.map(_number), errors="coerce")
            text = given & parsed.isna() & ~values.isin(["nan", "NaN"])
            if not text.any():
                values = parsed.astype(float) if kind == "f" else parsed
            elif name in _RATINGS or (name == "sn_mva" and table in ONE_BUS):
                values = parsed.astype(float)
            elif kind and table in ("bus", *BUS_COLUMNS):
                faults.append(
                    f"{name} of {table} {listing(index[text])} is not a number: "
                    f"{listing(map(repr, values[text]), 3)}. Write it with a decimal point alone."
                )
        columns[name] = values
    return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()}, index)


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and cell != cell


def _is_flag(cell: Any) -> bool:
    return str(cell).lower() in ("true", "false")


def _number(cell: Any) -> Any:
    """Parse text with Python, which rounds correctly where pandas is off in the last digit."""
    if isinstance(cell, str) and "_" not in cell:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(cell.replace("\u2212", "-"))
    return cell
