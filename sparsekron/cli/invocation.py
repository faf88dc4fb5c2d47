"""The options that say which model is meant, and the model that they describe.

An option that `read_case` takes needs a line in `model_options`, and its name in `_MODELLING`.
"""

import os
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, hertz
from .flags import choice, frequencies, given, id_or_name, listed, parsed, stacked, words
from .output import progress_bar

if TYPE_CHECKING:
    from ..circuit import Network
    from ..reduction import ReducedModel

case_options = stacked(
    click.option(
        "--phases", type=click.Choice([1, 3]), help="3 makes a node of each phase of a grid's bus."
    ),
    parsed("--frequency", hertz, "HZ", "The nominal frequency."),
    choice("--nonpassive", "repair keep raise", "Negative values that make a model unstable."),
)
target_options = stacked(
    click.option("--tol", type=float, help="Truncate to this relative error in the admittance."),
    parsed("--band", frequencies, "LOW,HIGH", "Such as 1,2.5kHz: for --tol, a scan or Touchstone."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)
model_options = stacked(
    click.argument("case"),
    listed("--keep", words, "IDS", "Buses to make ports, such as 1-5,9."),
    choice("--loads", "port impedance drop", "What loads become."),
    choice("--generators", "port drop thevenin", "What sources become, the external grid too."),
    choice("--shunts", "drop keep", "Line charging, magnetising branches and bus shunts."),
    case_options,
    choice("--basis", "forest orthonormal modal", "The kind of P."),
    click.option(
        "--match-power-flow",
        is_flag=True,
        default=None,
        help="Add sources that make the steady port currents the power flow's.",
    ),
    target_options,
)
_MODELLING = ("loads", "generators", "shunts", "phases")
_REDUCING = ("nonpassive", "match_power_flow")


def input_files(options: dict[str, Any]) -> Iterator[Path]:
    """Yield every file that a command reads."""
    from ..grids import case_files

    named = [options["case"], *given(options, "voltages").values()]
    paths = [Path(spelling) for name in named for spelling in (name, os.path.expanduser(name))]
    for path in dict.fromkeys(paths):
        yield from case_files(path)


def open_network(options: dict[str, Any]) -> "Network":
    """Read the case as `model_options` say."""
    from ..grids import build_network, kept_buses, load_case

    loaded = load_case(options["case"], frequency=options["frequency"])
    keep = kept_buses(loaded, [id_or_name(word) for word in options["keep"] or ()])
    return build_network(loaded, keep=keep, **given(options, *_MODELLING))


def port_labels(network: "Network", typed: list[str]) -> list[Hashable]:
    """Return the ports that words on the command line stand for."""
    from ..circuit import port_ranges

    known = {str(label): label for label in network.boundary}
    return port_ranges(network, [known.get(word, id_or_name(word)) for word in typed])


def target_of(options: dict[str, Any], *, uses_band: bool) -> dict[str, Any]:
    """Return the arguments of `truncate`, if any; a command that `uses_band` takes that alone."""
    from ..reduction import check_band, check_target

    target = given(options, "tol", "band")
    if "tol" in target:
        check_target(**target)
        return target
    if target and not uses_band:
        raise SparseKronError("--band says where --tol holds; give --tol too.")
    if target:
        check_band(target["band"])
    return {}


def open_model(options: dict[str, Any], *, uses_band: bool = False) -> "ReducedModel":
    """Read, reduce and truncate as `model_options` say."""
    from ..reduction import ReducedModel, reduce, truncate

    case, target = options["case"], target_of(options, uses_band=uses_band)
    if case.lower().endswith(".npz"):
        if fixed := given(options, "keep", *_MODELLING, "frequency", *_REDUCING):
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in fixed)
            raise SparseKronError(f"{case} is already reduced; {flags} needs the case itself.")
        model = ReducedModel.load(case)
        if options["basis"]:
            model = replace(model, basis=options["basis"])
    else:
        model = reduce(open_network(options), **given(options, "basis", *_REDUCING))
    if not target:
        return model
    with progress_bar("truncating", "solve") as progress:
        return truncate(model, **target, progress=progress)
