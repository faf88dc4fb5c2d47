"""Choose how each block steps, by counted cost. A plan changes the speed, never the numbers."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...base import BoolArray, IntArray, SparseKronError
from ...reduction import Circuit, Modes, Structure, column_of_entry, joined, modes_of
from .cutset_plan import EDGE_COST, FACTOR_COST, NODE_COST, CutsetShare, deal_cutset, fills_rows
from .dense_plan import DensePlan, plan_dense
from .kernels.loops import Columns, Share
from .methods import EXACT_LIMIT, METHODS, Recurrence
from .modal_plan import COUPLING_COST, MODE_COST, ModalShare, deal_modes
from .staffing import THREAD_COST, Cost, Staffing, staff

PLANS = ("auto", "modal", "cutset")
_SHORTEST_RUN = 2000
"""Set-up is weighed against at least this many steps, since a plan is kept for later calls."""
_PORT_COST = 4.0
_KEPT_PLANS = 2
_TYPICAL_STEPS = 100
"""Waveforms change over about this many steps."""


class Request(NamedTuple):
    """What a plan depends on, beside the model."""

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

    shares: list[Share]
    modes: list[Modes]
    recurrence: Recurrence
    modal: list[ModalShare]
    cutset: list[CutsetShare]
    cutset_edges: IntArray
    dense: DensePlan | None
    cost: float
    """Rough processor cycles for one step of one scenario."""
    staffing: Staffing


class _Recent:
    """A model's latest choice and plans. Each is replaced whole, so threads may share them."""

    def __init__(self, _: Structure) -> None:
        self.choices: dict[Request, tuple[BoolArray, Cost]] = {}
        self.plans: dict[object, Plan] = {}


def plan_for(structure: Structure, request: Request) -> Plan:
    """Return a plan, reusing a recent one where the choices come out the same."""
    recent = structure.kept(_Recent)
    modal, cost = chosen = recent.choices.get(request) or _choose(structure, request)
    recent.choices = {request: chosen}
    ports = len(structure.network.port_index)
    staffing = staff(cost, request.steps, request.scenarios, ports, request.threads)
    key = (request.dt, request.method, staffing.members, modal.tobytes())
    plans = dict(recent.plans)
    plan = plans.pop(key, None) or _build(structure, request, modal, staffing, cost.total)
    recent.plans = dict([*plans.items(), (key, plan)][-_KEPT_PLANS:])
    return plan._replace(staffing=staffing)


def _choose(structure: Structure, request: Request) -> tuple[BoolArray, Cost]:
    """Mark the exact blocks that step as modes, and count the cost of a step."""
    circuit = structure.skeleton.circuit
    blocks, exact = circuit.blocks, structure.exact_blocks
    inductive = exact & ~blocks.having(circuit.elastance > 0)
    width, lanes = np.diff(circuit.terminals.start), 6 if request.stepwise else 1
    as_modes = blocks.order * (MODE_COST + COUPLING_COST * width * lanes)
    entries = np.bincount(blocks.of_edge, np.diff(circuit.incidence.indptr).clip(2), len(width))
    as_cutset = EDGE_COST / 2 * entries + (NODE_COST + 3 * FACTOR_COST) * blocks.nodes
    as_cutset = as_cutset + _PORT_COST * width
    if request.method == "exact":
        _check_exact(circuit, exact, request.plan)
        modal = inductive
    elif request.plan == "auto":
        size = np.where(blocks.nodes > 0, blocks.edges, 0.0)
        set_up = 1e3 * size + 300 * size**2 + size**3
        steps = max(request.steps * request.scenarios, _SHORTEST_RUN)
        modal = (
            inductive & ((as_cutset - as_modes) * steps > set_up) & (blocks.order <= EXACT_LIMIT)
        )
        # A few modes save less than the tiles cost that a model without any can do without.
        saving = (as_cutset - as_modes - _PORT_COST * width)[modal].sum()
        saving -= _PORT_COST * (width[~modal].sum() + circuit.ports / 2)
        small = as_cutset.sum() < 2 * THREAD_COST and not structure.truncated
        if small and saving < 0 and not modal.all() and fills_rows(circuit):
            modal[:] = False
    else:
        modal = inductive & (request.plan == "modal") & (blocks.order <= EXACT_LIMIT)
    cost = np.where(modal, as_modes, as_cutset)[exact].sum()
    for stack in structure.truncated:
        cost += MODE_COST * stack.inductance.size + COUPLING_COST * stack.coupling.size
    cutset_cost = 0 if request.method == "exact" else as_cutset[exact & ~modal].sum()
    return modal, Cost(float(cutset_cost), float(cost - cutset_cost), _PORT_COST * circuit.ports)


