"""The power flow of a case by Newton's method, and its voltages and currents at the ports."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...base import ComplexArray, FloatArray, IntArray, Sparse, SparseKronError, frozen
from ...circuit import PQ, PV, SLACK, GridData, Network, SourceCase
from .problem import currents_of, sum_at

TOLERANCE = 1e-8
"""The power mismatch, in per unit, that a bus may have beyond the rounding error of its terms."""
ITERATION_LIMIT = 30
_RELEASES = 3
_SUSPECT, _COLLAPSED = 0.8, 1e-3
_ROUNDING = 16 * np.finfo(float).eps
_SOLUTIONS: WeakKeyDictionary[SourceCase, tuple[ComplexArray, str]] = WeakKeyDictionary()
"""The voltages, or else the failure, of each case that has been solved on demand."""


class NoPowerFlowError(SparseKronError):
    """A network has no operating point. The message is its `cause`, and then its `advice`."""

    advice = (
        "Drive the ports with Sinusoid, Step or sampled voltages instead (on the command line: "
        "--sinusoid, --step or --voltages FILE)."
    )

    @property
    def cause(self) -> str:
        """Why there is none, as a sentence."""
        return f"No power flow can be had for this network: {self.args[0]}."

    def __str__(self) -> str:
        return f"{self.cause} {self.advice}"


def port_voltages(network: Network) -> ComplexArray:
    """Return the solved voltage at each port, as a peak phasor less the port's angle offset."""
    return _at_ports(network, bus_voltages(network))


def port_currents(network: Network) -> ComplexArray:
    """Return what the power flow injects at each port, in the angles of `port_voltages`.

    That is the current of the loads and sources that stay outside the model.
    """
    voltage, grid = bus_voltages(network), _grid(network)
    source, equipment = grid.source, grid.equipment
    if source.current is not None:
        return _at_ports(network, source.current)
    power = sum_at(equipment.row, equipment.power, len(voltage))
    free = np.unique(equipment.row[equipment.kind != PQ])
    power[free] += (voltage * (source.ybus @ voltage).conj() - source.power)[free]
    return _at_ports(network, currents_of(power, voltage))


def _at_ports(network: Network, phasors: ComplexArray) -> ComplexArray:
    grid, ports = _grid(network), network.port_index
    rotation = np.exp(-1j * np.radians(grid.angle_offset_deg[ports]))
    return np.asarray(phasors[grid.source_row[ports]] * rotation, complex)


def bus_voltages(network: Network) -> ComplexArray:
    """Return the solved voltage, with its true angle, at every row of the source."""
    grid = _grid(network)
    source = grid.source
    if source.current is None and source not in _SOLUTIONS:
        offset = np.full(len(source.kind), np.nan)
        offset[grid.source_row] = grid.angle_offset_deg
        found = solved(source, offset)
        _SOLUTIONS[source] = frozen(found.voltage.copy()), found.failure
    voltage, failure = _SOLUTIONS.get(source, (source.voltage, source.failure))
    if failure:
        raise NoPowerFlowError(failure)
    return voltage


@np.errstate(all="ignore")
def solved(source: SourceCase, offset_deg: FloatArray) -> SourceCase:
    """Return a positive-sequence case with its solution as `voltage`, or else with a `failure`.

    Newton's method starts from the stored voltages, and takes no step if they are a solution.
    Should it fail, or end at voltages so low that they may be the equations' lower root, it
    starts again from the angles of a linearised power flow, and the higher root is taken.
    `offset_deg` is each row's angle offset, or NaN where that is not known.
    """
    if source.failure:
        return source

    def lowest(voltage: ComplexArray) -> float:
        return float(np.abs(voltage[source.kind == PQ]).min(initial=1))

    roots, offset = [], np.radians(offset_deg)
    for stored in (True, False):
        start = source.voltage if stored else _linear_start(source, np.nan_to_num(offset))
        voltage = newton(source, start)
        if voltage is None:
            continue
        if np.array_equal(voltage, source.voltage):
            return source
        if _is_aligned(source, voltage * np.exp(-1j * offset)) and lowest(voltage) > _COLLAPSED:
            roots.append(voltage)
            if lowest(voltage) > _SUSPECT:
                break
    if roots:
        return replace(source, voltage=max(roots, key=lowest))
    return replace(
        source,
        failure=f"Newton's method reached no operating point in {ITERATION_LIMIT} iterations. The "
        "grid may be loaded past its limit, or need starting voltages nearer to its solution",
    )


