"""Spell terminals, matrices, lines and options as a script has them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .....base import ComplexArray, FloatArray, IntArray
from ..solution import Nodes
from .objects import Pairs, token

_USUAL = {"loadmult": 1, "genmult": 1, "year": 0, "%growth": 2.5}


def line_settings(
    nodes: Nodes,
    omega: float,
    ends: IntArray,
    impedance: ComplexArray,
    charging: FloatArray,
    own: Mapping[str, Any],
) -> Pairs:
    """Return a line's settings: sequence values if its phases are alike, or else matrices."""
    length, size = float(own["length"]) or 1.0, len(impedance)
    parts = {"r": impedance.real, "x": impedance.imag, "c": 1e9 * charging / omega}
    parts = {letter: matrix / length for letter, matrix in parts.items()}
    pairs: Pairs = [
        ("phases", size),
        ("bus1", terminal(nodes, ends[0])),
        ("bus2", terminal(nodes, ends[1])),
    ]
    mutual = {letter: matrix[0, -1] * (size > 1) for letter, matrix in parts.items()}
    if all(
        np.allclose(matrix, np.where(np.eye(size), matrix[0, 0], mutual[letter]), 1e-9, 0)
        for letter, matrix in parts.items()
    ):
        # A switch overrides matrices, so only these lines can be one.
        pairs += [("switch", "yes")] * (own.get("switch", "").lower() == "yes")
        for letter, matrix in parts.items():
            pairs.append((f"{letter}1", matrix[0, 0] - mutual[letter]))
            pairs.append((f"{letter}0", matrix[0, 0] + 2 * mutual[letter]))
    else:
        pairs += [(f"{letter}matrix", triangle(matrix)) for letter, matrix in parts.items()]
    return [*pairs, ("length", length), *((x, own[x]) for x in ("units", "normamps", "emergamps"))]


def option_commands(options: Mapping[str, str]) -> Iterator[str]:
    """Set the options that differ from the usual, and allow iterations enough."""
    for name, usual in _USUAL.items():
        if not np.isclose(value := float(options[name]), usual, 1e-12, 0):
            yield f"Set {name}={value:.12g}"
    if options["loadmodel"].lower() != "powerflow":
        yield f"Set loadmodel={token(options['loadmodel'])}"
    if options["controlmode"].lower() == "off":
        yield "Set ControlMode=Off"
    for name in ("maxiterations", "maxcontroliter"):
        yield f"Set {name}={max(int(options[name]), 100)}"
    yield f"Set VoltageBases={token('[' + options['voltagebases'].strip('()[] ,') + ']')}"


def power_factor(power: complex) -> float:
    """Return the power factor of a generator's output. It is negative if that absorbs kvar."""
    return float(np.copysign(np.cos(np.angle(power)), power.imag + 0.0)) if power else 1.0


def bus_name(nodes: Nodes, node: int) -> str:
    """Return the name of a node's bus."""
    return nodes.labels[node].rpartition(".")[0]


def terminal(nodes: Nodes, own: IntArray) -> str:
    """Spell a bus with its nodes, as in ``632.1.2``. An open end is the node beyond it."""
    labels = [nodes.labels[at] if at >= 0 else ".0" for at in own]
    labels = [
        str(nodes.open_ends[x]) if at >= nodes.in_buses else x
        for x, at in zip(labels, own, strict=True)
    ]
    buses, _, numbers = zip(*(label.rpartition(".") for label in labels), strict=True)
    return ".".join([max(buses) or "ground", *(x if x.isdigit() else "0" for x in numbers)])


def triangle(matrix: FloatArray) -> str:
    """Spell a symmetric matrix."""
    rows = (
        " ".join(f"{x + 0:.12g}" for x in row[: at + 1]) for at, row in enumerate(matrix.tolist())
    )
    return f"[{' | '.join(rows)}]"
