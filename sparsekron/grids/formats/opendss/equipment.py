"""Loads and sources under the modelling options: ports, impedances, or nothing."""

from dataclasses import dataclass, field, replace

import numpy as np

from ....base import Array, BoolArray, FloatArray, IntArray, Note
from ...elements.bundles import Bundles
from ...elements.thevenin import CONVERTER, MACHINE
from ...options import Modelling
from .edges import across, agrees, diagonal, grounding_edges, inverse, series_edges, through
from .solution import Group, Nodes

_RATED = ("generator", "pvsystem", "storage")
_SOLID_OHMS = 1e-6


@dataclass
class Connected:
    """What the loads and sources have become so far.

    Attributes:
        nodes: The feeder's nodes, then the internal nodes of Thévenin sources.
        outside: The loads and sources that stay outside the model. Their nodes are ports.
        edges: The edges of those that are inside it.
    """

    nodes: Nodes
    outside: list[Group] = field(default_factory=list)
    edges: list[Bundles] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def is_load(group: Group) -> bool:
    """Say whether `loads=` governs a class, rather than `generators=`."""
    return group.table == "load"


def connect(
    groups: list[Group], nodes: Nodes, kept: IntArray, options: Modelling, omega: float
) -> Connected:
    """Apply the options. Whatever touches a `kept` node stays outside."""
    found = Connected(nodes)
    for whole in groups:
        at_kept = np.asarray(np.isin(whole.nodes, kept).any(axis=1))
        choice = options.loads if is_load(whole) else options.generators
        if choice == "port" or at_kept.all():
            found.outside.append(whole)
            continue
        found.outside.append(whole.where(at_kept))
        group = whole.where(~at_kept)
        if choice == "drop":
            kind, words = ("load", "loads") if is_load(group) else ("generator", "sources")
            found.notes += group.notes(f"{kind}_dropped", f"left out {words}")
            continue
        delta = group.values.get("conn", np.zeros((len(group.names), 1)))[:, 0] != 0
        for in_delta in np.unique(delta).tolist():
            absorb = _as_impedance if choice == "impedance" else _behind_impedance
            absorb(group.where(delta == in_delta), in_delta, omega, found)
    return found


def _as_impedance(group: Group, delta: bool, omega: float, found: Connected) -> None:
    """Put an edge in each branch of the loads, which draws their power at their rated voltage."""
    size = group.nodes.shape[1]
    gains = across(group.phases, size, delta)
    admittance = -group.admittance[:, 0, gains[0].argmin()]
    generates = admittance.real < 0
    found.outside.append(group.where(generates))
    found.notes += group.notes(
        "load_kept_as_port", "a load that generates power stays a port", generates
    )
    found.notes += group.notes(
        "load_as_impedance", "loads became their impedance at nominal voltage", ~generates
    )
    draws = ~generates & (admittance != 0)
    group, impedance = group.where(draws), 1 / admittance[draws, None, None]
    found.edges.append(series_edges(group, gains, impedance * np.eye(group.phases), omega))
    if not delta:
        neutral = (group.values["rneut"] + 1j * group.values["xneut"])[:, 0]
        neutral = np.where(neutral.real < 0, np.nan, np.where(neutral == 0, _SOLID_OHMS, neutral))
        found.edges.append(grounding_edges(group, size - 1, neutral, omega))


def _behind_impedance(group: Group, delta: bool, omega: float, found: Connected) -> None:
    """Give each source internal nodes, at the voltages that drive its solved currents.

    A wye source has one for each phase, measured from its neutral. A delta has one for each
    conductor, and only their differences drive it, so it offers no path to ground.
    """
    default = MACHINE if group.table in ("generator", "indmach012") else CONVERTER
    gains, impedance, assumed = _source_impedance(group, delta, default, found.nodes)
    usable = np.asarray(np.isfinite(impedance).all(axis=(1, 2)))
    found.outside.append(group.where(~usable))
    message = "a source that has no Thévenin form stays a port at its bus"
    found.notes += group.notes("source_kept_as_port", message, ~usable)
    message = (
        f"no short-circuit data for a source; took {default.real:.2g} + j{default.imag:.2g} on its "
        + ("rating" if group.table in _RATED else "solved power")
    )
    found.notes += group.notes("source_impedance_assumed", message, usable & assumed)
    group, impedance = group.where(usable), impedance[usable]
    if not usable.any():
        return
    message = "a source's negative-sequence impedance differs from its positive; took their mean"
    found.notes += group.notes("asymmetry_averaged", message, ~agrees(impedance.mT, impedance))
    found.notes += group.notes("source_as_thevenin", "sources became ports behind their impedance")

    assert group.currents is not None
    impedance = (impedance + impedance.mT) / 2
    inner = gains if delta else np.eye(group.phases)
    count = inner.shape[1]
    drawn, voltage = group.currents[:, :count], found.nodes.at(group.nodes)
    admittance = inner.T @ inverse(impedance) @ inner
    drop = (np.linalg.pinv(admittance, rtol=1e-12) @ drawn[:, :, None])[:, :, 0]
    internal = (voltage if delta else voltage @ gains.T) - drop

    labels = [f"{group.table} {name}.{at + 1}" for name in group.names for at in range(count)]
    ports = len(found.nodes.labels) + np.arange(len(labels)).reshape(-1, count)
    found.nodes = found.nodes.extended(labels, internal.ravel(), group.nodes[:, :count].ravel())
    found.outside.append(replace(group, nodes=ports, currents=drawn))
    both = replace(group, nodes=np.hstack([ports, group.nodes]))
    found.edges.append(series_edges(both, np.hstack([inner, -gains]), impedance, omega))


def _source_impedance(
    group: Group, delta: bool, default: complex, nodes: Nodes
) -> tuple[FloatArray, Array, BoolArray]:
    """Return the gains of a source's branches, their impedance or NaN, and where it is assumed."""
    values, phases, (count, size) = group.values, group.phases, group.nodes.shape
    if group.table == "vsource":
        return through(size), inverse(group.admittance[:, :phases, :phases]), np.zeros(count, bool)
    if group.table in _RATED:
        per_unit: Array
        if group.table == "generator":
            per_unit = values["xdpp"] * (np.where(values["xrdp"] > 0, 1 / values["xrdp"], 0) + 1j)
        else:
            per_unit = (values["%r"] + 1j * values["%x"]) / 100
        volts = 1e3 * values["kv"] / (np.sqrt(3) if phases in (2, 3) and not delta else 1)
        base = volts**2 / (1e3 * values["kva"] / phases)
        impedance = np.where(per_unit == 0, default, per_unit) * base
        gains = across(phases, size, delta)
        return gains, impedance[:, None] * np.eye(phases), per_unit[:, 0] == 0
    assert group.currents is not None
    gains = through(size) if group.terminals == 2 else np.eye(size)
    volts = np.abs(nodes.at(group.nodes) @ gains.T).max(axis=1, keepdims=True)
    base = volts / np.abs(group.currents).max(axis=1, keepdims=True)
    shunt = group.table in ("isource", "vccs", "indmach012") and len(gains) == phases
    ohms = np.where(shunt & (base > 0), default * base, np.nan) * np.ones(len(gains))
    return gains, diagonal(ohms), np.ones(count, bool)
