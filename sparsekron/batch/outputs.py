"""What a job makes from its model: its exports, scan and run."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base import Note, SparseKronError, note_lines
from ..circuit import Network, port_ranges
from ..export import MODEL_FORMATS, write_curves, write_model, write_resonances, write_waveforms
from ..reduction import ReducedModel, TruncatedModel
from ..simulation import (
    PowerFlow,
    Result,
    Samples,
    Sinusoid,
    Step,
    Voltages,
    added_drive,
    cosines,
    events_of,
    peaks_of,
    recorded_current_ports,
    simulate,
    typed_labels,
    typed_values,
)
from ..studies import scan
from .inputs import InputCopy, as_file
from .jobs import BatchJob, Recipe
from .sweeps import fault_at_bus

# The keys that go as they are to simulate and cosines.
_SIMULATION = ("t_end", "dt", "method", "initial", "capacitor_voltages", "every", "record")
_SINUSOID = ("amplitude", "frequency", "phase_deg", "sequence")


def write_outputs(
    job: BatchJob, model: ReducedModel, voltages: InputCopy | None, folder: Path
) -> dict[str, Any]:
    """Write all that a job asks for beside its model, and return its cells of the summary."""
    recipe, options = job.recipe, job.recipe.options
    for extension in options.get("exports", ()):
        settings = recipe.chosen(*MODEL_FORMATS[f".{extension}"].options, prefix="export.")
        write_model(model, folder / f"model.{extension}", **settings)
    notes, peaks = model.notes, dict[str, float]()
    if any(key.startswith("scan.") for key in options):
        notes = _scan(recipe, model, folder)
    if "simulate.dt" in options:
        result, peaks = _run(job, model, voltages)
        notes += result.notes
        physical = options.get("simulate.physical", False)
        for extension in options.get("simulate.exports", ("csv",)):
            write_waveforms(result, folder / f"waveforms.{extension}", physical=physical)
    return peaks | {
        "nodes": len(model.network.nodes),
        "edges": len(model.network.ends),
        "ports": len(model.network.port_index),
        "order": model.order,
        "truncation_error": float(model.error) if isinstance(model, TruncatedModel) else None,
        "notes": " | ".join(note_lines(notes)),
    }


def _port_lists(recipe: Recipe, network: Network, *names: str, prefix: str) -> dict[str, Any]:
    """Return the options that name ports; a word such as "all" stays."""
    return {
        name: words
        if isinstance(words, str)
        else port_ranges(network, typed_labels(network, words))
        for name, words in recipe.chosen(*names, prefix=prefix).items()
    }


def _scan(recipe: Recipe, model: ReducedModel, folder: Path) -> tuple[Note, ...]:
    settings = recipe.chosen("band", "sequence", "frequencies", prefix="scan.")
    settings |= _port_lists(recipe, model.network, "ports", "open_ports", prefix="scan.")
    if settings.get("sequence") == ["none"]:
        settings["sequence"] = None
    found = scan(model, **settings)
    write_curves(found, folder / "scan.csv")
    write_resonances(found, folder / "resonances.csv")
    return found.notes


def _run(
    job: BatchJob, model: ReducedModel, voltages: InputCopy | None
) -> tuple[Result, dict[str, float]]:
    """Simulate, and find the peaks."""
    recipe, network = job.recipe, model.network
    settings = recipe.chosen(*_SIMULATION, prefix="simulate.")
    settings |= _port_lists(recipe, network, "ports", "current_ports", prefix="simulate.")
    written = recipe.chosen("fault", "trip", "close", prefix="simulate.")
    if written.get("fault"):
        written["fault"] = [fault_at_bus(text, job.fault_bus) for text in written["fault"]]
        settings["record"] = [*settings.get("record", ()), "fault_currents"]
    drive, events = _drive(recipe, voltages, network), events_of(network, **written)
    result = simulate(model, drive, threads=1, events=events, **settings)
    fed = recorded_current_ports(model, settings.get("current_ports"), result.ports)
    peaks = peaks_of(result, fed)
    if result.faults:
        with suppress(SparseKronError):  # The case states no base voltage.
            peaks["peak_fault_ka"] = float(np.abs(result.fault_currents_ka).max())
    if "fault_currents" not in recipe.options.get("simulate.record", ()):
        result = replace(result, fault_currents=None)  # They were for the summary alone.
    return result, peaks


def _drive(recipe: Recipe, voltages: InputCopy | None, network: Network) -> Voltages:
    options = recipe.options
    own: Samples | Step | Sinusoid | None = None
    if voltages:
        with as_file(voltages) as path:
            own = Samples.from_csv(path, network)
    elif "simulate.step" in options:
        own = Step(typed_values(network, options["simulate.step"]))
    elif wave := recipe.chosen(*_SINUSOID, prefix="simulate.sinusoid."):
        by_port = wave.keys() & {"amplitude", "phase_deg"}
        own = cosines(network, **wave | {key: typed_values(network, wave[key]) for key in by_port})
    elif network.grid is None:
        raise SparseKronError(
            "An edge list has no power flow. Drive it with simulate.sinusoid, simulate.step or "
            "simulate.voltages."
        )
    power_flow, harmonics = options.get("simulate.power_flow"), options.get("simulate.harmonic")
    return added_drive(network, own, bool(power_flow), harmonics or ()) or PowerFlow()
