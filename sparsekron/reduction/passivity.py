"""Find the negative values that make a model unstable, and repair only those.

A model is passive when PᵀWP is positive semidefinite for W = L and for W = R. With K the negative
edges of a block, Lemma 2 gives the small matrix

    H = |W_K|^(-1/2) B0_Kᵀ (B0 |W|⁻¹ B0ᵀ)⁻¹ B0_K |W_K|^(-1/2)

without P. Keeping a subset S of K, with the others at 0, is passive exactly when 2I - H⁻¹ is
positive semidefinite on S. A bundle takes part through its modes.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base import BoolArray, FloatArray, IntArray, SparseKronError, raise_faults, rank_within
from ..circuit import (
    Network,
    changed,
    edge_names,
    edge_notes,
    nodal_admittance,
    off_diagonal,
    on_edges,
)
from .circuit import Circuit
from .pipelines import Pipelines
from .rewrites.bundles import (
    bundle_labels,
    dense_stack,
    scaled_modes,
    stack_entries,
    stacked_bundles,
)
from .rewrites.tiers import tiers_of

_MARGIN = 1e-10
"""A loop whose values cancel to this is taken as 0: lossless if they are r, singular if ℓ."""
_COLUMNS = 32


def enforce_passivity(pipelines: Pipelines, policy: str) -> tuple[Network, BoolArray]:
    """Apply a `nonpassive` policy; return the network and a mask of the edges that remain."""
    network, kept = pipelines.network, np.ones(len(pipelines.network.ends), bool)
    if network.is_scalar and not ((network.resistance < 0) | (network.inductance < 0)).any():
        return network, kept
    bad_r, bad_l = map(pipelines.skeleton.edges_before, active_edges(pipelines.skeleton.circuit))
    if not (bad_r | bad_l).any():
        return network, kept
    bad_r, lifted_r = _lift(network, "resistance", bad_r)
    bad_l, lifted_l = _lift(network, "inductance", bad_l)
    faults = ((bad_r, "resistance"), (bad_l, "inductance"))
    if policy == "repair":
        return _repair(network, bad_r, bad_l, lifted_r | lifted_l)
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


def active_edges(circuit: Circuit) -> tuple[BoolArray, BoolArray]:
    """Mark the negative resistances, and the negative inductances, that make a circuit unstable."""
    return (
        _at_fault(circuit, circuit.resistance, -_MARGIN),
        _at_fault(circuit, circuit.inductance, _MARGIN),
    )


def _lift(network: Network, name: str, suspects: BoolArray) -> tuple[BoolArray, dict[str, Any]]:
    """Return the suspects whose R or L is indeed negative, and that matrix with them made passive.

    R loses its negative part. L rises on its diagonal only, since a capacitor can take that back.
    """
    values, mutual = getattr(network, name), getattr(network, f"mutual_{name}")
    bad = suspects & (values < 0)
    lifted = np.where(bad, 0, values)
    if network.is_scalar:
        return bad, {name: lifted}
    labels = bundle_labels(network.mutual_resistance, network.mutual_inductance)
    for edges in stacked_bundles(labels):
        edges = edges[suspects[edges].any(axis=1)]
        stack = dense_stack(values, mutual, edges)
        scale, weights, vectors = scaled_modes(stack)
        bad[edges] = weights[:, :1] < 0
        if name == "resistance":
            added = (scale * vectors * (-weights).clip(0)[:, None]) @ (scale * vectors).mT
        else:
            added = (-weights[:, :1, None]).clip(0) * scale**2 * np.eye(edges.shape[1])
        added = np.where(np.abs(stack + added) > _MARGIN * scale * scale.mT, added, -stack)
        lifted[edges] = (stack + added).diagonal(axis1=1, axis2=2)
        *places, entries = stack_entries(edges, added)
        mutual = mutual + sp.coo_array((entries, places), mutual.shape)
    return bad, {name: lifted, f"mutual_{name}": off_diagonal(mutual)}


def _repair(
    network: Network, bad_r: BoolArray, bad_l: BoolArray, lifted: dict[str, Any]
) -> tuple[Network, BoolArray]:
    bare = bad_r & (lifted["resistance"] == 0) & (network.inductance == 0)
    bare &= np.isinf(network.capacitance)
    shorted = bare & ((network.ends >= 0).all(axis=1) | (abs(network.links).sum(axis=0) > 0))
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
    omega = 2 * np.pi * (network.frequency or 0.0)
    added = omega**2 * (lifted["inductance"] - network.inductance)[bad_l]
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
    lifted |= {"capacitance": capacitance, "notes": notes}
    # An edge that is left out keeps its resistance until then, since every edge must have some.
    lifted["resistance"][bare] = network.resistance[bare]
    repaired = changed(network, **lifted)
    if (grid := network.grid) and bad_r.any():
        after, before = on_edges(repaired, bad_r & ~bare), on_edges(network, bad_r)
        change = grid.on_source_rows(nodal_admittance(after) - nodal_admittance(before))
        repaired = changed(
            repaired, grid=replace(grid, source=replace(grid.source, repairs=change))
        )
    return on_edges(repaired, ~bare), ~bare


def _at_fault(whole: Circuit, all_weights: FloatArray, margin: float) -> BoolArray:
    """Mark negative edges to set to 0, such that none of them could be given back."""
    fault = np.zeros(len(all_weights), bool)
    suspects = np.flatnonzero(_doubtful(whole, all_weights, margin)[whole.blocks.of_edge])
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


def _doubtful(circuit: Circuit, weights: FloatArray, margin: float) -> BoolArray:
    """Mark the blocks with negative edges, less any that one factorisation shows to be passive.

    PᵀWP is definite exactly when B0 W⁻¹ B0ᵀ has as many negative eigenvalues as W. That pays where
    H would take many solves.
    """
    blocks = circuit.blocks
    negative = np.bincount(blocks.of_edge[weights < 0], minlength=len(blocks.edges))
    if negative.max(initial=0) > _COLUMNS:
        signed = np.where(weights < 0, weights / (1 - margin), weights)
        with suppress(SparseKronError):  # It is singular, so some block is not definite.
            _, (tier,) = tiers_of(circuit, [(weights == 0, None), (weights != 0, signed)])
            negative -= np.bincount(blocks.of_node[tier.negative_pivots()], minlength=len(negative))
    return np.asarray(negative > 0)


def _response(
    circuit: Circuit, weights: FloatArray, negative: IntArray, column: IntArray
) -> FloatArray:
    """Return the drop on each negative edge for a unit emf in each negative edge of its block.

    Blocks are independent, so the k-th edges of all blocks share one solve.
    """
    _, (tier,) = tiers_of(circuit, [(weights == 0, None), (weights != 0, np.abs(weights))])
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
