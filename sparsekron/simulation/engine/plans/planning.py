"""Choose how each block steps, by counted cost. A plan changes the speed, never the numbers."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ....base import BoolArray, IntArray, SparseKronError
from ....reduction import Circuit, column_of_entry, modes_of, poles_of, real_modes
from .. import costs
from ..methods import EXACT_LIMIT, METHODS
from ..poles import recurrence_of
from ..threads import Division, divide, usable_cores
from .current_ports import voltage_driven_poles, with_conductance
from .cutset import factor_cutset
from .dense import plan_dense
from .layout import Forms, Layout

PLANS = ("auto", "modal", "cutset")
_SHORTEST_RUN = 2000
"""Set-up is weighed against at least this many steps, since a plan is kept for later calls."""
_ENTRIES_A_NODE = 2
"""Before factoring, a column of the factor is taken to have this many entries."""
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
    """Cycles for one step of one scenario."""


class StepPlanner:
    """Plans one circuit. Its caches are replaced and never changed, so threads may share it.

    Args:
        circuit: The circuit, with its current ports.
        name: Describes some edges for a message.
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
        division = Division(1)
        if not request.stepwise:
            division = divide(cost, request.steps, scenarios, ports, request.threads)
        key, kept = (request.dt, request.method, modal.tobytes()), dict(self._forms)
        forms = kept.pop(key) if key in kept else self._build(request, modal)
        self._forms = dict([*kept.items(), (key, forms)][-_KEPT_FORMS:])
        if division.halves and (forms.cutset.circuit.size or not forms.poles):
            division = Division(1)  # Halves are for modes alone, but a block had no usable ones.
        tiled = forms.poles or division.pipeline or division.splits > 1 or division.batch > 1
        if len(forms.current_ports):
            tiled, division = False, Division(min(division.workers, scenarios))
        layout = forms.layout(division.splits, request.stepwise or not tiled, division.batch)
        self._latest = {request: (found := Plan(forms, layout, division, cost.total))}
        return found

    @cached_property
    def _current_driven(self) -> BoolArray:
        """Mark the blocks that a current drives."""
        circuit, driven = self.circuit, np.zeros(len(self.circuit.blocks.edges), bool)
        if circuit.feeds is not None:
            driven[circuit.blocks.of_node[circuit.feeds.indices]] = True
        return driven

    @cached_property
    def _parabolic(self) -> BoolArray:
        """Mark the blocks that may differentiate their drive, as a capacitor between sources does.

        There TR-BDF2 takes the drive at its first stage from a parabola. Other blocks take it from
        a line, and so agree with their modal form.
        """
        circuit, truncated = self.circuit, self._truncated
        at_port = np.diff(circuit.port_incidence.tocsc().indptr) > 0 if truncated.any() else True
        capacitors = (circuit.elastance > 0) & (~truncated | at_port)
        return self._current_driven | circuit.blocks.having(capacitors)

    def _choose(self, request: Request) -> tuple[BoolArray, costs.Cost]:
        """Mark the blocks that step as modes, and count the cost of a step."""
        circuit, blocks, method = self.circuit, self.circuit.blocks, METHODS[request.method]
        capacitors = np.bincount(blocks.of_edge, circuit.elastance > 0, len(blocks.edges))
        states, truncated = blocks.order + capacitors, blocks.having(self._truncated)
        able = ~(self._current_driven if method.slope else self._parabolic)
        able &= (states <= EXACT_LIMIT) | truncated
        ports = np.diff(circuit.terminals.start)
        as_modes = np.where(blocks.edges == 1, 1, states) * costs.mode_cost(ports, request.stepwise)
        as_edges = np.bincount(blocks.of_edge, costs.edge_costs(circuit), len(ports))
        as_cutset = as_edges + costs.solving_cost(_ENTRIES_A_NODE) * blocks.nodes
        as_cutset = as_cutset + (0 if request.stepwise else costs.PORT * ports)
        if not method.stages:
            _check_exact(int(states[~truncated].max(initial=0)), request.plan)
            modal = able
        elif request.plan == "auto":
            # Blocks of one shape are diagonalised together.
            shape = ((blocks.edges * 256 + blocks.nodes) * 256 + ports) * 256 + capacitors
            _, like, counts = np.unique(shape, return_inverse=True, return_counts=True)
            set_up = costs.diagonalising_cost(blocks.edges.astype(float), counts[like], capacitors)
            steps = max(request.steps * request.scenarios, _SHORTEST_RUN)
            modal = able & (truncated | ((as_cutset - as_modes) * steps > set_up))
            # Any modal block forces the input to be transposed into tiles. On one thread, use modes
            # only if they save more than that costs.
            saving = (as_cutset - as_modes - costs.PORT * ports)[modal].sum()
            saving -= costs.PORT * (ports[~modal].sum() + circuit.ports / 2)
            alone = as_cutset.sum() < 2 * costs.SPLIT_THREAD or (
                circuit.ports > costs.TILED_PORTS and (request.threads or usable_cores()) == 1
            )
            if alone and saving < 0 and not (modal.all() or truncated.any() or request.stepwise):
                modal[:] = False
        else:
            modal = able & (truncated | (request.plan == "modal"))
        cutset = float(as_cutset[~modal].sum()) if method.stages else 0.0
        total = float(np.where(modal, as_modes, as_cutset).sum())
        return modal, costs.Cost(cutset, total - cutset, costs.PORT * circuit.ports)

    def _build(self, request: Request, modal: BoolArray) -> Forms:
        """Diagonalise the `modal` blocks. The rest, and any that fail, take another form."""
        circuit, method, dt = self.circuit, METHODS[request.method], request.dt
        of_edge, near = circuit.blocks.of_edge, _TYPICAL_STEPS * dt
        if method.stages:
            modes, failed = modes_of(circuit, modal, near)
        else:
            options = ('method="exact"', 'method="trapezoidal"')
            modes, failed = real_modes(circuit, modal, self._name, options, near), ~modal
        poles, inexact = poles_of(circuit, modes, dt)
        rest, dense = ~modal | failed | inexact, None
        if rest.any() and not method.stages:
            rest, dense = np.zeros_like(rest), plan_dense(circuit, rest, dt, self._name)
        edges, whole, ports = rest[of_edge], circuit, np.zeros(0, np.int64)
        wanted = self._truncated & self._current_driven[of_edge]
        if method.stages == 1 and wanted.any():
            more, taken = voltage_driven_poles(circuit, wanted, dt, near)
            if more:
                whole, ports = with_conductance(circuit, more, method, dt)
                poles += more
                edges = np.append(edges & ~taken, np.ones(whole.size - circuit.size, bool))
        recurrence = recurrence_of(poles, method, dt)
        if not np.isfinite(recurrence).all():
            raise SparseKronError(
                "At this dt, a growing mode has no finite step. Use a smaller dt."
            )
        parabolic = self._parabolic[of_edge] if method.stages == 2 else None
        stage = (method.stage_length or 1) * dt
        cutset = factor_cutset(whole, np.flatnonzero(edges), stage, parabolic)
        cutset.source[cutset.source >= circuit.size] = -1
        return Forms(dt, circuit.size, poles, recurrence, cutset, dense, self._slots, ports)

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
