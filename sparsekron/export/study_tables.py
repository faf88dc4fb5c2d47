"""A scan's curves and resonances, and a table of fault levels, as CSV."""

from pathlib import Path
from typing import Any

import numpy as np

from ..base import csv_text
from ..studies import Scan
from .output_files import write_table


def write_curves(found: Scan, path: Path) -> None:
    """Write the frequencies, then for each curve |Z|, Z = r + jx and Y = g + jb."""
    ohms, siemens = ("pu", "pu") if found.network.per_unit else ("ohm", "S")
    units = {"z": ohms, "r": ohms, "x": ohms, "g": siemens, "b": siemens}
    header = [
        f"{symbol}_{'_'.join(str(label).replace(';', ' ').split())} [{unit}]"
        for label in found.labels
        for symbol, unit in units.items()
    ]
    rows = (
        np.append(hz, np.column_stack([abs(z), z.real, z.imag, y.real, y.imag]))[None]
        for hz, z, y in zip(found.frequencies, found.impedance, found.admittance, strict=True)
    )
    write_table(path, [["f [Hz]", *header]], rows)


def write_resonances(found: Scan, path: Path) -> None:
    """Write `Scan.resonances`."""
    rows = found.resonances.itertuples(index=False)
    cells = ([csv_text(str(port).replace(";", " ")), *rest] for port, *rest in rows)
    write_table(path, [list(found.resonances.columns), *cells])


def write_fault_levels(table: Any, path: Path) -> None:
    """Write the table of `fault_levels`, with the bus as its first column."""
    cells = ([csv_text(str(bus).replace(";", " ")), *rest] for bus, *rest in table.itertuples())
    write_table(path, [["bus", *table.columns], *cells])
