"""A feeder's loads, generators, PV and storage as legs, by OpenDSS's own models of them."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .....base import ComplexArray
from ....coarse.demands import FIXED, GENERATION, LOAD, Demands, VoltageLaw, numbered
from ....options import Element
from ..edges import across
from ..solution import Group
from .objects import Pairs, Settings, words
from .shapes import MODES, Following, LoadShape

SIZES = {
    "generator": ("kw",),
    "pvsystem": ("pmpp", "kva"),
    "storage": ("kwrated", "kwhrated"),
}
"""The classes of generation that can be merged, with the ratings that always add up."""
ADDITIVE = {"kw", "kva", "mva", "maxkvar", "minkvar", "kvarmax", "kvarmaxabs", "pmpp"}
ADDITIVE |= {"kwrated", "kwhrated", "kwhstored", "fuelkwh"}
_SET_ANEW = {"bus1", "phases", "conn", "kv", "pf", "kvar"}
_OF_A_LOAD = {"status", "growth", "cvrcurve", "spectrum", "%seriesrl"}
_FEW = 8
"""With no more sets of shapes than this, loads are merged only with those that have the same."""


class LegModel(NamedTuple):
    """What the legs of one element have in common.

    Attributes:
        like: The settings that a merged element takes over from it.
        sizes: Its ratings for one leg, which add up in a merged one.
        kind: What merged legs must have in common besides their law; None if it cannot move.
    """

    power: complex
    full: complex
    law: VoltageLaw
    role: int
    like: Pairs
    sizes: Mapping[str, float]
    kind: Hashable
    following: tuple[Following, ...]


class FeederLegs(NamedTuple):
    """The legs as the power flow takes them, with the model and the owner of each."""

    demands: Demands
    models: list[LegModel]
    owners: list[Element]


def feeder_legs(
    groups: list[Group],
    voltage: ComplexArray,
    objects: Mapping[Element, Settings],
    shapes: Mapping[str, LoadShape],
    controlled: Collection[Element],
) -> FeederLegs:
    """Return the energised legs. `voltage` and the groups' currents are RMS."""
    patterns = {
        _shape_names(table, own, shapes) for (table, _), own in objects.items() if table == "load"
    }
    owners: list[Element] = []
    rows, grounded = [], np.append(voltage, 0)
    for group in groups:
        assert group.currents is not None
        size, phases = group.nodes.shape[1], group.phases
        starts_and_ends = [
            np.column_stack([gains.argmax(axis=1), gains.argmin(axis=1)])
            for gains in (across(phases, size, False), across(phases, size, True))
        ]
        solved = (grounded[group.nodes] * group.currents.conj()).sum(axis=1) / phases
        for at, name in enumerate(group.names.tolist()):
            own, delta = objects[group.table, name], int(group.values["conn"][at, 0] != 0)
            rated = 1e3 * own.number("kv") / (3**0.5 if phases in (2, 3) and not delta else 1)
            ends = group.nodes[at, starts_and_ends[delta]]
            names = _shape_names(group.table, own, shapes)
            if group.table == "load":
                power = -group.admittance[at, *starts_and_ends[delta][0]].conjugate() * rated**2
                models = list(_load(own, phases, power, names, shapes, len(patterns) <= _FEW))
            else:
                models = [_generation(group.table, own, phases, solved[at], names, shapes)]
            if (group.table, name) in controlled:
                models = [model._replace(kind=None) for model in models]
            rows += [
                (len(owners), pair, rated, model) for pair in ends.tolist() for model in models
            ]
            owners.append((group.table, name))

    models = [row[3] for row in rows]
    demands = Demands(
        owner=np.array([row[0] for row in rows], np.int64),
        ends=-np.sort(-np.array([row[1] for row in rows], np.int64).reshape(-1, 2)),
        power=np.array([model.power for model in models], complex),
        full=np.array([model.full for model in models], complex),
        rated=np.array([row[2] for row in rows], float),
        law=np.array([model.law for model in models], float).reshape(-1, len(VoltageLaw())),
        role=np.array([model.role for model in models], np.int64),
        kind=numbered([model.kind for model in models]),
    )
    live = np.abs(demands.across(voltage)) > 1e-6 * demands.rated
    models = [model for model, fed in zip(models, live, strict=True) if fed]
    demands = demands.where(live)
    # The engine tells a generator's power only at its solved voltage.
    factor = demands.factors(np.abs(demands.across(voltage))[:, None])[0][:, 0]
    solved_only = np.array([owners[at][0] != "load" for at in demands.owner], bool)
    power = np.where(solved_only, demands.power / factor, demands.power)
    full = np.where(demands.role == GENERATION, demands.full, power)
    return FeederLegs(replace(demands, power=power, full=full), models, owners)


def _shape_names(table: str, own: Settings, shapes: Mapping[str, LoadShape]) -> tuple[str, ...]:
    """Return the shape that an element follows in each mode, or "" where it has none."""
    daily, yearly, duty = (name if (name := own.values[x].lower()) in shapes else "" for x in MODES)
    if own.values.get("status", "").lower() == "fixed":
        return "", "", ""
    return daily, yearly or (daily if table == "pvsystem" else ""), duty or daily


def is_by_power_factor(own: Settings) -> bool:
    """Say whether an element's Q was last given by its power factor, rather than in kvar."""
    return [name for name, _ in own.given if name in ("pf", "kvar")][-1:] == ["pf"]


