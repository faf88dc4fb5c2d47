"""One circuit at many frequencies."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from threading import local

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...base import Array, BoolArray, ComplexArray, FloatArray, IntArray, fits, require_memory
from ..circuit import Circuit
from ..rewrites.tiers import Rebased
from .kernels import ldl
from .kernels.complex_lanes import LANES, empty_rows
from .ordering import Ordering, entry_sums, ordering_of, term_count
from .phasor import SteadyState

_LARGEST_GROWTH = 1e5
"""Rounding errors grow by about this much at most, or else the frequency is solved with pivots."""
_THREADED_ENTRIES = 5000
"""With a smaller factor, threads would mostly wait for Python's lock."""
_MOST_THREADS = 8
_BYTES_PER_TERM, _DENSE_LIMIT = 150, 1e9
"""An edge of a large truncated block has so many ends that a list of its terms would not fit."""
_COLUMNS = 64
_NO_GROUPS = np.zeros((0, 1), np.int64)


class _Factors:
    """A circuit's factors at `LANES` values of s. Each thread has its own, and uses them again."""

    def __init__(self, circuit: Circuit, ordering: Ordering) -> None:
        self._circuit, self._ordering = circuit, ordering
        entries = len(ordering.nodal.start) - 1
        self._factors, self._inverse = empty_rows(entries), empty_rows(entries)
        self._place = np.empty(len(ordering.variables), np.int64)
        self._s = np.empty((1, LANES), complex)

    def factor(self, s: ComplexArray) -> BoolArray:
        """Factor at each s, and mark those whose pivots are sound."""
        ordering, growth = self._ordering, np.empty_like(self._s)
        self._s[0] = np.resize(s, LANES)
        ldl.assemble(ordering.nodal, self._s, self._factors)
        ldl.factor(ordering.pattern, ordering.factoring, self._place, self._factors, growth)
        return np.asarray(growth[0, : len(s)].real < _LARGEST_GROWTH**2)

    def write_blocks(
        self, groups: IntArray, signs: FloatArray, rows: IntArray, found: ComplexArray
    ) -> None:
        """Write the groups' blocks into some rows of `found`.

        The selected inverse gives ``Y10 Z Y01 - Y11``, and `signs` turn that into the response.
        """
        ordering, inverse = self._ordering, self._inverse
        ldl.assemble(ordering.direct, self._s, inverse)
        ldl.invert(ordering.pattern, ordering.inverting, self._place, self._factors, inverse)
        flat = found.reshape(len(found), -1)
        ldl.read_out(inverse, ordering.blocks.ravel(), signs.ravel(), rows, flat)
        for group in ordering.crowded:
            ports = groups[group]
            for member in np.flatnonzero(ports >= 0):
                drive = np.zeros((self._circuit.ports, LANES), complex)
                drive[ports[member]] = 1
                response = self.response(drive)[ports].T * (ports >= 0)
                found[rows, group, :, member] = response[: len(rows)]

    @cached_property
    def _edges(self) -> ldl.EntrySums:
        return entry_sums(self._circuit, sp.eye_array(self._circuit.size, format="csr"))

    def solve(self, drive: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the edge currents and the interior variables, for one drive in each lane."""
        circuit, order = self._circuit, self._ordering.variables
        conductance = np.empty((circuit.size, LANES), complex)
        ldl.assemble(self._edges, self._s, conductance)
        drawn = circuit.interior_incidence @ (conductance * (circuit.port_drops @ drive))
        right = np.vstack([circuit.injected(drive) - drawn, drive])[order]
        ldl.solve(self._ordering.pattern, self._factors, right)
        voltages = np.empty((circuit.interior + circuit.ports, LANES), complex)
        voltages[order], voltages[circuit.interior :] = right, drive
        return conductance * (circuit.incidence.T @ voltages), voltages[: circuit.interior]

    def currents(self, drive: ComplexArray) -> ComplexArray:
        """Return the edge currents, for one drive in each lane."""
        return self.solve(drive)[0]

    def response(self, drive: ComplexArray) -> ComplexArray:
        """Return the ports' currents or voltages, for one drive in each lane."""
        return self._circuit.response(*self.solve(drive), drive)


class FrequencySolver:
    """A circuit under the drive ``exp(st)``, at many real or complex values of s.

    Each method takes a 1-D array of s, and returns a complex array with that axis first. The work
    that frequencies share is kept for the next call. `SteadyState` solves what needs pivoting:
    s = 0, and any s at which a pivot nearly cancels. It also solves a first, lone s for a few
    ports, so that nothing is compiled for that.

    Args:
        tick: Is called now and then, on the caller's thread.
        threads: How many to use; by default one for each core, if the circuit is large.
    """

    def __init__(
        self, circuit: Circuit, tick: Callable[[], None] = lambda: None, threads: int | None = None
    ) -> None:
        self.circuit, self._tick, self._threads = circuit, tick, threads
        self._orderings: dict[tuple[int, int, bytes], tuple[Circuit, Ordering]] = {}
        self._is_sparse = fits(_BYTES_PER_TERM * term_count(circuit), _DENSE_LIMIT)

    def admittance(self, s: ArrayLike) -> ComplexArray:
        """Return the `response` to each port's unit drive, (s, ports, ports)."""
        return self.blocks(s, np.arange(self.circuit.ports)[None])[:, 0]

    def blocks(self, s: ArrayLike, groups: IntArray) -> ComplexArray:
        """Return the blocks of `admittance` among some groups of ports, (s, groups, width, width).

        Each row of `groups` lists some ports, padded with -1. Where those are driven by current,
        their block is an impedance. A block for every bus costs about two more factorisations.
        """
        s, feeds = np.asarray(s, complex), self.circuit.feeds
        found = _results(len(s), *groups.shape, groups.shape[1])
        signs = np.full((*groups.shape, groups.shape[1]), -1.0)
        if feeds is not None:
            signs[np.diff(feeds.indptr)[groups] > 0] = 1

        def write(factors: _Factors, some: IntArray) -> None:
            factors.write_blocks(groups, signs, some, found)

        for at in self._compiled(s, groups, found, write):
            found[at] = _blocks_by_columns(self._pivoting(s[at]), self.circuit.ports, groups)
        return found

    def response(self, s: ArrayLike, drive: Array) -> ComplexArray:
        """Return each port's current or, where the drive is a current, its voltage.

        `drive` is (ports, columns) or (s, ports, columns), and the result (s, ports, columns).
        """
        return self._driven(s, drive, self.circuit.ports, _Factors.response, SteadyState.response)

    def currents(self, s: ArrayLike, drive: Array) -> ComplexArray:
        """Return the edge currents, (s, edges, columns), under a drive as for `response`."""
        return self._driven(s, drive, self.circuit.size, _Factors.currents, SteadyState.currents)

    def _driven(
        self,
        s: ArrayLike,
        drive: Array,
        rows: int,
        compiled: Callable[[_Factors, ComplexArray], ComplexArray],
        pivoting: Callable[[SteadyState, Array], Array],
    ) -> ComplexArray:
        s = np.asarray(s, complex)
        drives = np.broadcast_to(drive, (len(s), *drive.shape[-2:]))
        found = _results(len(s), rows, drive.shape[-1])

        def write(factors: _Factors, some: IntArray) -> None:
            for column, lanes in enumerate(drives[np.resize(some, LANES)].T):
                found[some, :, column] = compiled(factors, lanes).T[: len(some)]

        for at in self._compiled(s, _NO_GROUPS, found, write):
            found[at] = pivoting(self._pivoting(s[at]), drives[at])
        return found

    def _pivoting(self, s: complex) -> SteadyState:
        self._tick()
        return SteadyState(self.circuit, s if s.imag else s.real)

    def _compiled(
        self,
        s: ComplexArray,
        groups: IntArray,
        found: ComplexArray,
        write: Callable[[_Factors, IntArray], None],
    ) -> IntArray:
        """Factor, and have `write` fill `found`; list the s that need pivoting."""
        solved = np.full(len(s), not found.size)

        def run(circuit: Circuit, ordering: Ordering, own: local, some: IntArray) -> None:
            if not hasattr(own, "factors"):
                own.factors = _Factors(circuit, ordering)
            solved[some] = own.factors.factor(s[some])
            with np.errstate(all="ignore"):
                write(own.factors, some)

        is_lone = len(s) == 1 and not self._orderings and groups.size <= _COLUMNS
        if found.size and self._is_sparse and not is_lone:
            usable = np.flatnonzero(s)
            decades = np.round(np.log10(np.abs(s[usable]))).astype(int)
            for decade in np.unique(decades).tolist():
                circuit, ordering = self._ordered(decade, groups)
                some = usable[decades == decade]
                batches = np.split(some, range(LANES, len(some), LANES))
                self._each(partial(run, circuit, ordering, local()), batches, ordering)
            with np.errstate(all="ignore"):  # An edge or a pivot may have been exactly 0.
                solved &= np.isfinite(found.reshape(len(s), -1).sum(axis=1))
        return np.flatnonzero(~solved)

    def _ordered(self, decade: int, groups: IntArray) -> tuple[Circuit, Ordering]:
        """Change the variables for tiny impedances, which are much the same across a decade."""
        key = decade, groups.shape[1], groups.tobytes()
        if key not in self._orderings:
            sizes = impedance_sizes(self.circuit, 10.0**decade)
            circuit = Rebased(self.circuit, [(np.ones(len(sizes), bool), sizes)]).circuit
            self._orderings[key] = circuit, ordering_of(circuit, groups, sizes)
        return self._orderings[key]

    def _each(
        self, run: Callable[[IntArray], None], batches: list[IntArray], ordering: Ordering
    ) -> None:
        """Run the batches. A thread that has finished one takes the next, without waiting."""
        entries = len(ordering.pattern.row)
        size = 16.0 * LANES * (2 * entries + self.circuit.size)
        require_memory(size, "The factors at eight frequencies", "Ask for one at a time.")
        threads = self._threads or (_cores() if entries > _THREADED_ENTRIES else 1)
        if (threads := min(threads, len(batches))) == 1 or not fits(threads * size):
            for batch in batches:
                run(batch)
                self._tick()
            return
        pool = ThreadPoolExecutor(threads)
        try:
            for _ in pool.map(run, batches):
                self._tick()
        finally:
            pool.shutdown(cancel_futures=True)


def impedance_sizes(circuit: Circuit, omega: float) -> FloatArray:
    """Return the size of each edge's impedance, as if none were in resonance."""
    reactance = omega * np.abs(circuit.inductance) + circuit.elastance / omega
    return np.asarray(np.abs(circuit.resistance) + reactance)


def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _MOST_THREADS)


def _results(*shape: int) -> ComplexArray:
    what = f"The results at {shape[0]:,} frequencies"
    require_memory(16 * np.prod(shape, dtype=float), what, "Ask for fewer, or for fewer ports.")
    return np.empty(shape, complex)


def _blocks_by_columns(steady: SteadyState, ports: int, groups: IntArray) -> ComplexArray:
    """Drive each port of each group in turn."""
    found = np.zeros((*groups.shape, groups.shape[1]), complex)
    members = np.argwhere(groups >= 0)
    for first in range(0, len(members), _COLUMNS):
        group, member = members[first : first + _COLUMNS].T
        response = steady.response(1.0 * (np.arange(ports)[:, None] == groups[group, member]))
        found[group, :, member] = response[groups[group], np.arange(len(group))[:, None]]
    return np.asarray(found * (groups >= 0)[:, :, None])