def _check_exact(circuit: Circuit, exact: BoolArray, plan: str) -> None:
    if plan == "cutset":
        raise SparseKronError('method="exact" is modal; leave plan at "auto".')
    capacitors = np.bincount(circuit.blocks.of_edge, circuit.elastance > 0)
    largest = int((circuit.blocks.order + capacitors)[exact].max(initial=0))
    if largest > EXACT_LIMIT:
        raise SparseKronError(
            f'method="exact" takes up to {EXACT_LIMIT:,} states in a block, to diagonalise it; '
            f'this model has one of {largest:,}. Use method="trapezoidal" or "tr-bdf2", or '
            "truncate the model first."
        )


def _build(
    structure: Structure, request: Request, modal: BoolArray, staffing: Staffing, cost: float
) -> Plan:
    circuit, method = structure.skeleton.circuit, METHODS[request.method]
    rest, dense, time = structure.exact_blocks & ~modal, None, _TYPICAL_STEPS * request.dt
    if method.stage:
        modes, failed = modes_of(circuit, modal, time)
        rest |= failed
    else:
        names = ('method="exact"', 'method="trapezoidal"')
        modes = structure.real_modes(modal, *names, time)
        if rest.any():
            dense = plan_dense(circuit, structure.real_modes(rest, *names, time), request.dt)
        rest[:] = False
    modes = [*modes, *structure.truncated]
    values = joined(modes, "inductance"), joined(modes, "resistance")
    with np.errstate(all="ignore"):
        recurrence = method.recurrence(*values, request.dt)
    if not np.isfinite(recurrence).all():
        raise SparseKronError("At this dt, a growing mode has no finite step. Use a smaller dt.")
    slot_of, threads = _slots(circuit), staffing.members
    edges = np.flatnonzero(rest[circuit.blocks.of_edge])
    stage, two_stages = (method.stage or 1) * request.dt, request.method == "tr-bdf2"
    cutset = deal_cutset(circuit.subset(edges), stage, two_stages, slot_of, threads, not modes)
    loads = np.array([share.cost for share in cutset])
    if len(cutset[0].part.triangle.inverse_pivot) > cutset[0].part.triangle.own:
        loads[:] = 0  # With a shared top the threads step the cutset in time with each other.
    dealt = deal_modes(modes, recurrence, slot_of, loads)
    shares = [
        Share(columns, own.part, cut.part)
        for columns, own, cut in zip(_columns(slot_of, dealt, cutset), dealt, cutset, strict=True)
    ]
    return Plan(shares, modes, recurrence, dealt, cutset, edges, dense, cost, staffing)


def _slots(circuit: Circuit) -> IntArray:
    """Number the ports in a tile so that neighbours in the grid lie close; ground comes last."""
    wiring = circuit.wiring
    ends = wiring.indices[wiring.indptr[column_of_entry(wiring)]], wiring.indices
    graph = sp.csr_array((np.ones(wiring.nnz, bool), ends), shape=(wiring.shape[0],) * 2)
    order = reverse_cuthill_mckee(graph) - circuit.interior
    slot_of = np.full(circuit.ports + 1, circuit.ports)
    slot_of[order[order >= 0]] = np.arange(circuit.ports)
    return slot_of


def _columns(
    slot_of: IntArray, modal: list[ModalShare], cutset: list[CutsetShare]
) -> list[Columns]:
    """Split the ports between the threads. Thread k sums currents in its own copy of the slots."""
    threads, slots, ports = len(modal), len(slot_of), len(slot_of) - 1
    fed = np.zeros((threads, slots), bool)
    for marks, own, cut in zip(fed, modal, cutset, strict=True):
        marks[own.part.single_slot] = marks[own.part.pair_slot] = marks[cut.part.slots] = True
    fed = fed[:, slot_of[:-1]]
    home = fed.argmax(axis=0)
    fed[home, np.arange(ports)] = False
    current_slot = home * slots + slot_of[:-1]
    bounds = np.append(np.arange(threads) * ports // threads // 8 * 8, ports).tolist()
    columns = []
    for first, end in pairwise(bounds):
        thread, port = np.nonzero(fed[:, first:end])
        port += first
        arrays = (slot_of[first:end], current_slot[first:end], thread * slots + slot_of[port])
        columns.append(
            Columns(first, *(a.astype(np.uint32) for a in (*arrays, current_slot[port])))
        )
    return columns
