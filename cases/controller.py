"""Co-simulation: a PI controller sets one port's voltage, so that its current follows a target.

python cases/controller.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sparsekron as sk

DT, PROPORTIONAL, INTEGRAL = 1e-3, 20.0, 60.0


def main(folder: Path) -> None:
    wye = sk.read_case(Path(__file__).with_name("wye.csv"), keep=["a", "b", "c"])
    plant = sk.Stepper(sk.reduce(wye), DT)
    t = DT * np.arange(1, 4001)
    target, found, summed = np.where(t < 2, 5.0, -3.0), np.empty(len(t)), 0.0
    for step, wanted in enumerate(target):
        miss = wanted - plant.currents[0]
        summed += miss * DT
        found[step] = plant.step([PROPORTIONAL * miss + INTEGRAL * summed, 0, 0])[0]
    print(f"{found[-1]:.3f} A at {plant.t:g} s, for a target of {target[-1]:g} A")

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(t, target, "k:", label="target")
    axes.plot(t, found, label="port a")
    axes.set(xlabel="time (s)", ylabel="current (A)")
    axes.legend()
    folder.mkdir(parents=True, exist_ok=True)
    sk.plot.save(figure, folder / "controller.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out"))
