"""Read pandapower's Excel workbooks as plain data, one table a sheet."""

import io
import zipfile
from collections.abc import Container
from pathlib import Path
from typing import Any

from .....base import (
    CASE_LIMIT,
    HEADER_LIMIT,
    SparseKronError,
    check_size,
    clean,
    listing,
    read_bytes,
)
from ....table import Grid
from ..curves import CURVE_COLUMNS
from ..net import read_net
from ..private import quiet
from .json_file import check_names, plain_cell

CELL_LIMIT = 20_000_000
_SETTINGS = {
    "parameters": ("f_hz", "sn_mva", "sn_kva", "version", "parameter"),
    "user_pf_options": (),
}


def read_excel(path: Path, frequency: float | None) -> Grid:
    """Read a file written by ``pandapower.to_excel``, and perhaps edited since."""
    return read_net(excel_net(path), frequency, str(path))


def excel_net(path: Path) -> Any:
    """Return the net that such a file holds."""
    sheets = _sheets(path)
    if missing := [name for name in ("bus", "parameters") if name not in sheets]:
        raise SparseKronError(
            f"{path} is not a pandapower net: it has no sheet {listing(missing)}; its sheets are "
            f"{listing(sheets)}. Save a net with pandapower.to_excel, or an edge list as CSV."
        )
    from .tables import DISPENSABLE, known_columns, net_of_tables, settings_of

    entries: dict[str, Any] = {}
    for name, rows in sheets.items():
        known = _SETTINGS.get(name, known_columns(name))
        if known is not None and rows:
            try:
                entries[name] = _frame(rows, known, f"{path}, sheet {name}")
            except SparseKronError:
                if name not in DISPENSABLE:
                    raise
    for name in CURVE_COLUMNS.keys() & entries.keys():
        entries[name] = entries[name].map(lambda cell: plain_cell(cell, path))
    settings = {name: settings_of(entries.pop(name)) for name in _SETTINGS if name in entries}
    entries |= settings.pop("parameters", {}) | settings
    # An early net may state no base power, and then has 1 MVA.
    based = entries.keys() & {"sn_mva", "sn_kva"} or str(entries.get("version")).startswith("1.")
    if "f_hz" not in entries or not based:
        raise SparseKronError(f"{path}: the sheet parameters must give f_hz and sn_mva.")
    return net_of_tables(entries, path)


def _sheets(path: Path) -> dict[str, list[tuple[int, list[Any]]]]:
    """Return each sheet's rows that hold anything, with their numbers."""
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    sheets: dict[str, list[tuple[int, list[Any]]]] = {}
    cells = 0
    try:
        with zipfile.ZipFile(data) as archive, quiet():
            check_size(path, sum(part.file_size for part in archive.infolist()), CASE_LIMIT, True)
            for sheet in openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # The stated size is often wrong.
                rows = sheets.setdefault(clean(sheet.title).lower(), [])
                for number, raw in enumerate(sheet.iter_rows(values_only=True), 1):
                    if (cells := cells + len(raw) + 1) > CELL_LIMIT:
                        raise SparseKronError(f"{path} is past the limit of {CELL_LIMIT:,} cells.")
                    row = [(clean(cell) or None) if isinstance(cell, str) else cell for cell in raw]
                    check_names(row, path)
                    if any(cell is not None for cell in row):
                        rows.append((number, row))
    except SparseKronError:
        raise
    except Exception as error:  # openpyxl signals damage with many types.
        raise SparseKronError(
            f"{path} is not a readable .xlsx workbook ({error}). If it is damaged, in the old "
            "format or locked with a password, save it again as .xlsx."
        ) from None
    return sheets


def _heading(cell: Any, known: Container[str]) -> str:
    text = "" if cell is None else str(cell)
    return text if text in known else text.lower().replace(" ", "_")


def _frame(rows: list[tuple[int, list[Any]]], known: tuple[str, ...], subject: str) -> Any:
    """Make a table from the first row with a known heading. The first column holds the ids."""
    import pandas as pd

    headings = [[_heading(cell, known) for cell in row] for _, row in rows[:HEADER_LIMIT]]
    matches = [len(set(known).intersection(row)) for row in headings]
    if known and not any(matches):
        raise SparseKronError(f"{subject} has no header row with columns such as {known[-1]}.")
    top = matches.index(max(matches))
    header = headings[top] + [""] * (max(len(row) for _, row in rows) - len(headings[top]))
    body = [
        (number, (row + [None] * len(header))[: len(header)])
        for number, row in rows[top + 1 :]
        if [_heading(cell, known) for cell in row] != headings[top]
    ]
    # A lone cell of text below or between the rows is a remark.
    body = [
        (number, row)
        for number, row in body
        if [type(cell) for cell in row if cell is not None] not in ([], [str])
    ]
    used = [at for at, name in enumerate(header) if name or any(r[at] is not None for _, r in body)]
    unnamed = [at for at in used if header[at] in ("", "index", "id", "unnamed:_0")]
    named = [at for at in used if at not in unnamed]
    if twice := {header[at] for at in named if header.count(header[at]) > 1}:
        raise SparseKronError(f"{subject}, row {rows[top][0]}: {listing(twice)} appears twice.")
    if body and not unnamed and header[used[0]] in known:
        raise SparseKronError(f"{subject} has no first column of ids, before {header[used[0]]}.")
    ids = [row[(unnamed or used)[0]] for _, row in body]
    if blank := [number for (number, _), value in zip(body, ids, strict=True) if value is None]:
        raise SparseKronError(
            f"{subject}, row {listing(blank)}: the id in the first column is blank."
        )
    values = [[row[at] for at in named] for _, row in body]
    return pd.DataFrame(values, ids, [header[at] for at in named], dtype=object)
