"""Every use of pandapower's private names. The version bound in pyproject.toml covers this file."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base import Array


@contextmanager
def quiet() -> Iterator[None]:
    """Silence pandapower's log and warnings; what matters to the model goes into notes."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def branch_parameters(net: Any, options: dict[str, Any]) -> dict[str, dict[str, Array]]:
    """Return pandapower's per-unit Π model of every branch, in service or not, table by table.

    The columns are those of `Branches`. A three-winding transformer has three rows: all the high
    legs come first, then the medium, then the low. `to_ppc` is no use here: it ignores the user's
    options, needs a slack, and renumbers and drops branches.
    """
    from pandapower.auxiliary import _init_runpp_options, _select_is_elements_numba
    from pandapower.build_branch import _build_branch_ppc
    from pandapower.build_bus import _build_bus_ppc
    from pandapower.pd2ppc import _init_ppc
    from pandapower.pypower import idx_brch as column

    bare = copy.copy(net)
    bare["switch"] = net.switch.iloc[:0]
    bare["_pd2ppc_lookups"] = {}
    defaults = {
        "algorithm": "nr",
        "calculate_voltage_angles": True,
        "init": "flat",
        "max_iteration": "auto",
        "tolerance_mva": 1e-8,
        "trafo_loading": "current",
        "enforce_p_lims": False,
        "enforce_q_lims": False,
        "check_connectivity": False,
        "voltage_depend_loads": False,
    }
    _init_runpp_options(bare, **defaults | options)
    bare["_is_elements"] = _select_is_elements_numba(bare)
    case = _init_ppc(bare)
    _build_bus_ppc(bare, case)
    _build_branch_ppc(bare, case)

    def parameters(rows: Array) -> dict[str, Array]:
        series = rows[:, column.BR_R] + 1j * rows[:, column.BR_X]
        shunt = rows[:, column.BR_G] + 1j * rows[:, column.BR_B]
        series_change = rows[:, column.BR_R_ASYM] + 1j * rows[:, column.BR_X_ASYM]
        shunt_change = rows[:, column.BR_G_ASYM] + 1j * rows[:, column.BR_B_ASYM]
        return {
            "impedance": series,
            "reverse_impedance": series + series_change,
            "ratio": rows[:, column.TAP],
            "shift_deg": rows[:, column.SHIFT],
            "tail_shunt": shunt / 2,
            "head_shunt": (shunt + shunt_change) / 2,
        }

    ranges = bare["_pd2ppc_lookups"]["branch"]
    return {table: parameters(case["branch"][slice(*span)]) for table, span in ranges.items()}
