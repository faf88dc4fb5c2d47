"""A net's ``user_pf_options``: each is honoured, helps the solver, cannot matter, or is noted."""

from typing import Any

import numpy as np

from ....base import IntArray, Note
from ...table import notes_on

RunppArguments = dict[str, Any]

_HONOURED = (
    *("calculate_voltage_angles", "consider_line_temperature", "delta_q", "distributed_slack"),
    *("enforce_p_lims", "enforce_q_lims", "neglect_open_switch_branches", "switch_rx_ratio"),
    *("tdpf", "tdpf_delay_s", "tdpf_update_r_theta", "trafo3w_losses", "voltage_depend_loads"),
)
_SOLVER = ("algorithm", "max_iteration", "tolerance_mva")
_START = {"init_vm_pu": ("vm_pu", 1.0), "init_va_degree": ("va_degree", 0.0)}
_NO_MATTER = (
    *("check_connectivity", "copy_constraints_to_ppc", "init_results", "lightsim2grid", "numba"),
    *("only_v_results", "permc_spec", "recycle", "trafo_loading", "use_umfpack", "v_debug"),
)
_FIXED: RunppArguments = {"ac": True, "mode": "pf", "run_control": False, "trafo_model": "pi"}
_NEWTON = {"max_iteration": 30}


def model_options(given: RunppArguments) -> RunppArguments:
    """Return the arguments of `runpp` that decide the circuit and its solution."""
    options = {name: given[name] for name in _HONOURED if name in given}
    # pandapower lays stored options over its own, last of all. So "delta", its inner name for
    # delta_q, wins, and "auto" is never worked out, but counts as true.
    if "delta" in given:
        options["delta_q"] = given["delta"]
    if options.get("calculate_voltage_angles") == "auto":
        options["calculate_voltage_angles"] = True
    if given.get("algorithm") in ("gs", "fdbx", "fdxb"):  # These know only constant power.
        options["voltage_depend_loads"] = False
    return options | {"trafo_model": "pi", "numba": False}


def solvers(given: RunppArguments, net: Any, order: IntArray) -> list[RunppArguments]:
    """List the solver settings to try in turn. `order` is how the net's buses will be sorted.

    The user's start comes first, since it can choose among solutions. Their own method and
    tolerance come last, since Newton's method to 1e-8 is the more exact wherever it converges.
    """
    start = _start(given, net, order)
    own = {name: given[name] for name in _SOLVER if name in given}
    return [*[start | _NEWTON] * bool(start), _NEWTON, *[start | own] * bool(own)]


def _start(given: RunppArguments, net: Any, order: IntArray) -> RunppArguments:
    import pandas as pd

    init = given.get("init", "auto")
    if init in ("flat", "dc"):
        return {"init": init}
    start: RunppArguments = {}
    for name, (column, neutral) in _START.items():
        value: Any = given.get(name, init)
        if isinstance(value, str) and value == "results":
            value = net.get("res_bus", {}).get(column)
        if isinstance(value, pd.Series):
            value = value.reindex(net.bus.index) if len(value) and value.index.is_unique else None
        if np.ndim(value) == 1 and len(value) == len(order):
            start[name] = np.nan_to_num(np.asarray(value, float)[order], nan=neutral)
        elif isinstance(value, int | float):
            start[name] = float(value)
        elif isinstance(value, str) and value != "auto":
            start[name] = value
    return start


def option_notes(given: RunppArguments) -> list[Note]:
    """Return the note on the options that are not followed, if there are any."""
    known = {*_HONOURED, *_SOLVER, *_START, *_NO_MATTER, "delta", "init"}
    ignored = tuple(
        name
        for name, value in given.items()
        if name not in known and not (name in _FIXED and np.array_equal(value, _FIXED[name]))
    )
    message = (
        "these options are not followed: the power flow is AC, with transformers as pi sections "
        "and no controllers"
    )
    return notes_on("user_pf_options", ignored, "option_ignored", message)
