"""Read, reduce, simulate and check every OpenDSS feeder under a folder, against OpenDSS itself.

    python cases/sweep_feeders.py FOLDER                   each script that has New Circuit
    python cases/sweep_feeders.py FOLDER --steps 1000000   and a long run of each
    python cases/sweep_feeders.py Master.dss

With shunts kept, and OpenDSS's solved voltages at the ports, the port currents must be its own
within 1e-6 of the largest. A steady run must give those currents, and its interior voltages,
within 1e-3. No mode may grow. It needs the extra "opendss".

The reference is the engine running the scripts unchecked, on a copy of the folder, so sweep only
scripts that you trust.
"""

import argparse
import re
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from dss import DSS, DSSException

import sparsekron as sk

if __package__:
    from .sweep_grids import has_no_growing_mode
else:
    from sweep_grids import has_no_growing_mode

LIMITS = {"currents": 1e-6, "in time": 1e-3, "interior": 1e-3, "long run": 1e-3}
STEPS_A_PERIOD = 1000
NEW_CIRCUIT = re.compile(rb'^\s*new\s+(object\s*=\s*)?"?circuit\.', re.IGNORECASE | re.MULTILINE)
EQUIPMENT = (
    *("vsource", "isource", "vccs", "load", "generator", "pvsystem", "storage"),
    *("indmach012", "upfc", "vsconverter", "gicsource", "gicline"),
)
Phasors = dict[str, complex]


def masters(folder: Path) -> list[Path]:
    scripts = (path for path in sorted(folder.rglob("*")) if path.suffix.lower() == ".dss")
    return [path for path in scripts if NEW_CIRCUIT.search(path.read_bytes())]


def compile_and_solve(master: Path) -> None:
    DSS.AllowEditor = DSS.AllowForms = DSS.AllowChangeDir = False
    for command in ("clear", "set defaultbasefrequency=60", f'compile "{master}"'):
        DSS.Text.Command = command
    DSS.Text.Command = "solve maxiterations=100 maxcontroliter=100"


def engine_solution(master: Path) -> tuple[Phasors, Phasors]:
    """Return the peak voltage of each node, and what the loads and sources inject there."""
    compile_and_solve(master)
    DSS.Text.Command = "solve controlmode=off tolerance=1e-10"
    circuit, current = DSS.ActiveCircuit, defaultdict(complex)
    element = circuit.ActiveCktElement
    for name in circuit.AllElementNames:
        circuit.SetActiveElement(name)
        if element.Enabled and name.partition(".")[0].lower() in EQUIPMENT:
            buses = np.repeat([x.split(".")[0] for x in element.BusNames], element.NumConductors)
            drawn = element.Currents.view(complex)
            for bus, node, value in zip(buses, element.NodeOrder, drawn, strict=True):
                current[f"{bus}.{node}"] -= np.sqrt(2) * value
    voltage = np.sqrt(2) * circuit.AllBusVolts.view(complex)
    return dict(zip(circuit.AllNodeNames, voltage, strict=True)), current


def gap(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.abs(found - expected).max() / np.abs(expected).max()) if found.size else 0.0


def errors(model: sk.ReducedModel, voltage: Phasors, current: Phasors, steps: int) -> dict:
    """Return the model's distances from the engine's solution, under the headings of `LIMITS`."""
    network, frequency = model.network, model.network.frequency
    at_ports = np.array([voltage[port] for port in model.ports])
    expected = np.array([current[port] for port in model.ports])
    found = {"currents": gap(model.admittance(frequency) @ at_ports, expected)}

    def run(count: int, **options: object) -> tuple[sk.Result, np.ndarray]:
        drive, dt = sk.Sinusoid(at_ports, frequency=frequency), 1 / frequency / STEPS_A_PERIOD
        result = sk.simulate(model, drive, t_end=count * dt, dt=dt, initial="steady", **options)
        return result, np.exp(2j * np.pi * frequency * result.t)[:, None]

    result, turn = run(STEPS_A_PERIOD, every=25, record=["interior_voltages"])
    found["in time"] = gap(result.currents, (turn * expected).real)
    known = [at for at, node in enumerate(network.interior) if node in voltage]
    inside = np.array([voltage[network.interior[at]] for at in known])
    found["interior"] = gap(result.interior_voltages[:, known], (turn * inside).real)
    if steps:
        result, turn = run(steps, every=steps // 64 or 1, threads=1)
        found["long run"] = gap(result.currents, (turn * expected).real)
    return found


def check(master: Path, copy: Path, steps: int) -> tuple[bool, str]:
    """Return whether a feeder passes, and its line of the report."""
    model = sk.reduce(sk.read_case(master, shunts="keep"))
    found = errors(model, *engine_solution(copy), steps)
    passive = has_no_growing_mode(model)
    sizes = f"{len(model.network.nodes):7,} {len(model.ports):7,} {model.order:7,}"
    figures = "".join(f"{value:10.1e}" for value in found.values())
    passed = passive and all(value <= LIMITS[name] for name, value in found.items())
    return passed, f"{sizes}  {'none' if passive else 'SOME':7}{figures}"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a folder of feeders, or one master file")
    parser.add_argument("--steps", type=int, default=0, help="the length of a further run")
    options = parser.parse_args(arguments)
    given = options.folder.resolve()
    folder, found = (given.parent, [given]) if given.is_file() else (given, masters(given))
    if not found:
        parser.error(f"no script under {options.folder} has New Circuit")
    headings = "".join(f"{name:>10}" for name in list(LIMITS)[: 3 + bool(options.steps)])
    print(f"{'feeder':44}   nodes   ports   order  growing{headings}")
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, Path(scratch, "copy"), copy_function=shutil.copyfile)
        for master in found:
            name = master.relative_to(folder)
            try:
                passed, report = check(master, copy / name, options.steps)
            except (sk.SparseKronError, DSSException) as error:
                passed, report = False, str(error)
            failed += [name] * (not passed)
            print(f"{name!s:44} {report}{'' if passed else '  FAILED'}", flush=True)
    print(f"{len(found) - len(failed)} of {len(found)} feeders pass.", *failed)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
