"""Numbers that a user gives for the ports: one for all, one for each, or by label."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...base import Array, FloatArray, IntArray, SparseKronError, listing
from ...circuit import Network, bus_and_conductor, port_positions

_LATEST: WeakKeyDictionary[Network, tuple[list[Hashable], list[IntArray]]] = WeakKeyDictionary()
"""A controller names the same ports at every step, so a network keeps its last look-up."""


def number_array(name: str, values: Any, *, finite: bool = True, real: bool = False) -> Array:
    """Return user input as an array of floats or complex numbers, or say what is wrong with it."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in ("biufO" if real else "biufOc") or np.ma.is_masked(values):
            raise TypeError
        array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    except (TypeError, ValueError):
        kind = "real numbers" if real else "numbers"
        raise SparseKronError(f"{name} must be {kind} in a regular array.") from None
    if finite and not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        places = listing(", ".join(map(str, at)).join("[]") for at in where[:100])
        raise SparseKronError(f"{name} is NaN or infinite at {places}.")
    return array


def real_array(name: str, values: Any, *, finite: bool = True) -> FloatArray:
    """Return user input as an array of floats, or say what is wrong with it."""
    return number_array(name, values, finite=finite, real=True)


def check_values(name: str, values: Any, *, real: bool = True) -> list[Array]:
    """Refuse what is neither numbers nor a mapping to numbers; return the arrays that it holds."""
    if isinstance(values, Mapping):
        return [number_array(f"{name}[{key!r}]", values[key], real=real) for key in values]
    return [number_array(name, values, real=real)]


def per_port(
    name: str, values: Any, network: Network, *, real: bool = True, unnamed: float = 0.0
) -> Array:
    """Return one value for each port, from as many, from one number, or from values by label."""
    if isinstance(values, Mapping):
        return by_label(name, values, network, real=real, unnamed=unnamed)
    array, ports = number_array(name, values, real=real), len(network.port_index)
    if array.shape not in ((), (ports,)):
        raise SparseKronError(
            f"{name} has shape {array.shape}; give 1 value, or one for each of the {ports} ports."
        )
    return np.broadcast_to(array, ports)


def by_label(
    name: str,
    values: Mapping[Any, Any],
    network: Network,
    rows: tuple[int, ...] = (),
    *,
    real: bool = True,
    unnamed: float = 0.0,
) -> Array:
    """Spread values of shape `rows` over the ports; a bus may have one for each conductor."""
    arrays = check_values(name, values, real=real)
    kind = complex if any(array.dtype.kind == "c" for array in arrays) else float
    spread = np.full((*rows, len(network.port_index)), unnamed, kind)
    for label, at, array in zip(values, _named(name, list(values), network), arrays, strict=True):
        if array.shape not in (rows, (*rows, len(at))):
            raise SparseKronError(
                f"{name}[{label!r}] has shape {array.shape}; give 1 value, or one for each of the "
                f"{len(at)} ports that it names."
            )
        spread[..., at] = array.reshape(*rows, -1)
    return spread


def _named(name: str, labels: list[Hashable], network: Network) -> list[IntArray]:
    """Return the positions of the ports that each label names."""
    latest = _LATEST.get(network)
    if latest and latest[0] == labels:
        return latest[1]
    positions = port_positions(network, labels, name)
    if len(twice := np.flatnonzero(np.bincount(positions) > 1)):
        ports = listing(repr(network.boundary[at]) for at in twice)
        raise SparseKronError(f"{name} names port {ports} twice; give each port one value.")
    known = set(network.boundary)
    aliases = network.grid.aliases if network.grid else {}
    known |= {alias for alias, label in aliases.items() if label in known}
    conductors = Counter(str(bus).lower() for bus, at in map(bus_and_conductor, known) if at)
    sizes = [1 if label in known else conductors.get(str(label).lower(), 1) for label in labels]
    groups = np.split(positions, np.cumsum(sizes, dtype=int))[:-1]
    _LATEST[network] = labels, groups
    return groups
