"""The reduced model, which holds the equations of `theorem.py`, and the function that makes it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..base import (
    BoolArray,
    ComplexArray,
    IntArray,
    Note,
    PathLike,
    Sparse,
    SparseKronError,
    check_choice,
    frozen,
    within_memory,
)
from ..circuit import Network, changed, without_islands
from .basis.choices import BASES, Basis
from .frequency.admittance import at_frequencies, check_network
from .modal.modes import as_columns, diagonal_of
from .modal.truncated_blocks import Shapes
from .passivity import enforce_passivity
from .pipelines import Pipelines
from .source_currents import MATCHED, norton_currents
from .storage import read_model, write_model
from .summary import html_of, text_of
from .theorem import ReducedEquations

_T = TypeVar("_T")
_Model = TypeVar("_Model", bound="ReducedModel")
_PINNED = (
    "no current depends on the common voltage of an ungrounded part, so it is pinned: the part's "
    "voltages are given with a mean of 0"
)
POLICIES = ("repair", "keep", "raise")


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel:
    """An exact model of a network as seen from its ports. Make one with `reduce`.

    The matrices are sparse and built on first use; nothing else needs them.

    Attributes:
        network: The network that is modelled: the one given, less islands and after repairs.
        basis: The kind of `P`.
        kept_edges: Marks the edges of the given network that `network` still has.
        current_ports: The ports that `simulate` drives by current, unless it is told otherwise.
        source_currents: None, or the peak phasors at nominal frequency of i_N in
            ``i = Y v + i_N``, in port order.
    """

    network: Network
    basis: str
    kept_edges: BoolArray
    current_ports: tuple[Hashable, ...] = field(default=(), kw_only=True)
    source_currents: ComplexArray | None = field(default=None, kw_only=True)

    @property
    def order(self) -> int:
        """The number of pseudoflows, E - rank(B0)."""
        return self._pipelines.equations.order(len(self._pipelines.pinning.nodes))

    @property
    def ports(self) -> tuple[Hashable, ...]:
        """Labels of the ports, in port order."""
        return self.network.boundary

    @property
    def notes(self) -> tuple[Note, ...]:
        """Every way in which the model differs from its source."""
        return self.network.notes

    @property
    def block_orders(self) -> IntArray:
        """The order of each block that has any pseudoflows."""
        circuit, ends = self._pipelines.whole.circuit, self.network.ends
        nodes = np.delete(self.network.interior_index, self._pipelines.pinning.nodes)
        orders = circuit.blocks.order.copy()
        # An edge from an interior node to itself counts with that node's block.
        loops = np.flatnonzero((ends[:, 0] == ends[:, 1]) & np.isin(ends[:, 0], nodes))
        np.subtract.at(orders, circuit.blocks.of_edge[loops], 1)
        np.add.at(orders, circuit.blocks.of_node[np.searchsorted(nodes, ends[loops, 0])], 1)
        return orders[orders > 0]

    @cached_property
    def P(self) -> Sparse:
        """Edges by order: edge currents are ``P @ pseudoflows``."""
        return self._basis.whole()

    @cached_property
    def L(self) -> Sparse:
        """L̂ = PᵀLP."""
        return self._with_modes("inductance", lambda: self._theorem.L)

    @cached_property
    def R(self) -> Sparse:
        """R̂ = PᵀRP."""
        return self._with_modes("resistance", lambda: self._theorem.R)

    @cached_property
    def B(self) -> Sparse:
        """B̂ = B1 P, ports by order."""
        if not self._pipelines.shapes:
            return self._theorem.B
        stacks = [(stack.ports, stack.coupling) for stack in self._pipelines.truncation.modes]
        return sp.hstack([self._theorem.B, as_columns(stacks, len(self.ports))], format="csr")

    def admittance(self, hz: ArrayLike) -> Sparse:
        """Return the complex port admittance at one frequency: sparse, ports by ports.

        For an array of frequencies the result is dense, with their shape before the ports.
        """
        return at_frequencies(self._pipelines.ports.circuit, hz)

    def save(self, path: PathLike) -> None:
        """Write the model to a versioned ``.npz`` file, atomically and without pickle."""
        write_model(self.__getstate__(), path)

    @staticmethod
    def load(path: PathLike) -> ReducedModel:
        """Read a model that `save` wrote, in this release or an earlier one."""
        parts = read_model(path)
        return (TruncatedModel if "shapes" in parts else ReducedModel)(**parts)

    @cached_property
    def _pipelines(self) -> Pipelines:
        return Pipelines(self.network, getattr(self, "shapes", ()))

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self._pipelines, self.basis)

    @cached_property
    def _theorem(self) -> ReducedEquations:
        """The equations of the exact blocks."""
        return ReducedEquations(self._pipelines.equations, self._basis.exact)

    def _with_modes(self, name: str, projected: Callable[[], Sparse]) -> Sparse:
        """Return L̂ or R̂. For pseudoflows that are modes, it is diagonal and holds their values."""
        if self.basis == "modal":
            exact = sp.diags_array(diagonal_of(self._basis.modes, name), format="csr")
        else:
            exact = projected()
        if not self._pipelines.shapes:
            return exact
        truncated = sp.diags_array(diagonal_of(self._pipelines.truncation.modes, name))
        return sp.block_diag([exact, truncated], format="csr")

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return html_of(type(self).__name__, facts(self), self.ports, self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class TruncatedModel(ReducedModel):
    """A smaller passive model that approximates an exact one. Make one with `truncate`.

    Attributes:
        error: The largest ‖Y - Y_r‖₂ / ‖Y‖₂ found at test frequencies in the band.
        tol: The error that was asked for.
        band: The lowest and highest frequency (Hz).
    """

    shapes: tuple[Shapes, ...]
    error: float
    tol: float
    band: tuple[float, float]

    @property
    def order(self) -> int:
        """The number of pseudoflows."""
        return int(self.block_orders.sum())

    @property
    def states(self) -> int:
        """The number of pseudoflows and of capacitor voltages."""
        skeleton, truncation = self._pipelines.skeleton.circuit, self._pipelines.truncation
        exact = np.count_nonzero(skeleton.elastance[truncation.exact_edges])
        charges = (block.capacitors for block in self.shapes)
        return self.order + int(exact) + sum(u.shape[1] for u in charges if u is not None)

    @property
    def block_orders(self) -> IntArray:
        """The order of each block, exact ones first."""
        skeleton, truncation = self._pipelines.skeleton.circuit, self._pipelines.truncation
        exact = skeleton.blocks.order[truncation.exact_blocks]
        sizes = [block.currents.shape[1] for block in self.shapes if block.currents.size]
        return np.concatenate([exact, np.array(sizes, np.int64)])


@within_memory("The reduction")
def reduce(
    network: Network,
    basis: str = "forest",
    nonpassive: str = "repair",
    *,
    match_power_flow: bool = False,
) -> ReducedModel:
    """Eliminate the interior nodes exactly, for any waveform and any initial state.

    Args:
        network: The circuit. Islands that nothing can drive are left out, with a note.
        basis: ``"forest"`` (chord currents; sparse), ``"orthonormal"``, or ``"modal"``
            (diagonal L̂ and R̂). The last two are dense within each block.
        nonpassive: What to do with negative values that make the model unstable:
            ``"repair"`` them, with a note; ``"keep"`` them; or ``"raise"`` an error.
        match_power_flow: Give the model `source_currents`, with which its steady port currents
            are those of the grid's power flow, whatever was dropped or repaired.
    """
    check_network(network)
    check_choice("basis", basis, BASES)
    check_choice("nonpassive", nonpassive, POLICIES)
    network, kept = without_islands(network)
    pipelines = Pipelines(network)
    network, remaining = enforce_passivity(pipelines, nonpassive)
    if not remaining.all():
        network, connected = without_islands(network)
        remaining[remaining.copy()] = connected
        kept[kept.copy()] = remaining
    if network is not pipelines.network:
        pipelines = Pipelines(network)
    notes = [note for note in network.notes if note != MATCHED]
    if pinned := tuple(network.interior[at] for at in pipelines.pinning.nodes):
        notes = list(dict.fromkeys([*notes, Note("voltage_pinned", _PINNED, "node", pinned)]))
    if (noted := (*notes, *[MATCHED] * bool(match_power_flow))) != network.notes:
        network = changed(network, notes=noted)
    sources = frozen(norton_currents(pipelines)) if match_power_flow else None
    return sharing(pipelines, ReducedModel(network, basis, frozen(kept), source_currents=sources))


def pipelines_of(model: ReducedModel) -> Pipelines:
    """Return the ways from a model's network to the circuits that are solved and stepped."""
    return model._pipelines


