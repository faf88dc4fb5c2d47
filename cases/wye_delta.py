"""The wye-delta experiment of Singh, Dhople, Dörfler and Giannakis.

    python cases/wye_delta.py [FOLDER]

The exact model follows the unreduced equations under any drive. The delta that Kron reduction gives
at 1.5 Hz is right only in steady state at 1.5 Hz, and its circulating current is anyone's guess.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sparsekron as sk

INITIAL = np.array([-5.0, -5.0, 10.0])
DRIVES = {
    "120 V cosines at 1.5 Hz": sk.Sinusoid(120, 1.5, phase_deg=[0, 30, -30]),
    "Step to 120, 100 and 110 V": sk.Step([120, 100, 110]),
}


def delta_currents(delta: sk.Network) -> list[np.ndarray]:
    """Return five states with the wye's port currents, and from -5 to 5 A round the delta."""
    incidence = delta.incidence.toarray()
    least = np.linalg.lstsq(incidence, INITIAL)[0]
    circulation = np.sign(np.linalg.svd(incidence).Vh[-1])
    return [least + amps * circulation for amps in np.random.default_rng(0).uniform(-5, 5, 5)]


def main(folder: Path) -> None:
    wye = sk.read_case(Path(__file__).with_name("wye.csv"), keep=["a", "b", "c"])
    model, delta = sk.reduce(wye), sk.single_frequency_equivalent(wye, 1.5)
    figure, times = Figure(figsize=(9, 7), layout="constrained"), {"t_end": 10, "dt": 1e-3}
    for axes, (title, drive) in zip(figure.subplots(2), DRIVES.items(), strict=True):
        for at, start in enumerate(delta_currents(delta)):
            guess = sk.simulate(sk.reduce(delta), drive, initial=start, **times)
            label = "" if at else "heuristic, five initialisations"
            axes.plot(guess.t, guess.currents[:, 0], "C1", linewidth=0.7, label=label)
        check = sk.verify(model, drive, initial=INITIAL, **times)
        exact, full = check.reduced.currents[:, 0], check.reference.currents[:, 0]
        axes.plot(guess.t, exact, "C0", linewidth=2, label="exact reduction")
        axes.plot(guess.t, full, "k:", label="unreduced equations")
        axes.set(title=title, xlabel="time (s)", ylabel="current into port 1 (A)", xlim=(0, 10))
        print(f"{title}: {exact[-1]:.5f} A at 10 s, heuristic {guess.currents[-1, 0]:.5f} A")
    axes.legend()
    folder.mkdir(parents=True, exist_ok=True)
    sk.plot.save(figure, folder / "wye_delta.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out"))
