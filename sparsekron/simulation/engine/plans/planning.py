"""Choose how each block steps, by counted cost. A plan changes the speed, never the numbers."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ....base import BoolArray, IntArray, SparseKronError
from ....reduction import Circuit, column_of_entry, modes_of, real_modes
from ..methods import EXACT_LIMIT, METHODS
from ..poles import poles_of, recurrence_of
from ..threads import THREAD_COST, Cost, Division, divide, usable_cores
from .current_ports import voltage_driven_poles, with_conductance
from .cutset import FACTOR_COST, NODE_COST, edge_costs, factor_cutset
from .dense import plan_dense
from .layout import Forms, Layout
from .modal_layout import COUPLING_COST, MODE_COST

PLANS = ("auto", "modal", "cutset")
_SHORTEST_RUN = 2000
"""Set-up is weighed against at least this many steps, since a plan is kept for later calls."""
_PORT_COST = 4.0
_STEPWISE_COSTS = 16.0, 0.6
"""Those of a mode and of each of its ports, where the lanes cannot hold steps."""
_CACHED_PORTS = 20_000
"""Tiles of more ports stay in no cache, so only a second thread makes up for them."""
_STACK_COST = 1e6
_KEPT_FORMS = 2
_TYPICAL_STEPS = 100
"""Waveforms change over about this many steps."""


class Request(NamedTuple):
    """What a plan depends on, beside the circuit."""

    dt: float
    method: str
    plan: str
    threads: int | None
    steps: int
    scenarios: int
    stepwise: bool
    """Whether steps come one at a time, so that the lanes cannot hold consecutive ones."""


class Plan(NamedTuple):
    """All that stepping needs and never changes."""

    forms: Forms
    layout: Layout
    division: Division
    cost: float
    """Rough processor cycles for one step of one scenario."""


class StepPlanner:
    """Plans one circuit. Its latest plans are replaced whole, so threads may share them.

    Args:
        circuit: With its feeds.
        name: Words some edges for a message.
    """

    def __init__(self, circuit: Circuit, name: Callable[[BoolArray], str]):
        self.circuit, self._truncated, self._name = circuit, circuit.truncated, name
        self._latest: dict[Request, Plan] = {}
        self._forms: dict[object, Forms] = {}

    def plan(self, request: Request) -> Plan:
        """Return a plan, reusing a recent one where the choices come out the same."""
        if found := self._latest.get(request):
            return found
        modal, cost = self._choose(request)
        ports, scenarios = self.circuit.ports, request.scenarios
        division = (
            Division(1)
            if request.stepwise
            else divide(cost, request.steps, scenarios, ports, request.threads)
        )
        key, kept = (request.dt, request.method, modal.tobytes()), dict(self._forms)
        forms = kept.pop(key) if key in kept else self._build(request, modal)
        self._forms = dict([*kept.items(), (key, forms)][-_KEPT_FORMS:])
        if division.halves and (
            forms.cutset.circuit.size or not forms.poles
        ):  # A block had no modes.
            division = Division(1)
        plain = not (forms.poles or division.pipeline) and division.splits == division.group == 1
        if len(forms.fed):
            plain, division = True, Division(min(division.workers, scenarios))
        layout = forms.layout(division.splits, request.stepwise or plain, division.group)
        self._latest = {request: (found := Plan(forms, layout, division, cost.total))}
        return found

    @cached_property
    def _fed(self) -> BoolArray:
        """Mark the blocks that a current drives."""
        circuit, fed = self.circuit, np.zeros(len(self.circuit.blocks.edges), bool)
        if circuit.feeds is not None:
            fed[circuit.blocks.of_node[circuit.feeds.indices]] = True
        return fed

    @cached_property
    def _curved(self) -> BoolArray:
        """Mark the blocks that may differentiate their drive, as a capacitor between sources does.

        There TR-BDF2 needs a better stage value than a line gives. Other blocks keep the line, and
        so agree with their modal form.
        """
        circuit, truncated = self.circuit, self._truncated
        at_port = np.diff(circuit.port_incidence.tocsc().indptr) > 0 if truncated.any() else True
        return self._fed | circuit.blocks.having((circuit.elastance > 0) & (~truncated | at_port))

    def _choose(self, request: Request) -> tuple[BoolArray, Cost]:
        """Mark the blocks that step as modes, and count the cost of a step."""
        circuit, blocks = self.circuit, self.circuit.blocks
        capacitors = np.bincount(blocks.of_edge, circuit.elastance > 0, len(blocks.edges))
        states, truncated = blocks.order + capacitors, blocks.having(self._truncated)
        able = ~(self._fed if METHODS[request.method].slope else self._curved)
        able &= (states <= EXACT_LIMIT) | truncated
        width = np.diff(circuit.terminals.start)
        each, at_port = _STEPWISE_COSTS if request.stepwise else (MODE_COST, COUPLING_COST)
        as_modes = np.where(blocks.edges == 1, 1, states) * (each + at_port * width)
        as_edges = np.bincount(blocks.of_edge, edge_costs(circuit), len(width))
        as_cutset = as_edges + (NODE_COST + 2 * FACTOR_COST) * blocks.nodes
        as_cutset = as_cutset + (_PORT_COST * width if not request.stepwise else 0)
        if request.method == "exact":
            _check_exact(int(states[~truncated].max(initial=0)), request.plan)
            modal = able
        elif request.plan == "auto":
            size = np.where(blocks.edges > 1, blocks.edges, 0.0)
            # Blocks of one shape are diagonalised together, and share the cost of the calls.
            shape = ((blocks.edges * 256 + blocks.nodes) * 256 + width) * 256 + capacitors
            _, like, counts = np.unique(shape, return_inverse=True, return_counts=True)
            set_up = 1e3 * size + 300 * size**2 + size**3 + _STACK_COST / counts[like] * (size > 0)
            set_up *= np.where(capacitors, 4, 1)
            steps = max(request.steps * request.scenarios, _SHORTEST_RUN)
            modal = able & (truncated | ((as_cutset - as_modes) * steps > set_up))
            # A few modes save less than the tiles cost that a model without any can do without.
            saving = (as_cutset - as_modes - _PORT_COST * width)[modal].sum()
            saving -= _PORT_COST * (width[~modal].sum() + circuit.ports / 2)
            alone = as_cutset.sum() < 2 * THREAD_COST or (
                circuit.ports > _CACHED_PORTS and (request.threads or usable_cores()) == 1
            )
            if alone and saving < 0 and not (modal.all() or truncated.any() or request.stepwise):
                modal[:] = False
        else:
            modal = able & (truncated | (request.plan == "modal"))
        cutset = 0.0 if request.method == "exact" else float(as_cutset[~modal].sum())
        total = float(np.where(modal, as_modes, as_cutset).sum())
        return modal, Cost(cutset, total - cutset, _PORT_COST * circuit.ports)

    def _build(self, request: Request, modal: BoolArray) -> Forms:
        circuit, method, dt = self.circuit, METHODS[request.method], request.dt
        if method.stage:
            modes, failed = modes_of(circuit, modal, _TYPICAL_STEPS * dt)
        else:
            options = ('method="exact"', 'method="trapezoidal"')
            modes, failed = (
                real_modes(circuit, modal, self._name, options, _TYPICAL_STEPS * dt),
                ~modal,
            )
        poles, inexact = poles_of(circuit, modes, dt, self._truncated)
        rest, dense = ~modal | failed | inexact, None
        if rest.any() and not method.stage:
            rest, dense = np.zeros_like(rest), plan_dense(circuit, rest, dt, self._name)
        edges, whole, fed = rest[circuit.blocks.of_edge], circuit, np.zeros(0, np.int64)
        wanted = self._truncated & self._fed[circuit.blocks.of_edge]
        if request.method == "trapezoidal" and wanted.any():
            more, taken = voltage_driven_poles(circuit, wanted, dt, _TYPICAL_STEPS * dt)
            if more:
                whole, fed = with_conductance(circuit, more, method, dt)
                poles += more
                edges = np.append(edges & ~taken, np.ones(whole.size - circuit.size, bool))
        recurrence = recurrence_of(poles, method, dt)
        if not np.isfinite(recurrence).all():
            raise SparseKronError(
                "At this dt, a growing mode has no finite step. Use a smaller dt."
            )
        parabolic = self._curved[circuit.blocks.of_edge] if request.method == "tr-bdf2" else None
        cutset = factor_cutset(whole, np.flatnonzero(edges), (method.stage or 1) * dt, parabolic)
        cutset.source[cutset.source >= circuit.size] = -1
        return Forms(dt, circuit.size, poles, recurrence, cutset, dense, self._slots, fed)

    @cached_property
    def _slots(self) -> IntArray:
        """Number the ports in a tile so that neighbours in the grid lie close."""
        circuit, wiring = self.circuit, self.circuit.wiring
        ends = wiring.indices[wiring.indptr[column_of_entry(wiring)]], wiring.indices
        graph = sp.csr_array((np.ones(wiring.nnz, bool), ends), shape=(wiring.shape[0],) * 2)
        order = reverse_cuthill_mckee(graph) - circuit.interior
        slot_of = np.empty(circuit.ports, np.int64)
        slot_of[order[order >= 0]] = np.arange(circuit.ports)
        return slot_of


def _check_exact(largest: int, plan: str) -> None:
    if plan == "cutset":
        raise SparseKronError('method="exact" is modal; leave plan at "auto".')
    if largest > EXACT_LIMIT:
        raise SparseKronError(
            f'method="exact" takes up to {EXACT_LIMIT:,} states in a block, to diagonalise it; '
            f'this model has one of {largest:,}. Use method="trapezoidal" or "tr-bdf2", or '
            "truncate the model first."
        )
