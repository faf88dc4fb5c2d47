"""A scan's curves, and its table of resonances, as CSV."""

from pathlib import Path

import numpy as np

from ..studies import Scan
from .output_files import csv_text, write_table


def write_curves(found: Scan, path: Path) -> None:
    """Write the frequencies, then for each curve |Z|, Z = r + jx and Y = g + jb."""
    ohms, siemens = ("pu", "pu") if found.network.per_unit else ("ohm", "S")
    z, y = found.impedance, found.admittance
    parts = {"z": abs(z), "r": z.real, "x": z.imag, "g": y.real, "b": y.imag}
    header = [
        f"{symbol}_{'_'.join(str(label).replace(';', ' ').split())} [{unit}]"
        for label in found.labels
        for symbol, unit in zip(parts, (ohms, ohms, ohms, siemens, siemens), strict=True)
    ]
    curves = np.stack(list(parts.values()), axis=-1).reshape(len(z), -1)
    write_table(path, [["f [Hz]", *header]], [np.column_stack([found.frequencies, curves])])


def write_resonances(found: Scan, path: Path) -> None:
    """Write `Scan.resonances`."""
    rows = found.resonances.itertuples(index=False)
    cells = ([csv_text(str(port).replace(";", " ")), *rest] for port, *rest in rows)
    write_table(path, [list(found.resonances.columns), *cells])
