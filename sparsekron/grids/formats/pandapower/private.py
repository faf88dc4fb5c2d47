"""Every use of pandapower's private names. The version bound in pyproject.toml covers this file."""

import copy
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from ....base import Array, IntArray

_ONE_AT_A_TIME = threading.RLock()


class _ThisThread(threading.local):
    """A warning filter's pattern that matches everything, but only in the thread that sets it."""

    # Both answers are built-in functions. Python code here would let another thread change the
    # list of filters while this one goes through it.
    match: Any = frozenset().__contains__

    def claim(self) -> None:
        self.match = str.__instancecheck__


@contextmanager
def quiet() -> Iterator[None]:
    """Silence pandapower's log and all warnings, in this thread; what matters goes into notes.

    `catch_warnings` and `setLevel` would silence every thread, and for good if two overlapped.
    pandas calls `catch_warnings` itself, so threads take turns.
    """
    thread, pattern = threading.get_ident(), _ThisThread()
    pattern.claim()

    def elsewhere(_record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    def unfilter(filters: Any, entry: Any) -> None:
        current: Any = warnings.filters  # Another thread may have swapped the list for a copy.
        for listed in (filters, current):
            with suppress(ValueError):
                listed.remove(entry)

    with _ONE_AT_A_TIME, np.errstate(all="ignore"), ExitStack() as undo:
        import pandapower  # noqa: F401  It makes its loggers as it is imported.

        for name, logger in list(logging.root.manager.loggerDict.items()):
            if name.partition(".")[0] == "pandapower" and isinstance(logger, logging.Logger):
                logger.addFilter(elsewhere)
                undo.callback(logger.removeFilter, elsewhere)
        filters: Any = warnings.filters
        entry = ("ignore", pattern, Warning, None, 0)
        filters.insert(0, entry)
        undo.callback(unfilter, filters, entry)
        yield


def _prepare(net: Any, options: dict[str, Any]) -> None:
    """Leave in a net what pandapower's builders expect `runpp` to have left there."""
    from pandapower.auxiliary import _init_runpp_options, _select_is_elements_numba

    defaults = {
        "algorithm": "nr",
        "calculate_voltage_angles": True,
        "init": "flat",
        "max_iteration": "auto",
        "tolerance_mva": 1e-8,
        "trafo_model": "pi",
        "trafo_loading": "current",
        "enforce_p_lims": False,
        "enforce_q_lims": False,
        "check_connectivity": False,
        "voltage_depend_loads": False,
    }
    net["_pd2ppc_lookups"] = {}
    # A line's temperature under tdpf is a result of the power flow, and is taken from there.
    _init_runpp_options(net, **defaults | options | {"tdpf": False})
    net["_is_elements"] = _select_is_elements_numba(net)


def fused_buses(net: Any, with_numba: bool) -> IntArray:
    """Return, for each bus, the one that pandapower keeps of those that switches join to it."""
    from pandapower.auxiliary import _add_dcline_gens
    from pandapower.build_bus import create_bus_lookup

    net = copy.deepcopy(net)
    _add_dcline_gens(net)
    _prepare(net, {})
    live = net["_is_elements"]["bus_is_idx"]
    return np.asarray(create_bus_lookup(net, net.bus.index.values, live, with_numba)[0], np.int64)


def branch_parameters(net: Any, options: dict[str, Any]) -> dict[str, dict[str, Array]]:
    """Return pandapower's per-unit Π model of every branch, in service or not, table by table.

    The columns are those of `Branches`. A three-winding transformer has three rows: all the high
    legs come first, then the medium, then the low. `to_ppc` is no use here: it ignores the user's
    options, needs a slack, and renumbers and drops branches.
    """
    from pandapower.build_branch import _build_branch_ppc
    from pandapower.build_bus import _build_bus_ppc
    from pandapower.pd2ppc import _init_ppc
    from pandapower.pypower import idx_brch as column

    bare = copy.copy(net)
    bare["switch"] = net.switch.iloc[:0]
    _prepare(bare, options)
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
