"""The parts of a feeder's network as edges, each checked against the engine's own matrix."""

from dataclasses import dataclass, field

import numpy as np

from ....base import BoolArray, Note
from ....circuit import bus_and_conductor, components
from ...elements.bundles import Bundles
from .edges import (
    across,
    agrees,
    diagonal,
    inverse,
    is_diagonal,
    parallel_edges,
    series_edges,
    through,
)
from .solution import Group, Nodes
from .transformers import star_points, transformer_edges

TRANSFORMERS = ("transformer", "autotrans")


@dataclass(frozen=True)
class FeederEdges:
    """A feeder's edges: those that always stay, and those that ``shunts="drop"`` leaves out."""

    series: list[Bundles] = field(default_factory=list)
    shunts: list[Bundles] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def branch_edges(groups: list[Group], nodes: Nodes, solved_at: float, omega: float) -> FeederEdges:
    """Make edges whose admittance at `omega` is OpenDSS's at the frequency `solved_at`."""
    found, neutral = FeederEdges(), _neutrals(groups, nodes)
    for group in groups:
        live = np.asarray(group.admittance.any(axis=(1, 2)))
        found.notes.extend(group.notes("out_of_service", "left out as switched off", ~live))
        group = group.where(live)
        symmetric = agrees(group.admittance.mT, group.admittance, 1e-9)
        message = "an asymmetric impedance has no RL model; took the mean of its two directions"
        found.notes.extend(group.notes("asymmetry_averaged", message, ~symmetric))
        shunt = _is_shunt(group, nodes, neutral)
        for which, edges in ((~shunt, found.series), (shunt, found.shunts)):
            if which.any():
                _add(group.where(which), solved_at, omega, edges, found)
    return found


def _add(
    group: Group, solved_at: float, omega: float, edges: list[Bundles], found: FeederEdges
) -> None:
    if group.table in TRANSFORMERS:
        fit, series, shunts = transformer_edges(group, solved_at, omega)
        edges += series
        found.shunts.extend(shunts)
    elif group.table == "line":
        fit = _lines(group, omega, found)
    elif group.table == "reactor":
        fit = _reactors(group, omega, edges)
    elif group.table == "capacitor":
        fit = _capacitors(group, solved_at, omega, edges)
    else:  # Faults and GIC transformers are resistors.
        fit = np.ones(len(group.names), bool)
        edges += parallel_edges(group, group.admittance, omega)
    if not fit.all():
        edges += parallel_edges(group.where(~fit), group.admittance[~fit], omega)
        message = "built from OpenDSS's admittance matrix, which holds at nominal frequency only"
        found.notes.extend(group.notes("built_from_admittance", message, ~fit))


