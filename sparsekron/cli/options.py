"""The options that say which model is meant, and the model that they describe.

An option that `read_case` takes needs a line in `model_options`, and its name in `_MODELLING`.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import SparseKronError, hertz
from .output import progress_bar
from .values import choice, frequencies, given, id_or_name, listed, parsed, stacked, words

if TYPE_CHECKING:
    from ..circuit import Network
    from ..reduction import ReducedModel

model_options = stacked(
    click.argument("case"),
    listed("--keep", words, "IDS", "Buses to make ports, such as 1-5,9."),
    choice("--loads", "port impedance drop", "What loads become."),
    choice("--generators", "port drop thevenin", "What sources become, the external grid too."),
    choice("--shunts", "drop keep", "Line charging, magnetising branches and bus shunts."),
    click.option(
        "--phases", type=click.Choice([1, 3]), help="3 makes a node of each phase of a grid's bus."
    ),
    parsed("--frequency", hertz, "HZ", "The nominal frequency."),
    choice("--basis", "forest orthonormal modal", "The kind of P."),
    choice("--nonpassive", "repair keep raise", "Negative values that make a model unstable."),
    click.option("--tol", type=float, help="Truncate to this relative error in the admittance."),
    parsed("--band", frequencies, "LOW,HIGH", "Where --tol holds, such as 1,2.5kHz."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)
_MODELLING = ("loads", "generators", "shunts", "phases")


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


def open_model(options: dict[str, Any]) -> "ReducedModel":
    """Read, reduce and truncate as `model_options` say."""
    from ..reduction import ReducedModel, check_target, reduce, truncate

    case, target = options["case"], given(options, "tol", "band")
    if "tol" in target:
        check_target(**target)
    elif target:
        raise SparseKronError("--band says where --tol holds; give --tol too.")
    if case.lower().endswith(".npz"):
        if fixed := given(options, "keep", *_MODELLING, "frequency", "nonpassive"):
            flags = ", ".join(f"--{name}" for name in fixed)
            raise SparseKronError(f"{case} is already reduced; {flags} needs the case itself.")
        model = ReducedModel.load(case)
        if options["basis"]:
            model = replace(model, basis=options["basis"])
    else:
        model = reduce(open_network(options), **given(options, "basis", "nonpassive"))
    if not target:
        return model
    with progress_bar("truncating", "solve") as progress:
        return truncate(model, **target, progress=progress)
