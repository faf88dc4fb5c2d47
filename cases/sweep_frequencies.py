"""Check the solver for many frequencies against pivoting SuperLU, from 0.1 Hz to 100 kHz.

    python cases/sweep_frequencies.py                     every grid of sweep_grids.py
    python cases/sweep_frequencies.py --feeders FOLDER    and every feeder under a folder
    python cases/sweep_frequencies.py case118 ieee123

Shunts are kept and loads are impedances. At some random ports, the admittance among them and the
response to a drive must agree within 1e-9 of their largest entry. At some random nodes, so must
each driving point from a solve for all nodes. The last column counts the solves that the solver
itself sent to SuperLU, which agree by construction.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import sparsekron as sk
from sparsekron.grids.cases import matpower_cases
from sparsekron.grids.formats.pandapower.files.names import network_names
from sparsekron.reduction import CurrentPorts, FrequencySolver, SteadyState, port_circuit_of
from sparsekron.studies.driving_points import open_mask, with_ports_at

TOLERANCE = 1e-9
S = 2j * np.pi * np.geomspace(0.1, 1e5, 9)
SAMPLED = 6


class CountingSolver(FrequencySolver):
    pivoted = 0

    def _pivoting(self, s: complex) -> SteadyState:
        self.pivoted += 1
        return super()._pivoting(s)


def sampled_columns(solver: FrequencySolver) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return some random ports, a unit drive at each, and SuperLU's responses."""
    ports = solver.circuit.ports
    some = np.random.default_rng(0).permutation(ports)[:SAMPLED]
    drive = 1.0 * (np.arange(ports)[:, None] == some)
    return some, drive, np.array([SteadyState(solver.circuit, s).response(drive) for s in S])


def gap(found: np.ndarray, expected: np.ndarray, axis: tuple[int, ...]) -> float:
    size = np.abs(expected).max(axis)
    return float((np.abs(found - expected).max(axis) / np.where(size > 0, size, 1)).max())


def gaps(model: sk.ReducedModel) -> tuple[list[float], int]:
    """Return the gaps in the admittance, the response and the driving points, and the count."""
    at_ports = CountingSolver(port_circuit_of(model))
    some, drive, expected = sampled_columns(at_ports)
    found = [
        gap(at_ports.blocks(S, some[None])[:, 0], expected[:, some], (1, 2)),
        gap(at_ports.response(S, drive), expected, (1, 2)),
    ]
    network = model.network
    opened = np.append(open_mask(network, "loads"), np.ones(len(network.interior), bool))
    wider = with_ports_at(model, network.interior_index)
    at_nodes = CountingSolver(CurrentPorts(port_circuit_of(wider), opened).circuit)
    some, _, expected = sampled_columns(at_nodes)
    diagonal = at_nodes.blocks(S, np.arange(len(opened))[:, None])[:, some, 0, 0]
    found.append(gap(diagonal, expected[:, some, np.arange(len(some))], ()))
    return found, at_ports.pivoted + at_nodes.pivoted


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help="check these cases only")
    parser.add_argument("--feeders", type=Path, help="a folder of OpenDSS feeders")
    options = parser.parse_args(arguments)
    cases = options.cases or [*network_names(), *(x.name for x in matpower_cases().values())]
    if options.feeders:
        from sweep_feeders import masters

        cases += map(str, masters(options.feeders))
    print(f"{'case':44}   nodes admittance  response     nodes  pivoted")
    failed, worst = [], 0.0
    for case in cases:
        model = sk.reduce(sk.read_case(case, shunts="keep", loads="impedance"))
        found, pivoted = gaps(model)
        worst, passed = max(worst, *found), all(value <= TOLERANCE for value in found)
        failed += [case] * (not passed)
        figures = "".join(f"{value:10.1e}" for value in found)
        line = f"{case[-44:]:44} {len(model.network.nodes):7,} {figures} {pivoted:8}"
        print(line + "  FAILED" * (not passed), flush=True)
    print(f"{len(cases) - len(failed)} of {len(cases)} cases pass; the worst gap is {worst:.1e}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
