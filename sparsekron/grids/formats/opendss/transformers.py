"""Transformers and autotransformers: on each phase, N windings make N - 1 coupled edges.

With turns n, edge k has the drop ``n_k v_1 / n_1 - v_k`` between the windings' voltages. Its
impedance follows from the short-circuit tests, in ohms on winding k.
"""

import numpy as np

from ....base import BoolArray, ComplexArray, FloatArray
from ...elements.bundles import Bundles
from .edges import (
    ROUNDING,
    agrees,
    diagonal,
    grounding_edges,
    inverse,
    parallel_edges,
    series_edges,
)
from .solution import Group

_WYE, _DELTA, _SERIES = 0, 1, 2


def transformer_edges(
    group: Group, frequency: float, omega: float
) -> tuple[BoolArray, list[Bundles], list[Bundles]]:
    """Build transformers from their ratings, as solved at `frequency`.

    Return which of them fit the engine's matrix, and the series and shunt edges of those.
    """
    values = group.values
    speed = frequency / values["basefreq"]
    power = 1e3 * values["kvas"][:, :1] / group.phases
    rated = _rated_volts(group)
    turns = rated * np.where(values["taps"] == 0, 1e-4, values["taps"])
    coils = _coils(group)

    ratio = (turns[:, 1:] / turns[:, :1])[:, None, :, None]
    gains = ratio * coils[:, :, :1] - coils[:, :, 1:]
    # A winding that starts at ground is turned round, so that its edge has two plain ends.
    sign = np.where(((coils[:, :, 1:] > 0) & (group.nodes >= 0)[:, None, None]).any(3), 1.0, -1.0)
    gains *= sign[..., None]
    scale = sign * turns[:, None, 1:]
    one_volt = _leakage(group, rated, speed) / power[:, None]
    impedance = scale[..., None] * one_volt[:, None] * scale[:, :, None]

    core = (values["%noloadloss"] - 1j * values["%imag"] / speed) / 100 * power / turns[:, 1:2] ** 2
    shunt = core[:, None] * (coils[:, :, 1].mT @ coils[:, :, 1])
    anchor = -0.5e-6j * values["ppm_antifloat"] * power / rated**2
    shunt += diagonal(np.einsum("npwc,nw->nc", np.abs(coils), anchor))
    built = (gains.mT @ inverse(impedance) @ gains).sum(axis=1) + shunt

    grounded = {}
    for winding, neutral in enumerate(_neutrals(group)):
        # The engine does not tell each winding's Rneut and Xneut, but its matrix does.
        own, wye = group.admittance[:, neutral, neutral], values["conns"][:, winding] == _WYE
        extra = np.where(wye, own - built[:, neutral, neutral], 0)
        noise = 100 * ROUNDING * np.abs(own)
        floats = wye & (np.abs(extra - anchor[:, winding]) <= noise)
        shunt[floats, neutral, neutral] += anchor[floats, winding]
        built[:, neutral, neutral] += extra
        extra.real[np.abs(extra.real) <= noise] = 0
        grounded[neutral] = np.where(wye & ~floats, 1 / extra, np.nan)

    fit = agrees(built, group.admittance)
    group = group.where(fit)
    count, phases, edges, size = gains[fit].shape
    whole = np.einsum("npij,pq->npiqj", impedance[fit], np.eye(phases))
    whole = whole.reshape(count, phases * edges, phases * edges)
    series = [series_edges(group, gains[fit].reshape(count, phases * edges, size), whole, omega)]
    series += [grounding_edges(group, at, value[fit], omega) for at, value in grounded.items()]
    return fit, series, parallel_edges(group, shunt[fit], omega, "shunt")


def _neutrals(group: Group) -> range:
    """Return the conductor that is each winding's neutral. An autotransformer has none."""
    size = group.nodes.shape[1]
    width = size // group.terminals
    return range(width - 1, size if group.table == "transformer" else 0, width)


def star_points(group: Group) -> BoolArray:
    """Mark (n, c) the conductors at which the phases of a wye winding meet."""
    width = group.nodes.shape[1] // group.terminals
    wye = (group.values["conns"] == _WYE) & (group.phases > 1)
    beyond_phases = np.arange(width) >= group.phases
    return np.reshape(wye[:, :, None] & beyond_phases, group.nodes.shape)


def _rated_volts(group: Group) -> FloatArray:
    """Return the voltage (n, N) across each winding."""
    kv, connection = group.values["kvs"], group.values["conns"]
    own = np.where(connection == _SERIES, kv - kv[:, 1:2], kv)
    own = np.where((connection != _DELTA) & (group.phases in (2, 3)), own / np.sqrt(3), own)
    return np.asarray(1e3 * np.where(own == 0, 1e-4 * kv, own))


def _coils(group: Group) -> FloatArray:
    """Return (n, phases, N, c): +1 at the conductor where a winding starts, -1 where it ends."""
    values, phases, size = group.values, group.phases, group.nodes.shape[1]
    connection, width = values["conns"], size // group.terminals
    high = np.where(values["kvs"][:, 0] >= values["kvs"][:, 1], connection[:, 0], connection[:, 1])
    shifts = (connection[:, 0] != connection[:, 1]) & (connection[:, 0] != _SERIES)
    backwards = shifts & ((high == _DELTA) != (values["leadlag"][:, 0] != 0))
    phase = np.arange(phases)[:, None]
    following = (phase + np.where(backwards, -1, 1)[:, None, None]) % max(phases, 3)
    neutral = phase + phases if group.table == "autotrans" else phases
    last = np.where((connection[:, None] == _DELTA) & (phases > 1), following, neutral)
    first = width * np.arange(group.terminals)
    return np.asarray(np.eye(size)[first + phase] - np.eye(size)[first + last])


def _leakage(group: Group, rated: FloatArray, speed: FloatArray) -> ComplexArray:
    """Return the per-unit impedance (n, N - 1, N - 1) of the others, with winding 1 shorted."""
    values, count = group.values, group.terminals
    first, second = np.triu_indices(count, 1)
    resistance = values["%rs"] / 100 * np.where(values["xrconst"] != 0, speed, 1)
    reactance = values["xscarray"] / 100 * speed
    tests = resistance[:, first] + resistance[:, second] + 1j * reactance
    if group.table == "autotrans":
        # The tests are made at the terminals, but the first winding is the series part alone.
        common = rated[:, 1] / rated[:, 0]
        tests[:, 0] *= (1 + common) ** 2
        if count > 2:
            high_low, high_third, low_third = reactance[:, :3].T
            tests.imag[:, 1] = (1 + common) * (common * high_low + high_third) - common * low_third
    between = np.zeros((len(tests), count, count), complex)
    between[:, first, second] = between[:, second, first] = tests
    return np.asarray((between[:, :1, 1:] + between[:, 1:, :1] - between[:, 1:, 1:]) / 2)
