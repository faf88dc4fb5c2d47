"""Ports that are driven by current: each becomes an interior node with a known injection."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, IntArray, Sparse, SparseKronError, listing
from ..basis.elimination import eliminated
from ..basis.null_spaces import null_patterns
from ..circuit import Circuit
from .rewrite import Rewrite


class NoPathError(SparseKronError):
    """Currents were injected that have nowhere to flow. A caller that knows the labels words it."""

    def __init__(self, ports: IntArray, when: str = "") -> None:
        super().__init__(ports, when)
        self.ports, self.when = ports, when

    def worded(self, labels: Sequence[Hashable]) -> SparseKronError:
        """Return the error for the user."""
        ports = listing(labels[at] for at in self.ports if at < len(labels))
        return SparseKronError(
            f"The currents into port {ports} have nowhere to flow{self.when}: no path leads from "
            "there to ground or to a port with a voltage. Drive one of them by voltage, make them "
            'sum to 0, or keep the shunts (shunts="keep").'
        )


class CurrentPorts(Rewrite):
    """A circuit in which the marked `ports` are driven by current, and so have `feeds`.

    Where those leave a part floating, one of its nodes is put at 0 V, but none of the `gaps`.

    Attributes:
        sums: For each such part, the weighted sum of the ports' currents that must be 0.
    """

    def __init__(
        self, circuit: Circuit, ports: BoolArray | None, gaps: BoolArray | None = None
    ) -> None:
        self.circuit, self.sums = circuit, None
        if ports is not None and ports.any():
            self.circuit, self.sums = _with_feeds(circuit, ports, gaps)

    def check(self, drive: Array, when: str = "") -> None:
        """Refuse columns of a drive that feed a floating part."""
        if self.sums is not None:
            check_sums(self.sums, drive, when)


def check_sums(sums: Sparse, drive: Array, when: str) -> None:
    """Refuse columns of a drive for which some weighted sums over the ports are not 0."""
    sizes = (abs(sums) @ np.abs(drive)).max(axis=1, initial=0, keepdims=True)
    if (stuck := (np.abs(sums @ drive) > 1e-9 * sizes).any(axis=1)).any():
        raise NoPathError(np.flatnonzero(abs(sums).T @ stuck), when)


def _with_feeds(
    circuit: Circuit, ports: BoolArray, gaps: BoolArray | None
) -> tuple[Circuit, Sparse | None]:
    inner, which = circuit.interior, np.flatnonzero(ports)
    rows = circuit.wiring.tocsr()
    interior = rows[np.append(np.arange(inner), inner + which)]
    first = np.zeros(0, np.int64) if gaps is None else inner + np.flatnonzero(gaps[which])
    elimination = eliminated(interior, first)
    places = (inner + np.arange(len(which)), which)
    feeds = sp.csr_array((np.ones(len(which)), places), (inner + len(which), circuit.ports))
    sums = sp.csr_array(null_patterns(elimination).T @ feeds) if len(elimination.floating) else None
    solved = np.delete(np.arange(interior.shape[0]), elimination.floating)
    outer = sp.diags_array(1.0 * ~ports) @ rows[inner:]
    outer.eliminate_zeros()
    wiring = sp.vstack([interior[solved], outer], format="csr").tocsc()
    feeds = sp.vstack([feeds[solved], sp.csr_array((circuit.ports,) * 2)], format="csr").tocsc()
    return replace(circuit, wiring=wiring, interior=len(solved), feeds=feeds), sums
