"""Add buses until full power flows show the small feeder to be as good as was asked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base import BoolArray, ComplexArray, FloatArray, IntArray, Note, SparseKronError
from ...grids import PRECISION, Coarsening, FlowModel, WholeCase
from .branching import BusGraph
from .extremes import voltmeters
from .kron import coarsened
from .loadings import Loadings
from .splitting import splitting_buses

SOURCE_TOLERANCE = 0.01
"""How far a source's power may be off, over its peak."""
_MARGIN = 0.9
"""The share of each tolerance that the choice may use. The rest is for loadings in between."""


class Deviations(NamedTuple):
    """At each loading, the worst error in any voltage, per unit, and in a source's power."""

    voltage: FloatArray
    source: FloatArray

    def over(self, tol: float) -> FloatArray:
        """Return the larger of the two, each over its tolerance."""
        return np.maximum(self.voltage / tol, self.source / SOURCE_TOLERANCE)


class Truth:
    """The whole feeder's power flows, with a column for each loading that has one."""

    def __init__(self, case: WholeCase) -> None:
        self.case, self.unsolved, self._meters = case, 0, voltmeters(case)
        self.power = np.empty((len(case.model.demands.power), 0), complex)
        self.voltage = np.empty((len(case.bus), 0), complex)

    def add(self, power: ComplexArray) -> None:
        """Solve more loadings."""
        voltage = self.case.model.solve(power)
        solved = np.isfinite(voltage).all(axis=0)
        self.unsolved += int((~solved).sum())
        self.power = np.hstack([self.power, power[:, solved]])
        self.voltage = np.hstack([self.voltage, voltage[:, solved]])
        self._readings = [each.read(self.voltage) for each in self._meters]
        self._supplied = _supplied(self.case.model, self.case.bus, self.voltage, self.power)

    def extreme_buses(self, kept: BoolArray, loadings: BoolArray | slice, tol: float) -> BoolArray:
        """Choose buses that show the highest and lowest voltages which the kept ones hide."""
        more = np.zeros(len(kept), bool)
        for meters, readings in zip(self._meters, self._readings, strict=True):
            more |= meters.showing(readings[:, loadings], kept | more, tol)
        return more

    def regulated_extreme_buses(self, kept: BoolArray, zone: IntArray, tol: float) -> BoolArray:
        """Choose buses for the extremes that there would be if the regulators moved their taps."""
        meters = self._meters[-1]
        return meters.showing(meters.as_regulated(self.voltage, zone), kept, 2 * tol)

    def deviations(self, small: Coarsening, *, recovered: bool) -> Deviations:
        """Solve a small feeder, and compare it at its own nodes or at all that it recovers."""
        case, nodes, power = self.case, small.nodes, small.powers(self.power)
        voltage = small.model.solve(power)
        if recovered:
            compared = np.array(list(case.nodes.values()))
            everywhere = recovered_voltages(case, nodes, voltage, self.power, self.voltage)
            gap = (everywhere - self.voltage)[compared]
        else:
            compared, gap = nodes, voltage - self.voltage[nodes]
        errors = [(np.abs(gap) / case.model.base[compared, None]).max(axis=0)]
        for meters, readings in zip(self._meters, self._readings, strict=True):
            shown = meters.among(small.kept, nodes).read(voltage)
            errors.append(np.abs(shown.max(axis=0, initial=0) - readings.max(axis=0)))
            errors.append(np.abs(shown.min(axis=0, initial=np.inf) - readings.min(axis=0)))
        missing = np.abs(_supplied(small.model, case.bus[nodes], voltage, power) - self._supplied)
        # A source that is all but idle is judged beside the feeder's load.
        idle = 1e-3 * np.abs(self.power).sum(axis=0).max() or np.inf
        peak = np.abs(self._supplied).max(axis=1, keepdims=True).clip(min=idle)
        found = np.max(errors, axis=0), (missing / peak).max(axis=0)
        return Deviations(*(np.where(np.isnan(each), np.inf, each) for each in found))


def search(
    case: WholeCase,
    wanted: BoolArray,
    loadings: Loadings,
    tol: float,
    report: Callable[[int, float], None],
) -> tuple[Coarsening, Deviations, list[Note]]:
    """Return a small feeder that meets `tol`, with its errors at the chosen and at fresh loadings.

    Should the fresh loadings show it to fail, they join the chosen ones and others are drawn.
    """
    graph, truth, random = BusGraph(case), Truth(case), np.random.default_rng(0)
    truth.add(loadings.reference[:, None])
    if truth.unsolved:
        raise SparseKronError(
            "The whole feeder's power flow does not converge at the loadings given. Leave out "
            "those that are past its limit."
        )
    truth.add(loadings.chosen(len(case.bus)))
    wanted = graph.closed(wanted)[0]
    wanted |= truth.extreme_buses(wanted, slice(None), tol)
    wanted |= truth.regulated_extreme_buses(graph.closed(wanted)[0], graph.zones(case.needed), tol)
    if wanted.sum() == 1:  # A source alone is no feeder, however flat the voltage.
        wanted[np.flatnonzero(truth.extreme_buses(wanted, slice(None), PRECISION))[-1:]] = True
    while True:
        small, parts = coarsened(case, graph, wanted, truth.voltage)
        errors = truth.deviations(small, recovered=False)
        report(int(small.kept.sum()), float(errors.voltage.max()))
        if errors.over(tol).max() <= _MARGIN:
            truth.add(loadings.fresh(random))
            errors = truth.deviations(small, recovered=True)
            if errors.over(tol).max() <= 1:
                break
        more = truth.extreme_buses(small.kept, errors.over(tol) > _MARGIN, tol)
        if not more.any():
            worst = np.argsort(errors.over(tol))[-4:]
            more = splitting_buses(
                case, small, parts, truth.power[:, worst], truth.voltage[:, worst]
            )
        if not more.any():
            raise unmet(tol, errors.voltage.max(), "with every bus kept")
        wanted = wanted | more
    message = f"the whole feeder has no power flow at {truth.unsolved} of the loadings tried"
    return small, errors, [Note("loading_not_covered", message)] * bool(truth.unsolved)


def unmet(tol: float, reached: float, how: str) -> SparseKronError:
    """Word the refusal of a tolerance."""
    return SparseKronError(
        f"tol={tol:g} cannot be met: the error reached is {reached:.2g} per unit, {how}. "
        "Give a larger tol."
    )


def recovered_voltages(
    case: WholeCase, nodes: IntArray, known: ComplexArray, power: ComplexArray, start: ComplexArray
) -> ComplexArray:
    """Return every node's voltage (nodes, loadings), from those `known` at the kept nodes."""
    held, start = case.model.voltage == 0, start.copy()
    held[nodes], start[nodes] = True, known
    return case.model.solve_rest(power, start, held)


def _supplied(
    model: FlowModel, bus: IntArray, voltage: ComplexArray, power: ComplexArray
) -> ComplexArray:
    """Return the power that enters at each bus with a source."""
    nodes = np.flatnonzero(model.supply.diagonal())
    by_node = voltage[nodes] * model.drawn(voltage, power)[nodes].conj()
    return np.asarray((np.unique(bus[nodes])[:, None] == bus[nodes]) @ by_node)
