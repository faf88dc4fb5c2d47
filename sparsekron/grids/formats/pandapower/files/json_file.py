"""Read pandapower's JSON files as plain data.

pandapower's own loader imports the modules that a file names, and builds its objects. Here the
names are checked against an allow-list, and even then only tables and numbers are taken.
"""

import json
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from .....base import NESTING_LIMIT, SparseKronError, listing, read_text
from ....table import Grid
from ..curves import CURVES, curve
from ..net import read_net

_SETTINGS = (
    *("f_hz", "sn_mva", "sn_kva", "version", "format_version"),
    *("std_types", "user_pf_options"),
)
_SUBMODULES = r"(\.[a-zA-Z]\w*)*"
ALLOWED = {
    r"pandapower\.auxiliary": "pandapowerNet",
    r"pandapower\.(control|timeseries|protection|run)" + _SUBMODULES: "function|method",
    r"pandapower" + _SUBMODULES: r"[A-Z]\w*",
    r"pandas(\.core\.(frame|series|indexes\.\w+))?": r"DataFrame|Series|\w*Index",
    r"numpy": (
        r"array|ndarray|(bool|str|bytes|object)_?|u?int[\dcp]*|u?long(long)?|c?longdouble"
        r"|(float|complex|datetime|timedelta)\d+"
    ),
    r"numpy(\.\w+)*": "function",
    r"builtins": "tuple|set|frozenset|complex",
    r"networkx": "(Multi)?(Di)?Graph",
    r"geopandas\.geodataframe": "GeoDataFrame",
    r"shapely": "Point|LineString|Polygon",
}
"""The modules that a file may name, each with its classes, as regular expressions."""


def read_json(path: Path, frequency: float | None) -> Grid:
    """Read a file written by ``pandapower.to_json``."""
    return read_net(json_net(path), frequency, str(path))


def json_net(path: Path) -> Any:
    """Return the net that such a file holds."""
    text = read_text(path)
    try:
        document = _parsed(text.content, path)
    except json.JSONDecodeError as error:
        cause = "It is not in UTF-8, so" if text.guessed else "If it is cut short or encrypted,"
        raise SparseKronError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            f"{cause} save it again with pandapower.to_json."
        ) from None
    check_names(document, path)
    while isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = _payload(document, "the net", path)
    if not (isinstance(document, dict) and "bus" in document):
        raise SparseKronError(
            f"{path} is JSON, but not a pandapower net: it has no bus table. Save the net with "
            "pandapower.to_json."
        )
    from .tables import known_columns, net_of_tables, settings_of

    entries = {}
    for name, value in document.items():
        if known_columns(name) is not None or name == "parameters":
            entries[name] = _table(value, name, path)
        elif name in _SETTINGS:
            entries[name] = _plain(value, path)
    if (parameters := entries.pop("parameters", None)) is not None:  # Versions 1.4 and 1.5.
        entries = settings_of(parameters) | entries
    return net_of_tables(entries, path)


def _too_deep(path: Path) -> SparseKronError:
    return SparseKronError(f"{path} nests deeper than the limit of {NESTING_LIMIT} levels.")


def _parsed(text: str, path: Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            counts = Counter(key for key, _ in pairs)
            twice = listing(repr(key) for key in found if counts[key] > 1)
            raise SparseKronError(f"{path}: an object gives {twice} twice. Keep one of them.")
        return found

    try:
        return json.loads(text, object_pairs_hook=unique, strict=False)
    except RecursionError:
        raise _too_deep(path) from None
    except json.JSONDecodeError:
        raise
    except ValueError as error:
        raise SparseKronError(f"{path} holds a number that cannot be read: {error}.") from None


def check_names(value: Any, path: Path, depth: int = 0) -> None:
    """Refuse a module or class outside the allow-list, in JSON inside strings too."""
    if depth > NESTING_LIMIT:
        raise _too_deep(path)
    if isinstance(value, str):
        # An escape can spell any name, so text that has one is parsed as well.
        if value.lstrip()[:1] in '{["' and any(sign in value for sign in ("_module", "\\u")):
            try:
                inner = _parsed(value, path)
            except json.JSONDecodeError:
                return
            check_names(inner, path, depth + 1)
    elif isinstance(value, dict | list):
        if isinstance(value, dict) and "_module" in value:
            _check_name(str(value["_module"]), str(value.get("_class")), path)
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, str | dict | list):
                check_names(item, path, depth + 1)


