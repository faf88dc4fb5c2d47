"""The zero sequence of pandapower's transformers, from their vector groups.

Each group has the impedance that `runpp_3ph` gives it, or else `calc_sc` without its correction
factor. A neutral impedance is in series with its own winding.
"""

import re
from dataclasses import replace

import numpy as np

from .....base import Array, ComplexArray, raise_faults
from ....table import Grid
from ....three_phase.sequences import OPEN, PhaseBranches

Columns = dict[str, Array]
_SIDES = ("hv", "mv", "lv")
_WINDING = re.compile("yn|zn|[yzda]")
_ZIGZAG_TURNS = 2 / np.sqrt(3)


def _windings(rows: PhaseBranches, groups: Array, count: int) -> Array:
    """Return (rows, count) names of windings: yn, y, zn, z or d; "" without a vector group."""
    names, which = np.unique(groups, return_inverse=True)
    parsed, wrong = [], []
    for name in names.tolist():
        letters = re.sub(r"[\W\d_]|^nan$|^none$", "", name.lower())
        # To pandapower Zd is an earthing transformer, and an autotransformer shares its neutral.
        found = _WINDING.findall("znd" if letters == "zd" else letters)
        wrong.append(bool(letters) and (len(found) != count or bool(_WINDING.sub("", letters))))
        found = [found[0] if winding == "a" else winding for winding in found]
        parsed.append(found if len(found) == count else [""] * count)
    text = (
        f"the vector group of {{}} does not name {count} windings, each Y, YN, D, Z or ZN. Write "
        f"it like {'Dyn' if count == 2 else 'YNynd'}, or leave it empty."
    )
    raise_faults("The pandapower net", rows.faults(np.array(wrong)[which], text))
    return np.array(parsed)[which]


def _short_circuit(size: Array, real: Array) -> ComplexArray:
    """Return the impedance with a magnitude and a real part; NaN if there is none."""
    reactance = np.sign(size) * np.sqrt(size**2 - real**2)
    return np.where(size != 0, real + 1j * reactance, np.nan)


def _neutral(rows: PhaseBranches, unit: Columns, grid: Grid, at_tail: Array) -> ComplexArray:
    """Return what the neutral's impedance adds to the zero sequence of the winding at one end."""
    ohms = np.nan_to_num(unit["rn_ohm"]) + 1j * np.nan_to_num(unit["xn_ohm"])
    kv = np.where(at_tail, grid.base_kv[rows.tail] * rows.ratio, grid.base_kv[rows.head])
    return np.asarray(3 * ohms * grid.base_mva / kv**2)


def _first_that_holds(*cases: tuple[Array, ComplexArray]) -> ComplexArray:
    """Return for each row the impedance of its first true case, and `OPEN` if it has none."""
    return np.select([case[0] for case in cases], [case[1] for case in cases], OPEN)