def within_limits(
    source: SourceCase, offset_deg: FloatArray, least: FloatArray, most: FloatArray
) -> ComplexArray | None:
    """Return the voltages of a solved case once its PV buses keep limits on their reactive power.

    A bus that passes a limit becomes a PQ bus there. It holds its voltage again if that crosses
    its set-point, but only a few times, so that the switching ends. None means no solution.
    """
    holds, set_point, voltage = source.kind == PV, np.abs(source.voltage), source.voltage
    side, releases = np.zeros(len(holds)), np.zeros(len(holds))
    while True:
        reactive = (voltage * (source.ybus @ voltage).conj()).imag
        beyond = reactive - np.clip(reactive, least, most)
        passed = holds & (side == 0) & (np.abs(beyond) > 100 * TOLERANCE)
        released = (side * (np.abs(voltage) - set_point) > TOLERANCE) & (releases < _RELEASES)
        if not (passed | released).any():
            return voltage
        side = np.select([passed, released], [np.sign(beyond), 0], side)
        releases += released
        limit = np.select([side > 0, side < 0], [most, least], source.power.imag)
        posed = replace(
            source,
            kind=np.where(side != 0, PQ, source.kind),
            power=np.asarray(source.power.real + 1j * limit, complex),
            voltage=np.where(released, set_point * np.exp(1j * np.angle(voltage)), voltage),
        )
        found = solved(posed, offset_deg)
        if found.failure:
            return None
        voltage = found.voltage


def _is_aligned(source: SourceCase, voltage: ComplexArray) -> bool:
    """Say whether no branch spans more than 90°, as some do in the equations' other roots."""
    links = sp.coo_array(source.ybus)
    return not ((voltage[links.row] * voltage[links.col].conj()).real < 0).any()


def _grid(network: Network) -> GridData:
    if network.grid is None:
        raise NoPowerFlowError("it is a plain circuit, with no loads or generators")
    return network.grid


def _unknowns(source: SourceCase) -> tuple[IntArray, IntArray]:
    """Return the buses whose angle is free, and those whose magnitude is."""
    return np.flatnonzero(np.isin(source.kind, (PQ, PV))), np.flatnonzero(source.kind == PQ)


def _solve(matrix: Sparse, right: FloatArray) -> FloatArray:
    """Solve a sparse system that need not be symmetric; NaN if it is singular."""
    try:
        return np.asarray(splu(sp.csc_array(matrix)).solve(right), float)
    except RuntimeError:
        return np.full(len(right), np.nan)


def newton(
    source: SourceCase, start: ComplexArray, tolerance: float = TOLERANCE
) -> ComplexArray | None:
    """Solve ``V conj(Y V) = S`` in the angles θ and the logarithms of the magnitudes.

    With ``T = diag(V) conj(Y diag(V))`` and ``D = diag(V conj(Y V))``, the derivatives of the
    power are ``j (D - T)`` by θ and ``D + T`` by ``log |V|``.
    """
    ybus, voltage = source.ybus, start.copy()
    angles, magnitudes = _unknowns(source)
    allowed = (tolerance + _ROUNDING * abs(ybus).sum(axis=1))[np.concatenate([angles, magnitudes])]
    for _ in range(ITERATION_LIMIT + 1):
        power = voltage * (ybus @ voltage).conj()
        excess = power - source.power
        mismatch = np.concatenate([excess.real[angles], excess.imag[magnitudes]])
        if (np.abs(mismatch) <= allowed).all():
            return voltage
        if not np.isfinite(mismatch).all():
            break
        scaling, own = sp.diags_array(voltage), sp.diags_array(power)
        transfer = scaling @ (ybus @ scaling).conj()
        by_angle = sp.csc_array(1j * (own - transfer))[:, angles]
        derivative = sp.hstack([by_angle, sp.csc_array(own + transfer)[:, magnitudes]]).tocsr()
        step = _solve(sp.vstack([derivative[angles].real, derivative[magnitudes].imag]), -mismatch)
        # Far from the solution a full step overshoots, and may land on another root.
        step /= max(1.0, np.abs(step).max() / 0.5)
        voltage[angles] *= np.exp(1j * step[: len(angles)])
        voltage[magnitudes] *= np.exp(step[len(angles) :])
    return None


def _linear_start(source: SourceCase, phase: FloatArray) -> ComplexArray:
    """Return flat magnitudes, with the angles that carry the scheduled power to first order."""
    angles, magnitudes = _unknowns(source)
    unit = sp.diags_array(np.exp(1j * phase))
    coupling = sp.coo_array(unit @ (source.ybus @ unit).conj())
    rows, columns, term = coupling.row, coupling.col, coupling.data * (coupling.row != coupling.col)
    weight = sp.csr_array((-np.abs(term) * np.sign(term.imag), (rows, columns)), coupling.shape)
    stiffness = sp.csr_array(sp.diags_array(weight.sum(axis=1)) - weight)
    # What phase shifters in loops push round them is the part of the coupling that is odd.
    odd = sp.csr_array((term.real, (rows, columns)), coupling.shape)
    pushed = (odd - odd.T).sum(axis=1) / 2
    held = np.where(source.kind == SLACK, np.angle(source.voltage * np.exp(-1j * phase)), 0)
    # A schedule covers the losses too. Sent to the slack, they would twist its branches.
    demand = np.maximum(-source.power.real, 0)
    losses = np.clip(source.power.real.sum() / (demand.sum() or 1), 0, 0.05) * demand
    right = source.power.real - losses - pushed - stiffness @ held
    start = source.voltage.copy()
    start[magnitudes] = 1
    turn = phase[angles] + _solve(stiffness[angles][:, angles], right[angles])
    start[angles] = np.abs(start[angles]) * np.exp(1j * turn)
    return start
