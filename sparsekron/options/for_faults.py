"""The options of a study of fault levels, and the function that runs it."""

from typing import TYPE_CHECKING, Any

from ..base import seconds
from .declaration import Option, Settings, given
from .for_models import Progress
from .for_runs import DEFAULT_TIMES
from .notation import named_nodes, named_ports
from .value_types import LABELS, SOME_LABELS, TIME, choice, parse_number, positive

if TYPE_CHECKING:
    from ..reduction import ReducedModel

FAULTS = (
    Option("faults.t_end", TIME, "The last time; without --start, how long each fault lasts."),
    Option("faults.dt", TIME, "The step, such as 5e-5 or 50us."),
    Option("faults.nodes", SOME_LABELS, "The buses to fault, such as 1-5,9. [default: all]"),
    Option(
        "faults.kind",
        choice("three_phase line_ground line_line line_line_ground"),
        "The kind of fault.",
    ),
    Option(
        "faults.start",
        positive("TIME", seconds, zero=True),
        "When the faults strike. [default: each at its worst instant]",
    ),
    Option(
        "faults.resistance",
        positive("FLOAT", parse_number, zero=True),
        "That of a fault, in ohms or per unit. [default: 0]",
    ),
    Option("faults.current_ports", LABELS, "The ports that inject the power flow's current."),
)


def fault_study(
    model: "ReducedModel", settings: Settings, progress: Progress = None, threads: int | None = None
) -> Any:
    """Return the table of a model's fault levels."""
    from ..circuit import with_ranges
    from ..studies import fault_levels

    network = model.network
    arguments = named_ports(network, DEFAULT_TIMES | given(settings, FAULTS), "current_ports")
    if "nodes" in arguments:
        buses = [*network.nodes, *(network.grid.aliases if network.grid else ())]
        arguments["nodes"] = with_ranges("nodes", named_nodes(network, arguments["nodes"]), buses)
    return fault_levels(model, **arguments, threads=threads, progress=progress)
