"""The options that say which model of a case is meant, and the functions that make it."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from ..base import SparseKronError, listing
from .declaration import SWITCH, Option, Settings, ValueType, given
from .value_types import BAND, FREQUENCY, LABELS, NUMBER, choice, whole

if TYPE_CHECKING:
    from ..grids import Element, Loaded
    from ..reduction import ReducedModel

Progress: TypeAlias = Callable[[int, int], object] | None


def _phases(key: str, value: Any) -> int:
    if str(value).strip() not in ("1", "3"):
        raise SparseKronError(f"{key} must be 1 or 3, not {value!r}.")
    return int(value)


# Each group goes to the library functions that its comment names, as keyword arguments.

# load_case
READING = (Option("frequency", FREQUENCY, "The nominal frequency."),)
# build_network
_ELEMENTS = (
    Option("keep", LABELS, "Buses to make ports, such as 1-5,9."),
    Option("loads", choice("port impedance drop"), "What loads become."),
    Option(
        "generators", choice("port drop thevenin"), "What sources become, the external grid too."
    ),
    Option("shunts", choice("drop keep"), "Line charging, magnetising branches and bus shunts."),
)
# build_network and area_equivalent
_CIRCUIT = (
    Option(
        "phases",
        ValueType(_phases, choices=(1, 3)),
        "3 makes a node of each phase of a grid's bus.",
    ),
)
# reduce, area_equivalent and join_area
_PASSIVITY = (
    Option(
        "nonpassive", choice("repair keep raise"), "Negative values that make a model unstable."
    ),
)
# reduce
_REDUCTION = (
    Option("basis", choice("forest orthonormal modal"), "The kind of P."),
    Option(
        "match_power_flow",
        SWITCH,
        "Add sources that make the steady port currents the power flow's.",
        unset=None,
    ),
)
# truncate and area_equivalent
_TRUNCATION = (
    Option("tol", NUMBER, "Truncate to this relative error in the admittance."),
    Option("band", BAND, "Such as 1,2.5kHz: for --tol, a scan or Touchstone.", needs="tol"),
)
# area_equivalent
_OUTSIDE = (
    Option(
        "within", whole("K", 0), "Also take every bus within K branches of those.", needs="area"
    ),
    Option(
        "match_power_flow",
        SWITCH,
        "Include the sources, so that the tie flows are the power flow's. [default: include]",
        flag="--match-power-flow/--no-match-power-flow",
        unset=True,
    ),
)
_JOINING = (
    Option("join", SWITCH, "Join the area's own circuit to its equivalent.", needs="area"),
    Option("keep", LABELS, "With --join: buses whose loads and sources stay outside."),
)

MODEL = (*_ELEMENTS, *_CIRCUIT, *READING, *_PASSIVITY, *_REDUCTION, *_TRUNCATION)
"""The options of the model of a whole case."""
AREA = (*_OUTSIDE, *_CIRCUIT, *READING, *_PASSIVITY, *_TRUNCATION, *_JOINING)
"""The options of the equivalent of what lies outside the buses that the setting "area" names."""


def make_model(
    case: "Loaded", settings: Settings, outage: "Element | None" = None, progress: Progress = None
) -> "ReducedModel":
    """Reduce a case, or make an area equivalent of it. Truncate the model if `tol` is given."""
    from ..grids import build_network, kept_buses
    from ..reduction import reduce

    keep = kept_buses(case, [_id_or_name(label) for label in settings.get("keep", ())])
    if "area" not in settings:
        modelling = given({**settings, "keep": keep}, _ELEMENTS + _CIRCUIT)
        network = build_network(case, outage=outage, **modelling)
        model = reduce(network, **given(settings, _PASSIVITY + _REDUCTION))
        return _truncated(model, settings, progress)

    from ..studies import area_equivalent, join_area

    arguments = given(settings, _OUTSIDE + _CIRCUIT + _PASSIVITY + _TRUNCATION)
    model = area_equivalent(case, settings["area"], **arguments, progress=progress)
    if settings.get("join"):
        return join_area(case, model, keep=keep, **given(settings, _PASSIVITY))
    return model


def saved_model(path: str, settings: Settings, progress: Progress = None) -> "ReducedModel":
    """Load a model. Only its basis and its truncation can still be chosen."""
    from ..reduction import ReducedModel

    fixed = (option for option in MODEL if option.key != "basis" and option not in _TRUNCATION)
    if flags := [option.flag for option in fixed if option.key in settings]:
        raise SparseKronError(f"{path} is already reduced; {listing(flags)} needs the case itself.")
    model = ReducedModel.load(path)
    if "basis" in settings:
        model = replace(model, basis=settings["basis"])
    return _truncated(model, settings, progress)


def _truncated(model: "ReducedModel", settings: Settings, progress: Progress) -> "ReducedModel":
    from ..reduction import truncate

    if "tol" not in settings:
        return model
    return truncate(model, **given(settings, _TRUNCATION), progress=progress)


def _id_or_name(label: int | str) -> Hashable:
    """Return a label as the integer that it spells, if it does."""
    with suppress(ValueError):
        return int(label) if str(int(label)) == label else label
    return label
