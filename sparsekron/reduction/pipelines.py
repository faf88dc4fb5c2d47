"""The lists of rewrites that lead from a network to the circuits that are solved and stepped."""

from collections.abc import Callable, Sequence
from functools import cached_property

from ..base import Array, BoolArray, FloatArray, SparseKronError
from ..circuit import Network, edge_names
from .circuit import Circuit
from .instant import Instant
from .modal.truncated_blocks import Shapes, TruncatedBlocks
from .rewrites.bundles import NoImpedanceError, bundles_as_modes
from .rewrites.chains import merged_chains
from .rewrites.parallel_edges import merged_parallel_edges
from .rewrites.pinning import Pinned
from .rewrites.rewrite import Pipeline, Rewrite
from .theorem import NetworkEquations


class Pipelines:
    """A network's circuits, each made on first use. `shapes` are its truncated blocks, if any.

    - The `skeleton` has the network's states, with dead ends pruned and series edges merged. The
      bases, the test of passivity and truncation work on it.
    - The `ports` pipeline goes on from there, to the circuit that every run and scan works on.
    - The `whole` circuit keeps every node, so it gives the interior voltages.
    """

    def __init__(self, network: Network, shapes: Sequence[Shapes] = ()) -> None:
        self.network, self.shapes, self.equations = network, shapes, NetworkEquations(network)

    @cached_property
    def skeleton(self) -> Pipeline:
        """The way from the network to its skeleton."""
        return self._from_network(merged_chains, bundles_as_modes)

    @cached_property
    def ports(self) -> Pipeline:
        """The way from the skeleton to the circuit that the ports see."""
        return Pipeline(self.skeleton.circuit, [lambda _: self.truncation, merged_parallel_edges])

    @cached_property
    def whole(self) -> Pipeline:
        """The way from the network to a circuit with all its nodes."""
        return self._from_network(bundles_as_modes)

    @cached_property
    def truncation(self) -> TruncatedBlocks:
        """The skeleton with its truncated blocks, if it has any."""
        return TruncatedBlocks(self.skeleton, self.shapes)

    @cached_property
    def pinning(self) -> Pinned:
        """The network's circuit, with the common voltage of each floating part at ground."""
        network = self.network
        mutuals = network.mutual_resistance.tocsr(), network.mutual_inductance.tocsr()
        circuit = Circuit(
            self.equations.B,
            network.resistance.copy(),
            network.inductance.copy(),
            1 / network.capacitance,
            len(network.interior_index),
            mutuals=mutuals if mutuals[0].nnz + mutuals[1].nnz else None,
        )
        # Islands are gone, so only coupling or an edge of many ends can leave a part floating.
        return Pinned(circuit, may_float=not network.is_scalar)

    def interior_voltages(
        self, ports: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> Array:
        """Return the network's interior voltages, from columns of its port voltages and state."""
        state = self.whole.state_after(currents, capacitors)
        return self.whole.voltages_before(self._instant.interior_voltages(ports, *state), ports)

    def edge_names(self, edges: BoolArray) -> str:
        """Name some of the skeleton's edges by the user's ids, for a message."""
        return edge_names(self.network, self.skeleton.edges_before(edges))

    @cached_property
    def _instant(self) -> Instant:
        return Instant(self.whole.circuit)

    def _from_network(self, *steps: Callable[[Circuit], Rewrite]) -> Pipeline:
        try:
            return Pipeline(self.pinning.circuit, [lambda _: self.pinning, *steps])
        except NoImpedanceError as error:
            edges = Pipeline(self.pinning.circuit, steps[:-1]).edges_before(error.edges)
            raise SparseKronError(
                f"Some currents in {edge_names(self.network, edges)} meet no impedance at all, as "
                "in perfectly coupled coils without resistance. Give them a resistance or some "
                "leakage."
            ) from None
