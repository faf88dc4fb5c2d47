"""Run ngspice on a netlist, with cosines at the pins."""

import re
import subprocess

import numpy as np

import sparsekron as sk


def transient(ngspice, folder, body, source, t_end, dt):
    """Return the times and the currents into the nodes p1, p2, ... of the netlist lines."""
    peaks, phases = np.broadcast_arrays(source.amplitude, source.phase_deg)
    lines = ["test", *body]
    for pin, (peak, phase) in enumerate(zip(peaks, phases, strict=True), 1):
        lines.append(f"Vp{pin} p{pin} 0 SIN(0 {peak} {source.frequency} 0 0 {phase + 90})")
    probes = " ".join(f"i(Vp{pin + 1})" for pin in range(len(peaks)))
    lines += [f".tran {dt} {t_end} 0 {dt} uic", ".control"]
    lines += ["set wr_singlescale", "set numdgt=15", "run", f"wrdata out.txt {probes}", "quit"]
    (folder / "test.cir").write_text("\n".join([*lines, ".endc", ".end", ""]))
    (folder / "out.txt").unlink(missing_ok=True)
    subprocess.run([ngspice, "-b", "test.cir"], cwd=folder, capture_output=True, check=True)
    table = np.loadtxt(folder / "out.txt")
    assert table[-1, 0] > 0.999 * t_end
    return table[:, 0], -table[:, 1:]


def elements(network, currents, voltages):
    """Write the unreduced network edge by edge, with its initial state."""
    # Where only inductors meet, step control chases rounding. The largest step sets the accuracy.
    yield ".options chgtol=1e-3 abstol=1e-6 vntol=1e-3"
    node = {label: f"p{at + 1}" for at, label in enumerate(network.boundary)}
    node |= {label: f"n{at}" for at, label in enumerate(network.interior)} | {sk.GROUND: "0"}
    for at, (tail, head) in enumerate(network.edges):
        gain = 1 / network.ratio[at]
        yield f"E{at} a{at} 0 {node[tail]} 0 {gain}"
        yield f"F{at} {node[tail]} 0 V{at} {gain}"
        yield f"V{at} a{at} b{at} 0"
        resistance, capacitance = network.resistance[at], network.capacitance[at]
        yield f"R{at} b{at} c{at} {resistance}" if resistance else f"Vr{at} b{at} c{at} 0"
        charged = f"C{at} c{at} d{at} {capacitance} ic={voltages[at]}"
        yield charged if np.isfinite(capacitance) else f"Vc{at} c{at} d{at} 0"
        yield f"L{at} d{at} {node[head]} {network.inductance[at]} ic={currents[at]}"


def relative_gap(result, t, currents):
    """Compare after the first step: ngspice reports no point at t = 0."""
    found = np.column_stack([np.interp(result.t[1:], t, column) for column in currents.T])
    return np.abs(found - result.currents[1:]).max() / np.abs(found).max()


def ac_currents(ngspice, folder, model, voltages, hz, **options):
    """Export a model, and return its port currents under real phasors, by ngspice's AC analysis."""
    sk.export.write_model(model, folder / "model.cir", **options)
    pins = [f"p{at + 1}" for at in range(len(voltages))]
    lines = ["test", ".include model.cir", ".options noopac"]
    if "\n.subckt" in (folder / "model.cir").read_text():
        lines += ["X1", *(f"+ {pin}" for pin in pins), "+ reduced"]
    lines += [f"V{at} p{at} 0 dc 0 ac {value}" for at, value in enumerate(voltages, 1)]
    lines += [".control", "set numdgt=15", f"ac lin 1 {hz} {hz}"]
    lines += [*(f"print i(V{at + 1})" for at in range(len(pins))), "quit", ".endc", ".end", ""]
    (folder / "test.cir").write_text("\n".join(lines))
    shown = subprocess.run([ngspice, "-b", "test.cir"], cwd=folder, capture_output=True, check=True)
    pairs = re.findall(r"^i\(v\d+\) = (\S+),(\S+)", shown.stdout.decode(), re.MULTILINE)
    return -np.array(pairs, float).view(complex).ravel()


def subcircuit_gap(ngspice, folder, model, source, t_end):
    sk.export.write_model(model, folder / "model.cir")
    pins = [f"+ p{at + 1}" for at in range(len(model.ports))]
    body = [".include model.cir", "X1", *pins, "+ reduced"]
    expected = transient(ngspice, folder, body, source, t_end, t_end / 5000)
    result = sk.simulate(model, source, t_end=t_end, dt=t_end / 20_000, every=200)
    return relative_gap(result, *expected)
