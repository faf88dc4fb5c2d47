"""The loadings over which a small feeder must be true, and users' tables of powers."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...base import (
    ComplexArray,
    FloatArray,
    IntArray,
    Note,
    SparseKronError,
    check_number,
    listing,
    suggestion,
)
from ...grids import GENERATION, LOAD, Demands, Element, Profile, WholeCase

MULTIPLIERS = np.linspace(0.3, 1, 8)
_WORK = 4_000_000
"""Every instant of a run is solved if that makes no more node voltages than this."""
_FEWEST = 24
"""Of a longer run, as many instants are solved as make that number, and at least these."""
_FRESH = 16
"""The loadings of each run that are drawn anew for every check."""


class Loadings(NamedTuple):
    """Runs of loadings, the one loading at which the loads' shares are found, and notes."""

    profiles: list[Profile]
    reference: ComplexArray
    notes: list[Note]

    def chosen(self, nodes: int) -> ComplexArray:
        """Return the powers (legs, loadings) by which the buses are chosen."""
        return np.hstack([each.powers(_telling_instants(each, nodes)) for each in self.profiles])

    def fresh(self, random: np.random.Generator) -> ComplexArray:
        """Return powers that were not tried before: each lies between two instants of a run."""
        ends = [each.values.shape[1] - 1 for each in self.profiles]
        instants = [end * random.random(_FRESH) for end in ends]
        return np.hstack([*map(Profile.powers, self.profiles, instants)])


def loadings_of(case: WholeCase, given: Any) -> Loadings:
    """Read the argument `loadings`: nothing, multipliers on the loads, or a table of powers."""
    legs = case.model.demands
    if given is None:
        profiles, reference = [_multiplied(legs, MULTIPLIERS), *case.profiles], legs.power
    elif isinstance(given, Mapping) or hasattr(given, "columns"):
        values = table_powers(case, as_table(given))[0]
        profiles = [Profile("the given powers", _shares(legs), legs.owner, values)]
        reference = (
            profiles[0]._replace(values=values.mean(axis=1)[:, None]).powers(np.zeros(1))[:, 0]
        )
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        numbers = [
            check_number("A multiplier in loadings", x, zero=True)
            for x in (given if several else [given])
        ]
        if not numbers:
            raise SparseKronError("loadings is empty. Give multipliers, such as [0.2, 1.2].")
        profiles = [_multiplied(legs, np.array(numbers))]
        reference = powers_at(case, float(np.clip(1, min(numbers), max(numbers))))
    nodes = len(case.bus)
    names = [each.name + _sampling(each, nodes) for each in profiles]
    message = f"the error holds with taps and capacitors held, and only for {'; '.join(names)}"
    notes = [Note("loadings_covered", message)]
    if left := tuple(each.name for each in case.profiles if given is not None):
        notes.append(Note("loading_not_covered", f"loadings= takes the place of {listing(left)}"))
    return Loadings(profiles, reference, notes)


def _multiplied(legs: Demands, multipliers: FloatArray) -> Profile:
    """Pair each multiplier on the loads with none, half and all of the generation."""
    generates = legs.full[legs.role == GENERATION].any()
    load, generation = np.meshgrid(multipliers, [0, 0.5, 1] if generates else [0])
    values = np.ones((3, load.size))
    values[LOAD], values[GENERATION] = load.ravel(), generation.ravel()
    # In a random order, what lies between neighbours fills the whole range.
    values = np.random.default_rng(0).permutation(values, axis=1)
    name = f"{multipliers.min():g} to {multipliers.max():g} of the load"
    name += ", with generation from none to full" if generates else ""
    return Profile(name, legs.full, legs.role, np.asarray(values * (1 + 1j), complex))


