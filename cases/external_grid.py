"""An equivalent of the British transmission grid, as seen from three buses.

    python cases/external_grid.py [FOLDER]

It is truncated, written as a SPICE subcircuit, and stepped beside the exact model and the
single-frequency heuristic.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sparsekron as sk

BUSES = [100, 700, 1500]


def main(folder: Path) -> None:
    network = sk.read_case("GBnetwork", keep=BUSES, loads="drop", generators="drop")
    exact = sk.reduce(network)
    small = sk.truncate(exact, tol=1e-4, band=(0.1, 1e4))
    heuristic = sk.reduce(sk.single_frequency_equivalent(network), nonpassive="keep")
    print(small)
    folder.mkdir(parents=True, exist_ok=True)
    sk.export.write_model(small, folder / "external_grid.cir")

    step, times = sk.Step([0.01, 0, 0]), {"t_end": 0.3, "dt": 50e-6}
    expected = sk.simulate(exact, step, **times)
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    milliseconds, amps = 1e3 * expected.t, 1e3 * expected.currents_ka[:, 0]
    top.plot(milliseconds, amps, "0.7", linewidth=4, label=f"exact, order {exact.order:,}")
    for name, model in (("truncated", small), ("heuristic at 50 Hz", heuristic)):
        found = 1e3 * sk.simulate(model, step, **times).currents_ka[:, 0]
        top.plot(milliseconds, found, label=f"{name}, order {model.order}")
        bottom.semilogy(milliseconds[1:], np.abs(found - amps)[1:], label=name)
        print(f"{name}: largest error {np.abs(found - amps).max():.3g} A of {amps.max():.3g} A")
    top.set(title=f"A step of 0.01 pu at bus {BUSES[0]} of GBnetwork", ylabel="current (A)")
    bottom.set(xlabel="time (ms)", ylabel="error (A)")
    top.legend()
    sk.plot.save(figure, folder / "external_grid.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out"))