def basis_of(model: ReducedModel) -> Basis:
    """Return a model's choice of P."""
    return model._basis


def sharing(pipelines: Pipelines, model: _Model) -> _Model:
    """Give a new model the pipelines that were already made for its circuit, and return it."""
    vars(model)["_pipelines"] = pipelines
    return model


def kept_with_model(make: Callable[[ReducedModel], _T]) -> Callable[[ReducedModel], _T]:
    """Let a function of a model run only once for each. The model keeps the result."""

    @wraps(make)
    def kept(model: ReducedModel) -> _T:
        results = vars(model).setdefault("_kept", {})
        if make not in results:
            results[make] = make(model)
        return cast(_T, results[make])

    return kept


def check_model(model: object) -> None:
    """Refuse what is not a model."""
    if not isinstance(model, ReducedModel):
        raise SparseKronError(
            f"Expected a ReducedModel, not {type(model).__name__}; reduce(network) makes one."
        )


def facts(model: ReducedModel) -> dict[str, Any]:
    """Return the counts that describe a model, ready for JSON."""
    network, orders = model.network, model.block_orders
    found = {
        "nodes": len(network.nodes),
        "edges": len(network.ends),
        "ports": len(network.port_index),
        "interior": len(network.interior_index),
        "order": model.order,
        "capacitors": int(np.isfinite(network.capacitance).sum()),
        "blocks": len(orders),
        "largest_block": int(orders.max(initial=0)),
        "basis": model.basis,
        "units": "pu" if network.per_unit else "SI",
        "base_mva": network.grid.base_mva if network.grid and network.per_unit else None,
        "frequency": network.frequency,
    }
    if isinstance(model, TruncatedModel):
        found |= {"error": model.error, "tol": model.tol, "band": list(model.band)}
        found["states"] = model.states
    return found


def as_text(model: ReducedModel, *, notes: bool = True) -> str:
    """Return a model's sizes and notes as a few aligned lines."""
    return text_of(type(model).__name__, facts(model), model.ports, model.notes if notes else ())