def _load(
    own: Settings,
    phases: int,
    power: complex,
    names: tuple[str, ...],
    shapes: Mapping[str, LoadShape],
    by_name: bool,
) -> Iterator[LegModel]:
    """Yield a load's model. One whose Q is fixed is two: its P, and its Q as a fixed load."""
    values, number = own.values, int(own.number("model"))
    limits = {name: own.number(name) for name in ("vlowpu", "vminpu", "vmaxpu")}
    nameplate = complex(own.number("kw"), own.number("kvar")) / phases
    common = {name: value for name, value in own.given if name in _OF_A_LOAD}

    def model(power: complex, nameplate: complex, names: tuple[str, ...], law: Pairs) -> LegModel:
        settings = common | limits | dict(law)
        varies = str(settings.setdefault("status", "variable")).lower() == "variable"
        following, sharing = [], []
        for name in names:
            shape, scale = shapes.get(name), power
            if shape and shape.is_actual:
                tangent = nameplate.imag / (nameplate.real or 1) * is_by_power_factor(own)
                scale = complex(1, 1 if shape.has_reactive else tangent) * 1e3 / phases
            following.append(Following(name, scale))
            added_up = shape and (shape.is_actual or shape.has_reactive or not by_name)
            sharing.append(shape.clock if shape and added_up else name)
        kind = (
            "load",
            power.real < 0,
            *sharing,
            *(str(settings.get(x, "")).lower() for x in sorted(_OF_A_LOAD)),
        )
        sizes = {"kw": nameplate.real, "kvar": nameplate.imag}
        role = LOAD if varies else FIXED
        return LegModel(
            power, power, _law(settings), role, [*settings.items()], sizes, kind, (*following,)
        )

    if number in (6, 7):
        yield model(power.real, nameplate.real, names, [("model", 1), ("vlowpu", 0.0)])
        law: Pairs = [("model", 1 if number == 6 else 2), ("vlowpu", limits["vminpu"] - 1e-6)]
        reactive = 1j * nameplate.imag
        yield model(1e3 * reactive, reactive, ("", "", ""), [*law, ("status", "fixed")])
    else:
        more = {4: ("cvrwatts", "cvrvars"), 8: ("zipv",)}.get(number, ())
        yield model(power, nameplate, names, [("model", number), *((x, values[x]) for x in more)])


def _law(load: Mapping[str, str | float]) -> VoltageLaw:
    """Return the law of a load's settings."""
    law = VoltageLaw(
        collapse=float(load["vlowpu"]), lowest=float(load["vminpu"]), highest=float(load["vmaxpu"])
    )
    match load["model"]:
        case 2:
            return VoltageLaw(impedance_p=1, impedance_q=1)
        case 3:
            return law._replace(exponent_q=2)
        case 4:
            return law._replace(
                exponent_p=float(load["cvrwatts"]), exponent_q=float(load["cvrvars"])
            )
        case 5:
            return law._replace(current_p=1, current_q=1)
        case 8:
            z_p, i_p, _, z_q, i_q, *_ = map(float, words(str(load["zipv"])))
            return law._replace(impedance_p=z_p, impedance_q=z_q, current_p=i_p, current_q=i_q)
    return law


def _generation(
    table: str,
    own: Settings,
    phases: int,
    solved: complex,
    names: tuple[str, ...],
    shapes: Mapping[str, LoadShape],
) -> LegModel:
    """Return the model of a generator, PV or storage. Only scaled copies of it merge with it."""
    number = int(own.number("model"))
    law = VoltageLaw(lowest=own.number("vminpu"), highest=own.number("vmaxpu"))
    if number == 2:
        law = VoltageLaw(impedance_p=1, impedance_q=1)
    rating = own.number(SIZES[table][0])
    if table == "pvsystem":
        rating = min(rating * max(own.number("irradiance"), 1), own.number("kva"))
    factor = own.number("pf")
    tangent = np.sign(factor) * np.sqrt(1 / (factor**2 or 1) - 1)
    if solved.real < 0:
        tangent = solved.imag / solved.real
    full = min(solved.real, -1e3 * rating / phases) * complex(1, tangent)

    given = dict(own.given)
    like = [(name, own.values[name]) for name in SIZES[table] if name not in given]
    like += [(name, value) for name, value in own.given if name not in _SET_ANEW]
    sizes = {name: float(value) / phases for name, value in like if name in ADDITIVE}
    unit = sizes[SIZES[table][0]] or 1
    kind = (
        table,
        f"{tangent:.2f}",
        *sorted((x, f"{sizes[x] / unit:.2f}" if x in sizes else y) for x, y in like),
    )
    actual = [bool(name) and shapes[name].is_actual for name in names]
    scale, cut_in = solved if solved.real < 0 and table != "storage" else full, -np.inf
    if table == "pvsystem":
        panel = own.number("pmpp") * own.number("irradiance")
        cut_in = round(own.number("%cutin") / 100 * own.number("kva") / (panel or 1), 2)
    following = tuple(
        Following(name, -1e3 / phases * complex(1, tangent) if is_actual else scale, cut_in)
        if name
        else Following("", solved)
        for name, is_actual in zip(names, actual, strict=True)
    )
    # An inverter that is set to some kvar keeps them whatever its power, unlike a merged one.
    fixed_reactive = (
        table != "generator" and not is_by_power_factor(own) and float(given.get("kvar", 0))
    )
    movable = number in (1, 2, 7) and not any(actual) and not fixed_reactive
    role = FIXED if number == 3 else GENERATION
    return LegModel(solved, full, law, role, like, sizes, kind if movable else None, following)