def _telling_instants(profile: Profile, nodes: int) -> IntArray:
    """Return all instants of a run, or else its extremes and an even spread of its total power."""
    rows, length = profile.values.shape
    if length * nodes <= _WORK or length <= _FEWEST:
        return np.arange(length)
    count = max(_WORK // nodes, _FEWEST)
    weight = np.bincount(profile.row, profile.scale.real, rows)
    # Each random mixture of the shapes has its peak at a corner of what the run reaches.
    mixtures = np.random.default_rng(0).standard_normal((min(count // 2, 200), rows)) * weight
    corners = (mixtures @ profile.values.real).argmax(axis=1)
    by_total = np.argsort(weight @ profile.values.real)
    return np.union1d(
        corners, by_total[np.linspace(0, length - 1, count - len(corners)).astype(int)]
    )


def _sampling(profile: Profile, nodes: int) -> str:
    solved, length = len(_telling_instants(profile, nodes)), profile.values.shape[1]
    return f" (tried at {solved} telling instants of {length:,})" if solved < length else ""


def powers_at(case: WholeCase, loading: Any) -> ComplexArray:
    """Return the legs' powers for a multiplier on the loads, or for a row of powers."""
    legs = case.model.demands
    if not hasattr(loading, "items"):
        multiplier = check_number("loading", loading, zero=True)
        return np.where(legs.role == LOAD, multiplier, 1) * legs.power
    table = as_table({name: [value] for name, value in loading.items()})
    return leg_powers(case, table_powers(case, table)[0])[:, 0]


def leg_powers(case: WholeCase, totals: ComplexArray) -> ComplexArray:
    """Share the powers (loads and generators, instants) among their legs."""
    legs = case.model.demands
    return Profile("", _shares(legs), legs.owner, totals).powers(np.arange(totals.shape[1]))


def _shares(legs: Demands) -> ComplexArray:
    """Return each leg's share of its owner's P and, as the imaginary part, of its Q."""

    def share(part: FloatArray) -> FloatArray:
        total = np.bincount(legs.owner, part)[legs.owner]
        evenly = 1 / np.bincount(legs.owner)[legs.owner]
        return np.asarray(np.divide(part, total, out=evenly, where=total != 0))

    return share(legs.full.real) + 1j * share(legs.full.imag)


def as_table(powers: Any) -> Any:
    """Return a DataFrame, or a mapping of columns, as a DataFrame that has rows."""
    import pandas as pd

    try:
        table = pd.DataFrame(powers)
    except (ValueError, TypeError) as error:
        raise SparseKronError(f"The powers are no table: {error}.") from None
    if table.empty:
        raise SparseKronError("The table of powers is empty. Give it a column for each load.")
    return table


def table_powers(case: WholeCase, table: Any) -> tuple[ComplexArray, list[Element]]:
    """Return what every load and generator draws (equipment, instants), and those in the table.

    A real column is P, at the element's own power factor. What has no column stays as it is.
    """
    legs, size = case.model.demands, len(case.equipment)
    own, full = np.zeros(size, complex), np.zeros(size, complex)
    np.add.at(own, legs.owner, legs.power)
    np.add.at(full, legs.owner, legs.full)
    tangent = np.divide(full.imag, full.real, out=np.zeros(size), where=full.real != 0)
    totals, owners = np.repeat(own[:, None], len(table), axis=1), _owners(case, table.columns)
    for owner, (name, column) in zip(owners, table.items(), strict=True):
        values = column.infer_objects().to_numpy()
        if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
            raise SparseKronError(f"The powers of {name!r} must all be finite numbers.")
        turn = 1 if values.dtype.kind == "c" else 1 + 1j * tangent[owner]
        totals[owner] = values * turn * case.unit[owner]
    return totals, [case.equipment[owner] for owner in owners]


def spelled(name: Hashable) -> str:
    """Spell ``("load", "S1a")`` and ``"Load.S1a"`` alike, and a bare name or id as it is."""
    return (".".join(map(str, name)) if isinstance(name, tuple) else str(name)).lower()


def _owners(case: WholeCase, columns: Iterable[Hashable]) -> list[int]:
    """Find each column's load or generator. A bare name or id is a load's, if a load has it."""
    loads_last = sorted(enumerate(case.equipment), key=lambda each: "load" in each[1][0])
    known = {spelled(name): at for at, (_, name) in loads_last}
    known |= {spelled(element): at for at, element in loads_last}
    if unknown := [name for name in columns if spelled(name) not in known]:
        raise SparseKronError(
            f"The case has no load or generator {listing(map(repr, unknown))} in service."
            f"{suggestion(spelled(unknown[0]), known)} Name each column as in "
            f"{listing((repr(spelled(each)) for each in case.equipment), 3)}."
        )
    owners = [known[spelled(name)] for name in columns]
    if len(set(owners)) < len(owners):
        raise SparseKronError("The table of powers has two columns for one load or generator.")
    return owners
