"""A study area of the European grid, with a small passive equivalent for all the rest.

    python cases/external_grid.py [FOLDER]

The equivalent is saved, written as a SPICE subcircuit, and joined to the area. A burst of current
is then fed into one bus, and the voltage there is set beside that of the whole grid.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sparsekron as sk

CASE, BUS, TOL, BAND = "case1354pegase", 100, 1e-2, (1, 2500)
DT, STEPS = 10e-6, 3000


def burst_response(model: sk.ReducedModel) -> tuple[np.ndarray, np.ndarray]:
    """Return the times, and what a burst of 800 Hz adds to the voltage at the bus.

    The circuit is linear, so that is its response with every source at rest.
    """
    t, port = DT * np.arange(STEPS + 1), model.ports.index(BUS)
    burst = np.zeros((len(t), len(model.ports)))
    burst[:, port] = np.exp(-(((t - 0.005) / 1e-3) ** 2)) * np.sin(2 * np.pi * 800 * t)
    result = sk.simulate(replace(model, source_currents=None), burst, t_end=t[-1], dt=DT)
    return t, result.voltages[:, port]


def main(folder: Path) -> None:
    exact = sk.area_equivalent(CASE, [BUS], within=1, tol=None)
    small = sk.truncate(exact, tol=TOL, band=BAND)
    print(small)
    folder.mkdir(parents=True, exist_ok=True)
    small.save(folder / "external_grid.npz")
    sk.export.write_model(small, folder / "external_grid.cir")

    figure = Figure(figsize=(9, 8), layout="constrained")
    top, middle, bottom = figure.subplots(3)
    hz = np.linspace(*BAND, 500)
    whole, reduced = (np.abs(model.admittance(hz)[:, 0, 0]) for model in (exact, small))
    top.semilogy(hz, whole, "0.7", linewidth=4, label=f"exact, order {exact.order:,}")
    top.semilogy(hz, reduced, label=f"equivalent, order {small.order}, {small.states} states")
    top.set(title=f"{CASE} beyond bus {small.ports[0]}", xlabel="Hz", ylabel="admittance (pu)")
    top.legend()

    (t, expected), (_, found) = (burst_response(sk.join_area(CASE, m)) for m in (exact, small))
    error = np.abs(found - expected) / np.abs(expected).max()
    print(f"the area follows the whole grid within {error.max():.2g} (tol {TOL:g})")
    middle.plot(1e3 * t, expected, "0.7", linewidth=4, label="whole grid")
    middle.plot(1e3 * t, found, label="area and equivalent")
    middle.set(title=f"A burst of 1 pu of current into bus {BUS}", ylabel="added voltage (pu)")
    middle.legend()
    bottom.plot(1e3 * t, error)
    bottom.set(xlabel="time (ms)", ylabel="error, over the peak")
    sk.plot.save(figure, folder / "external_grid.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out"))