def _check_name(module: str, name: str, path: Path) -> None:
    for modules, classes in ALLOWED.items():
        if re.fullmatch(modules, module) and re.fullmatch(classes, name):
            return
    raise SparseKronError(
        f"{path} names the module {module[:80]!r} and class {name[:80]!r}, which are not on the "
        "allow-list. If you trust the file, load it with pandapower and pass the net to "
        "from_pandapower."
    )


def _payload(wrapper: dict[str, Any], name: str, path: Path) -> Any:
    inner = wrapper.get("_object")
    try:
        return _parsed(inner, path) if isinstance(inner, str) else inner
    except json.JSONDecodeError as error:
        raise SparseKronError(f"{path}: {name} is damaged ({error.msg}). Save it again.") from None


def plain_cell(cell: Any, path: Path) -> Any:
    """Return the data of a spreadsheet's cell, which may hold an object as JSON."""
    with suppress(json.JSONDecodeError):
        cell = _parsed(cell, path) if isinstance(cell, str) else cell
    return _plain(cell, path)


def _plain(value: Any, path: Path, depth: int = 0) -> Any:
    """Return the numbers, text, lists and dictionaries that a saved value is made of.

    A characteristic becomes a function of its points, and any other of pandapower's objects None.
    """
    import pandas as pd

    if depth > NESTING_LIMIT:
        raise _too_deep(path)
    if isinstance(value, list):
        return [_plain(item, path, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _plain(item, path, depth + 1) for key, item in value.items()}
    module, name, inner = str(value["_module"]), str(value.get("_class")), value.get("_object")
    if name in ("bool", "bool_"):
        return inner in (True, "true")
    if module in ("numpy", "builtins"):
        if name.startswith("float") and isinstance(inner, str):  # NaN is saved as text.
            with suppress(ValueError):
                return float(inner)
        return _plain(inner, path, depth + 1)
    if name in CURVES:
        return curve(name, _plain(_payload(value, f"a {name}", path), path, depth + 1))
    if name == "Series":
        series = _payload(value, "a Series", path)
        with suppress(KeyError, TypeError, ValueError):
            return pd.Series(series["data"], series["index"], float)
    return inner if name.endswith("Index") else None


def _table(value: Any, name: str, path: Path) -> Any:
    """Return a table whose cells are plain data; anything else is left for the checks to name."""
    import pandas as pd

    if not isinstance(value, dict):
        return value
    table = _payload(value, f"the table {name}", path) if "_module" in value else value
    try:
        if table is not value:
            check_names(table, path, 2)
        if value.get("_class") == "GeoDataFrame":
            rows = {feature["id"]: feature["properties"] for feature in table["features"]}
            frame = pd.DataFrame.from_dict(rows, "index", object)
        elif value.get("orient", "split") == "split" and {"columns", "data"} <= table.keys():
            if any(len(row) != len(table["columns"]) for row in table["data"]):
                raise ValueError("a row is not as long as the list of columns")
            frame = pd.DataFrame(table["data"], table["index"], table["columns"], dtype=object)
        elif value.get("orient") == "split":
            raise ValueError("it lacks its columns or its data")
        else:  # Before version 2, a table is a dictionary of columns.
            frame = pd.DataFrame(table, dtype=object)
            frame = frame.T if value.get("orient") == "index" else frame
        if not frame.columns.is_unique:
            raise ValueError("a column appears twice")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise SparseKronError(
            f"{path}: the table {name} is damaged ({error}). Save it again."
        ) from None
    for column in frame.columns.difference(["geo"], sort=False):
        if dict in map(type, cells := frame[column].tolist()):
            frame[column] = pd.Series(_plain(cells, path), frame.index, object)
    return frame
