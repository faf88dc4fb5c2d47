"""The two public ways to read a grid."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from ..base import PathLike
from ..circuit import Network
from .build import build_network
from .cases import DerivedCase, load_case
from .options import Modelling


def read_case(
    case: PathLike | DerivedCase,
    *,
    keep: Iterable[Hashable] = (),
    loads: str = "port",
    generators: str = "port",
    shunts: str = "drop",
    frequency: float | None = None,
    phases: int | None = None,
) -> Network:
    """Read a grid, in per unit, or an edge list, in Ω, H and F.

    The ports are `keep`, in the order given, then every other bus that still injects, ascending.
    The network's `notes` record every way in which it differs from the source.

    Args:
        case: A file (MATPOWER ``.m`` or ``.mat``, pandapower ``.json`` or ``.xlsx``, an edge list
            ``.csv``), a name in ``pandapower.networks``, or a case of the ``matpower`` package.
        keep: Buses to make ports. Loads and generators there stay outside the model.
        loads: ``"port"``, ``"impedance"`` (an edge to ground that draws the load's power at
            nominal voltage) or ``"drop"``.
        generators: ``"port"``, ``"thevenin"`` (a port such as ``"gen 2"``, behind the source's own
            impedance) or ``"drop"``; it covers every source, the external grid too.
        shunts: ``"drop"`` or ``"keep"`` line charging, magnetising branches and bus shunts.
        frequency: The nominal frequency (Hz). A MATPOWER case states none and gets 60 Hz.
        phases: 3 makes a node of each phase, labelled ``"17.1"`` to ``"17.3"``; 1 is the positive
            sequence alone. By default the case is taken as it is written.
    """
    options = Modelling(keep, loads, generators, shunts, phases)
    return build_network(load_case(case, frequency=frequency), **vars(options))


def from_pandapower(
    net: Any,
    *,
    keep: Iterable[Hashable] = (),
    loads: str = "port",
    generators: str = "port",
    shunts: str = "drop",
    frequency: float | None = None,
    phases: int | None = None,
) -> Network:
    """Convert a pandapower net, which is never changed. The options are those of `read_case`."""
    from .formats.pandapower import read_net

    options = Modelling(keep, loads, generators, shunts, phases)
    return build_network(read_net(net, frequency), **vars(options))
