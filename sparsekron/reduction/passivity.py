"""Find the negative values that make a model unstable, and repair only those.

A model is passive when PᵀWP is positive semidefinite for W = L and for W = R. With K the negative
edges of a block, Lemma 2 gives the small matrix

    H = |W_K|^(-1/2) B0_Kᵀ (B0 |W|⁻¹ B0ᵀ)⁻¹ B0_K |W_K|^(-1/2)

without P. Keeping a subset S of K, with the others at 0, is passive exactly when 2I - H⁻¹ is
positive semidefinite on S.
"""

from contextlib import suppress

import numpy as np

from ..base import BoolArray, FloatArray, IntArray, raise_faults, rank_within
from ..circuit import Network, changed, edge_names, edge_notes, on_edges
from .circuit import Circuit, circuit_of
from .skeleton import skeleton_of
from .tiers import tiers_of

_MARGIN = 1e-10
"""A loop whose values cancel to this is taken as 0: lossless if they are r, singular if ℓ."""
_COLUMNS = 32


def enforce_passivity(network: Network, policy: str) -> tuple[Network, BoolArray]:
    """Apply a `nonpassive` policy; return the network and a mask of the edges that remain."""
    kept = np.ones(len(network.ends), bool)
    if not ((network.resistance < 0).any() or (network.inductance < 0).any()):
        return network, kept
    skeleton = skeleton_of(circuit_of(network))
    circuit = skeleton.circuit
    bad_r, bad_l = ~kept, ~kept
    bad_r[skeleton.sample] = _at_fault(circuit, circuit.resistance, -_MARGIN)
    bad_l[skeleton.sample] = _at_fault(circuit, circuit.inductance, _MARGIN)
    faults = ((bad_r, "resistance"), (bad_l, "inductance"))
    if policy == "repair":
        return _repair(network, bad_r, bad_l)
    if policy == "raise":
        remedy = 'nonpassive="repair" changes these edges, and "keep" accepts a growing mode.'
        raise_faults(
            "The network is not passive",
            [
                f"negative {name} at {edge_names(network, bad)}. {remedy}"
                for bad, name in faults
                if bad.any()
            ],
        )
    notes = network.notes
    for bad, name in faults:
        message = f"kept a negative {name} that makes the model non-passive; it may blow up"
        notes += edge_notes(network, bad, "nonpassive_kept", message)
    return changed(network, notes=notes), kept


def _repair(network: Network, bad_r: BoolArray, bad_l: BoolArray) -> tuple[Network, BoolArray]:
    bare = bad_r & (network.inductance == 0) & np.isinf(network.capacitance)
    shorted = bare & (network.ends >= 0).all(axis=1)
    faults = []
    if shorted.any():
        faults.append(
            f"{edge_names(network, shorted)} is only a negative resistance, and 0 would short its "
            'ends. Correct the value, or pass nonpassive="keep".'
        )
    if bad_l.any() and network.frequency is None:
        faults.append(
            f"the negative inductance at {edge_names(network, bad_l)} becomes a capacitor of the "
            'same reactance, which needs Network(frequency=). Or pass nonpassive="keep".'
        )
    raise_faults("The network is not passive", faults)
    capacitance = network.capacitance.copy()
    added = -((2 * np.pi * (network.frequency or 0.0)) ** 2) * network.inductance[bad_l]
    capacitance[bad_l] = 1 / (1 / capacitance[bad_l] + added)
    changes = (
        (bad_r & ~bare, "negative_resistance_zeroed", "set a negative resistance to 0"),
        (bare, "negative_conductance_dropped", "left out a negative conductance to ground"),
        (
            bad_l,
            "negative_reactance_to_capacitor",
            "made a negative reactance the capacitor that has it at nominal frequency",
        ),
    )
    notes = network.notes
    for edges, kind, message in changes:
        notes += edge_notes(network, edges, kind, f"{message}, to keep the model passive")
    repaired = on_edges(
        network,
        ~bare,
        resistance=np.where(bad_r, 0, network.resistance)[~bare],
        inductance=np.where(bad_l, 0, network.inductance)[~bare],
        capacitance=capacitance[~bare],
        notes=notes,
    )
    return repaired, ~bare


def _at_fault(whole: Circuit, all_weights: FloatArray, margin: float) -> BoolArray:
    """Mark negative edges to set to 0, such that none of them could be given back."""
    fault = np.zeros(len(all_weights), bool)
    suspects = np.flatnonzero(whole.blocks.having(all_weights < 0)[whole.blocks.of_edge])
    if not len(suspects):
        return fault
    circuit, weights = whole.subset(suspects), all_weights[suspects]
    negative = np.flatnonzero(weights < 0)
    negative = negative[np.argsort(circuit.blocks.of_edge[negative], kind="stable")]
    column = rank_within(circuit.blocks.of_edge[negative])
    response = _response(circuit, weights, negative, column)
    for rows in np.split(np.arange(len(negative)), np.flatnonzero(column == 0)[1:]):
        root = np.sqrt(-weights[negative[rows]])
        scaled = response[rows, : len(rows)] * root / root[:, None]
        with suppress(np.linalg.LinAlgError):  # Most blocks pass whole, which is quick to see.
            np.linalg.cholesky(scaled - np.eye(len(rows)) / (2 - margin))
            continue
        values, vectors = np.linalg.eigh(scaled)
        inverse = (vectors / np.maximum(values, 1e-14)) @ vectors.T
        harmless = _largest_definite((2 - margin) * np.eye(len(rows)) - inverse)
        fault[suspects[negative[rows]]] = ~harmless
    return fault


def _response(
    circuit: Circuit, weights: FloatArray, negative: IntArray, column: IntArray
) -> FloatArray:
    """Return the drop on each negative edge for a unit emf in each negative edge of its block.

    Blocks are independent, so the k-th edges of all blocks share one solve.
    """
    (tier,) = tiers_of(circuit, [(weights == 0, None), (weights != 0, np.abs(weights))])
    row = (np.cumsum(tier.edges) - 1)[negative]
    columns = np.arange(column.max() + 1)
    response = np.empty((len(negative), len(columns)))
    for first in range(0, len(columns), _COLUMNS):
        some = slice(first, first + _COLUMNS)
        response[:, some] = tier.response(row, 1.0 * (column[:, None] == columns[some]))
    return response


def _largest_definite(matrix: FloatArray) -> BoolArray:
    """Run a Cholesky factorisation, largest pivot first, and mark the rows that it gets through."""
    size = len(matrix)
    taken, factor, pivots = np.zeros(size, bool), np.zeros((size, size)), matrix.diagonal().copy()
    for step in range(size):
        best = np.argmax(np.where(taken, -np.inf, pivots))
        if pivots[best] <= 0:
            break
        taken[best] = True
        factor[step] = (matrix[best] - factor[:step, best] @ factor[:step]) / np.sqrt(pivots[best])
        pivots -= factor[step] ** 2
    return taken