def two_winding(rows: PhaseBranches, unit: Columns, grid: Grid) -> PhaseBranches:
    """Give each transformer the T of its windings, leakage, magnetising and neutral."""
    high, low = _windings(rows, unit["vector_group"], 2).T
    named = high != ""
    high = np.where(named, high, np.where(np.isinf(rows.tail_arm), "d", "yn"))
    low = np.where(named, low, "yn")

    resistive = np.where(
        np.abs(unit["vkr0_percent"]) > 0, unit["vkr0_percent"], unit["vkr_percent"]
    )
    per_percent = np.abs(rows.impedance / unit["vk_percent"])
    given = _short_circuit(unit["vk0_percent"], resistive) * per_percent
    leakage = np.where(np.isfinite(given), given, rows.impedance)
    direction = np.nan_to_num(unit["mag0_rx"]) + 1j
    core = np.abs(leakage) * unit["mag0_percent"] / 100 * direction / np.abs(direction)
    magnetised = np.isfinite(core) & (core != 0)
    core = np.where(magnetised, core, 0)
    shared = np.isfinite(unit["si0_hv_partial"])
    first = leakage * np.where(shared, unit["si0_hv_partial"], 0.5).clip(0, 1)
    second = leakage - first

    through = (high == "yn") & (low == "yn")
    near = _first_that_holds(
        (through, first),
        ((high == "yn") & (low == "d"), leakage),
        (high == "yn", leakage + core),
        ((high == "zn") & (first != 0) & shared, first),
        (high == "zn", leakage),
    )
    far = _first_that_holds(
        (through, second),
        (np.isin(low, ("yn", "zn")) & ~magnetised, leakage),
        ((low == "yn") & (high == "d"), second + first * core / (first + core)),
        ((low == "yn") & (high == "zn"), second + core),
        (low == "yn", leakage + core),
        ((low == "zn") & (high == "y"), (second + core) / _ZIGZAG_TURNS),
        (low == "zn", leakage),
    )
    at_high = np.isfinite(near)
    neutral = _neutral(rows, unit, grid, at_high)
    grounded = at_high | np.isfinite(far)
    lacking = [~named, grounded & ~np.isfinite(given), grounded & ~magnetised & (low != "d")]
    return replace(
        rows,
        tail_arm=near + neutral,
        head_arm=far + neutral * ~at_high,
        stem=np.where(through & ~magnetised, OPEN, through * core),
        assumption=np.select(lacking, ["winding", "series", "magnetising"], ""),
    )


def three_winding(rows: PhaseBranches, unit: Columns, grid: Grid) -> PhaseBranches:
    """Let each leg pass zero-sequence current (YN), short it at the star point (D) or block it."""
    heads = [str(grid.labels[at]) for at in rows.head.tolist()]
    # A leg ends at its bus, or at an open end that is named after it.
    middle = np.array([head.rpartition(" ")[2] for head in heads]) == unit["mv_bus"].astype(str)
    side = np.select([np.strings.endswith(heads, "star"), middle], [0, 1], 2)
    row = np.arange(len(side))

    def by_side(name: str) -> Array:
        return np.array([unit[name.format(at)] for at in _SIDES])

    # The tests are of the pairs high-medium, medium-low and low-high, on the smaller rating.
    rating, rated_kv = by_side("sn_{}_mva"), by_side("vn_{}_kv")
    pairs = _short_circuit(by_side("vk0_{}_percent"), np.nan_to_num(by_side("vkr0_{}_percent")))
    pairs *= grid.base_mva / 100 / np.minimum(rating, np.roll(rating, -1, axis=0))
    star = pairs.sum(axis=0) / 2 - np.roll(pairs, -1, axis=0)
    # A leg is referred to its to end, whose rated voltage a tap may have moved.
    tapped = unit["tap_side"] == np.array(_SIDES)[side]
    tapped &= (side == 0) == (unit["tap_at_star_point"] == 1)
    voltage = np.where(
        tapped,
        rated_kv[0] / grid.base_kv[rows.tail] / rows.ratio,
        rated_kv[side, row] / grid.base_kv[rows.head],
    )
    given = star[side, row] * voltage**2
    stated = np.isfinite(given)
    leakage = np.where(stated & (given != 0), given, np.where(stated, 1e-9, 1) * rows.impedance)

    winding = _windings(rows, unit["vector_group"], 3)[row, side]
    named = winding != ""
    winding = np.where(named, winding, np.where(np.isinf(rows.head_arm), "d", "yn"))
    outer, inner = np.isin(winding, ("yn", "zn")), np.isin(winding, ("yn", "d"))
    # The neutral's impedance is in the grounded winding of the highest voltage.
    higher = [np.isin(rows.id, rows.id[outer & (side == at)]) & (at < side) for at in (0, 1)]
    leakage += _neutral(rows, unit, grid, side == 0) * (outer & ~np.any(higher, axis=0))
    at_tail, at_head = np.where(side == 0, [outer, inner], [inner, outer])
    return replace(
        rows,
        tail_arm=np.where(at_tail, leakage, OPEN),
        head_arm=np.where(at_head, leakage * ~at_tail, OPEN),
        stem=np.where(at_tail & at_head, OPEN, 0),
        assumption=np.select([~named, outer & ~stated], ["winding", "series"], ""),
    )
