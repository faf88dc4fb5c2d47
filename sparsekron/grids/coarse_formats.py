"""The formats of coarsening: which adapter reads a case, and what the small one can become."""

import os
from pathlib import Path
from typing import Any

from ..base import SparseKronError
from .cases import FEEDERS, case_path, is_script, load_case
from .coarse.case import SmallCase, WholeCase
from .coarse.whole_grid import whole_grid
from .formats.matpower import SmallGrid, matpower_text
from .table import Grid


def read_whole(case: Any) -> WholeCase:
    """Read a name, a file or a pandapower net. What was read already is returned as it is."""
    if isinstance(case, WholeCase):
        return case
    is_net = isinstance(case, dict)
    path = None if is_net else case_path(case)
    name = "The pandapower net" if is_net else os.fsdecode(case)
    if is_script(path) if path else name.lower() in FEEDERS:
        from .formats.opendss import run_script, stored_record, whole_feeder

        record = run_script(path, settings=True) if path else stored_record(name.lower())
        return whole_feeder(record, name, has_engine=path is not None)
    if path is None or path.suffix.lower() in (".json", ".xlsx"):
        from .formats import pandapower

        if path is None:
            return pandapower.whole_net(case if is_net else pandapower.named_network(name), name)
        read = pandapower.json_net if path.suffix.lower() == ".json" else pandapower.excel_net
        return pandapower.whole_net(read(path), name)
    if not isinstance(grid := load_case(path), Grid):
        raise SparseKronError(
            f"{name} is an edge list, which has no loads to move. reduce makes its exact model."
        )
    return whole_grid(grid, name, SmallGrid)


def case_text(small: SmallCase, path: Path) -> str:
    """Spell a small case in the format of a file's extension."""
    suffix = path.suffix.lower()
    if suffix == small.suffix:
        return small.text(path.stem)
    if small.suffix == ".dss":
        raise SparseKronError(f"Cannot write {path}: an OpenDSS feeder is written as .dss.")
    if suffix == ".json":
        from .formats.pandapower import json_text

        return json_text(as_net(small))
    if suffix != ".m":
        raise SparseKronError(
            f"Cannot write {path}: this case is written as .json for pandapower, or as .m for "
            "MATPOWER. Only an OpenDSS feeder is written as .dss."
        )
    grid = _grid_of(small)
    if any(table.startswith("asymmetric") for table in grid.injections.table):
        raise SparseKronError(f"Cannot write {path}: MATPOWER has no asymmetric loads. Use .json.")
    return matpower_text(grid, path.stem)


def as_net(small: SmallCase) -> Any:
    """Return a small case as a new pandapower net."""
    from .formats.pandapower import SmallNet, net_of_grid

    return small.net() if isinstance(small, SmallNet) else net_of_grid(_grid_of(small))


def _grid_of(small: SmallCase) -> Grid:
    grid = None if small.suffix == ".dss" else small.loaded(None)
    if not isinstance(grid, Grid):
        raise SparseKronError(
            "A pandapower net cannot hold an OpenDSS feeder, which has a node for each conductor. "
            "Write it as .dss."
        )
    return grid
