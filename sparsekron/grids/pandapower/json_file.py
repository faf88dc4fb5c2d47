"""Read pandapower's JSON files as plain data.

pandapower's own loader imports the modules that a file names, and builds its objects. Here the
names are checked against an allow-list, and even then only tables and numbers are taken.
"""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from ...base import NESTING_LIMIT, SparseKronError, listing, read_text
from ..table import Grid

_SUBMODULES = r"(\.[a-zA-Z]\w*)*"
ALLOWED = {
    r"pandapower\.auxiliary": "pandapowerNet",
    r"pandapower\.(control|timeseries|protection)" + _SUBMODULES: r"[A-Z]\w*|function|method",
    r"pandas(\.core\.(frame|series|indexes\.\w+))?": r"DataFrame|Series|\w*Index",
    r"numpy": r"array|ndarray|bool_?|str_|u?int\d*|u?intc|u?longlong|float\d+|complex\d+",
    r"builtins": "tuple|set|frozenset|complex",
    r"networkx": "MultiGraph",
    r"geopandas\.geodataframe": "GeoDataFrame",
    r"shapely": "Point|LineString|Polygon",
}
"""The modules that a file may name, each with its classes, as regular expressions."""


def read_json(path: Path, frequency: float | None) -> Grid:
    """Read a file written by ``pandapower.to_json``."""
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
    from .tables import grid_of_tables

    entries = {name: _entry(value, name, path) for name, value in document.items()}
    return grid_of_tables(entries, frequency, path)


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


def _entry(value: Any, name: str, path: Path, depth: int = 0) -> Any:
    """Return a table, a number or a dictionary of them; None for any other object."""
    import pandas as pd

    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _entry(item, key, path, depth + 1) for key, item in value.items()}
    if value["_module"] == "numpy":
        return value.get("_object")
    if value["_class"] != "DataFrame" or depth:
        return None
    table = _payload(value, f"the table {name}", path)
    try:
        if value.get("orient", "split") != "split":
            return pd.DataFrame(table, dtype=object)
        check_names(table, path, 2)
        if any(len(row) != len(table["columns"]) for row in table["data"]):
            raise ValueError("a row is not as long as the list of columns")
        return pd.DataFrame(table["data"], table["index"], table["columns"], dtype=object)
    except (KeyError, TypeError, ValueError) as error:
        raise SparseKronError(
            f"{path}: the table {name} is damaged ({error}). Save it again."
        ) from None
