"""Make a pandapower net from the plain tables of a file, and read it."""

import copy
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from ...base import SparseKronError, listing, raise_faults
from ..table import Grid
from .net import read_net
from .private import quiet
from .working_copy import BUS_COLUMNS, FLAGS, truth


@cache
def template() -> Any:
    """Return an empty net, which knows the type of every standard column."""
    return pandapower.create_empty_network(add_stdtypes=False)


def grid_of_tables(entries: dict[str, Any], frequency: float | None, path: Path) -> Grid:
    """Restore the types of a file's tables, bring them up to the present format, and read them."""
    faults: list[str] = []
    with quiet():
        try:
            net = copy.deepcopy(template())
            for name, value in entries.items():
                if name.startswith(("_", "res_")) or name in ("controller", "group", "dtypes"):
                    continue
                if isinstance(net.get(name), pd.DataFrame) and isinstance(value, dict):
                    value = pd.DataFrame(value, dtype=object)  # The layout before pandapower 2.
                if isinstance(value, pd.DataFrame):
                    net[name] = _typed(value, name, faults)
                elif value is not None or name in ("bus", *BUS_COLUMNS, "f_hz", "sn_mva"):
                    net[name] = _setting(name, value)
            raise_faults(str(path), faults)
            pandapower.convert_format(net, drop_invalid_geodata=True)
        except SparseKronError:
            raise
        except Exception as error:  # pandapower signals bad tables with many types.
            raise SparseKronError(
                f"{path}: pandapower cannot load its tables ({type(error).__name__}: {error}). "
                "Save the net again with the installed version."
            ) from error
    return read_net(net, frequency, str(path))


def _setting(name: str, value: Any) -> Any:
    """Return a parameter or the power-flow options, with numbers and flags typed as text undone."""
    if name.endswith("version"):
        return str(value)
    if name == "user_pf_options":
        return {key: _setting("option", item) for key, item in value.items()}
    if isinstance(value, str) and name in ("f_hz", "sn_mva", "option"):
        with suppress(ValueError):
            return float(value)
        return value if truth(value) is None else truth(value)
    return value


def _typed(frame: Any, table: str, faults: list[str]) -> Any:
    usual = getattr(template().get(table), "dtypes", {})
    index = frame.index
    with suppress(ValueError, TypeError):
        index = pd.to_numeric(index) if len(index) else index.astype(np.int64)
    columns = {}
    for name in frame.columns:
        kind = usual[name].kind if name in usual else ""
        # NumPy values that were saved as objects of their own keep their number in _object.
        cells = [cell.get("_object") if isinstance(cell, dict) else cell for cell in frame[name]]
        values = pd.Series([None if cell != cell else cell for cell in cells], index, object)
        given = values.notna()
        if name in ("geo", "object", "coords"):
            values[:] = values if (table, name) == ("bus", "geo") else None
        elif name in FLAGS and table in ("bus", *BUS_COLUMNS):
            pass  # Checked with the rest of the net.
        elif kind == "b" or (not kind and given.any() and values[given].map(_is_flag).all()):
            values = values.map(truth).astype(bool)
        elif kind != "O":
            numbers = pd.to_numeric(values.map(_number), errors="coerce")
            text = given & numbers.isna() & ~values.isin(["nan", "NaN"])
            if not text.any():
                values = numbers.astype(float) if kind == "f" else numbers
            elif kind and table in ("bus", *BUS_COLUMNS):
                faults.append(
                    f"{name} of {table} {listing(index[text])} is not a number: "
                    f"{listing(map(repr, values[text]), 3)}. Write it with a decimal point alone."
                )
        columns[name] = values
    return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()}, index)


def _is_flag(cell: Any) -> bool:
    return str(cell).lower() in ("true", "false")


def _number(cell: Any) -> Any:
    """Parse text with Python, which rounds correctly where pandas is off in the last digit."""
    if isinstance(cell, str) and "_" not in cell:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(cell.replace("\u2212", "-"))
    return cell