def _lines(group: Group, omega: float, found: FeederEdges) -> BoolArray:
    """A line is a π: the impedance between its ends, and half its capacitance at each."""
    size = group.nodes.shape[1]
    transfer = -group.admittance[:, : size // 2, size // 2 :]
    impedance = inverse(transfer)
    fit = np.asarray(np.isfinite(impedance).all(axis=(1, 2)))
    group, transfer = group.where(fit), transfer[fit]
    edges = series_edges(group, through(size), impedance[fit], omega)
    found.series.append(edges)
    # The engine added each entry of the capacitance to one of these, so zeros come out exact.
    half = group.admittance[:, : size // 2, : size // 2] - transfer
    found.shunts.extend(parallel_edges(group, np.kron(np.eye(2), half), omega, "shunt"))
    message = "R and L are those at nominal frequency; OpenDSS varies the earth return with it"
    found.notes.extend(group.notes("constant_line_parameters", message))
    compensating = np.asarray(np.isfinite(edges.capacitance).any(axis=1))
    message = "a negative reactance became a series capacitor"
    found.notes.extend(group.notes("series_capacitor", message, compensating))
    return fit


def _reactors(group: Group, omega: float, edges: list[Bundles]) -> BoolArray:
    """A reactor is R and X in series, perhaps with Rp across them; or else the two in parallel."""
    values, size = group.values, group.nodes.shape[1]
    if group.terminals == 1:
        gains = across(group.phases, size, delta=True)
        own = diagonal(-group.admittance[:, gains.argmax(axis=1), gains.argmin(axis=1)])
    else:
        gains, own = through(size), -group.admittance[:, : size // 2, size // 2 :]
    damping = np.where(is_diagonal(own)[:, None] & (values["rp"] != 0), 1 / values["rp"], 0)
    damper = damping[:, None] * np.eye(group.phases)
    impedance = inverse(own - damper)
    # OpenDSS heeds Parallel only where the reactor is given by matrices.
    by_numbers = np.isclose(impedance[:, 0, 0], (values["r"] + 1j * values["x"])[:, 0], atol=0)
    parallel = (values["parallel"][:, 0] != 0) & ~by_numbers
    series = ~parallel & np.isfinite(impedance).all(axis=(1, 2))
    series &= agrees(gains.T @ own @ gains, group.admittance)
    edges.append(series_edges(group.where(series), gains, impedance[series], omega))
    edges += parallel_edges(group.where(series), gains.T @ damper[series] @ gains + 0j, omega)
    edges += parallel_edges(group.where(parallel), group.admittance[parallel], omega)
    return np.asarray(series | parallel)


def _capacitors(group: Group, solved_at: float, omega: float, edges: list[Bundles]) -> BoolArray:
    """A plain bank is its matrix. A filter has an edge of R, L and C for each step and phase."""
    values, size, delta = group.values, group.nodes.shape[1], group.terminals == 1
    serving = values["states"] == 1
    tuning = values["r"] + 1j * values["xl"] * solved_at / values["basefreq"]
    plain = np.asarray(~(serving & (tuning != 0)).any(axis=1))
    edges += parallel_edges(group.where(plain), group.admittance[plain], omega)

    susceptance = 2e-6 * np.pi * solved_at * values["cuf"]
    if delta and group.phases == 3:
        # The reactors are outside the delta, and the engine adds a millionth to the diagonal.
        tuning, susceptance = 3 * tuning, (1 + 2e-6 / 3) * susceptance
    gains = across(group.phases, size, delta) if delta else through(size)
    total = np.where(serving, 1 / (tuning - 1j / susceptance), 0).sum(axis=1)
    built = total[:, None, None] * (gains.T @ gains)
    fit = ~plain & agrees(built, group.admittance, 1e-5 if delta else 1e-10)
    for step, on in enumerate((serving & fit[:, None]).T):
        impedance = tuning[on, step, None, None] * np.eye(group.phases)
        stack = series_edges(group.where(on), gains, impedance, omega)
        elastance = 1 / stack.capacitance + omega / susceptance[on, step, None]
        edges.append(stack._replace(capacitance=1 / elastance))
    return np.asarray(plain | fit)


def _neutrals(groups: list[Group], nodes: Nodes) -> BoolArray:
    """Mark the neutrals: conductors above 3, star points, and what lines join to those.

    The last entry is ground.
    """
    size = len(nodes.labels)
    seed = np.array([bus_and_conductor(label)[1] > 3 for label in nodes.labels] + [False])
    joins = [np.empty((0, 2), np.int64)]
    for group in groups:
        if group.table in TRANSFORMERS:
            seed[group.nodes[star_points(group)]] = True
        elif group.table == "line":
            joins.append(group.nodes.reshape(len(group.nodes), 2, -1).mT.reshape(-1, 2))
    ends = np.concatenate(joins)
    wire = components(ends[(ends >= 0).all(axis=1)], size)
    return np.append(np.isin(wire, wire[seed[:size]]), True)


def _is_shunt(group: Group, nodes: Nodes, neutral: BoolArray) -> BoolArray:
    """Say which capacitors and reactors are shunts: within one bus, or from it to ground.

    A reactor that grounds a neutral is the load's way back, and one with next to no voltage
    across it is a jumper. Neither is a shunt.
    """
    if group.table not in ("capacitor", "reactor"):
        return np.zeros(len(group.names), bool)
    if group.terminals == 1:
        return np.ones(len(group.names), bool)
    ends = group.nodes.reshape(len(group.nodes), 2, group.phases)
    one_bus = np.array(
        [
            len({bus_and_conductor(nodes.labels[at])[0] for at in row if at >= 0}) < 2
            for row in group.nodes.tolist()
        ],
        bool,
    )
    shunt = one_bus | np.any(neutral[ends].all(axis=2), axis=1)
    voltage = nodes.at(ends)
    drop = np.abs(voltage[:, 0] - voltage[:, 1]).max(axis=1)
    jumper = drop < 0.1 * np.abs(voltage).max(axis=(1, 2), initial=0)
    grounding = neutral[group.nodes].all(axis=1) & (group.table == "reactor")
    return np.asarray(shunt & ~jumper & ~grounding)
