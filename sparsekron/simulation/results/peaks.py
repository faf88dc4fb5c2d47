"""The figures that sum up a run, on the command line and in a batch."""

from collections.abc import Hashable, Iterable, Sequence

from ...reduction import ReducedModel
from ..system import fed_ports
from .result import Result


def recorded_current_ports(
    model: ReducedModel, current_ports: Iterable[Hashable] | None, recorded: Sequence[Hashable]
) -> list[Hashable]:
    """List the `recorded` ports at which the voltage is a run's answer."""
    fed = dict(zip(model.ports, fed_ports(model, current_ports), strict=True))
    return [port for port in recorded if fed[port]]


def peaks_of(result: Result, current_ports: Iterable[Hashable]) -> dict[str, float]:
    """Return the largest port current, voltage at `current_ports`, and fault current, if any."""
    fed, voltages = set(current_ports), result.voltages
    columns = [at for at, port in enumerate(result.ports) if port in fed]
    arrays = {
        "peak_current": result.currents,
        "peak_voltage": None if voltages is None else voltages[..., columns],
        "peak_fault_current": result.fault_currents,
    }
    return {
        name: float(max(values.max(), -values.min()))
        for name, values in arrays.items()
        if values is not None and values.size
    }
