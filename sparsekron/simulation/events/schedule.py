"""A run's events, checked against its model and turned into orders for its breakers."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...base import BoolArray, IntArray, Note, SparseKronError, TooLargeError, raise_faults
from ...reduction import ReducedModel
from .breakers import Arm, Breakers, Gap
from .fault_arms import FaultSites
from .kinds import Close, Event, Fault, Trip
from .limits import check_places
from .switchgear import Pole, Switchgear, Target, target_of

MOST_EVENTS, MOST_FAULTS = 10_000, 1_000
"""The limits of one run. Every event factors the circuit again, and every fault enlarges it."""
_MOST_COMPLAINTS = 10
_T = TypeVar("_T")


class Order(NamedTuple):
    """Close some breakers, or open each at its current's next zero."""

    time: float
    breakers: IntArray
    close: bool
    names: list[str]
    """For each breaker, as in `Pole`."""


class Schedule(NamedTuple):
    """A run's events, checked."""

    breakers: Breakers
    closed: BoolArray
    """At the start."""
    orders: list[Order]
    """By time."""
    notes: tuple[Note, ...]


_NO_EVENTS = Schedule(Breakers(), np.zeros(0, bool), [], ())


def nominal_omega(model: ReducedModel, dt: float) -> float:
    """Return the angular frequency at which impedances are compared, also where none is stated."""
    return 2 * np.pi * (model.network.frequency or 0.01 / dt)


def schedule_of(
    model: ReducedModel,
    events: Iterable[Event] | Event,
    by_current: BoolArray,
    end: float,
    dt: float,
) -> Schedule:
    """Check events against a model, the ports that are driven `by_current`, and the run's `end`."""
    if not (events := _listed(events)):
        return _NO_EVENTS
    times = [event.start if isinstance(event, Fault) else event.time for event in events]
    late = dict.fromkeys(time for time in times if time > end + 1e-6 * dt)
    complaints = [f"{time:g} s is outside the run, which ends at {end:g} s." for time in late]
    del complaints[_MOST_COMPLAINTS:]

    def checked(find: Callable[..., _T], *arguments: Any) -> _T | None:
        try:
            return find(*arguments) if len(complaints) < _MOST_COMPLAINTS else None
        except SparseKronError as error:
            complaints.append(str(error))
            return None

    operations = [
        (target, event)
        for event in sorted((e for e in events if not isinstance(e, Fault)), key=lambda e: e.time)
        if (target := checked(target_of, model.network, event.element))
    ]
    gear = Switchgear(model.network, operations)
    distinct = dict.fromkeys((target, event.phases) for target, event in operations)
    poles = {key: found for key in distinct if (found := checked(gear.poles, *key))}
    sites = FaultSites(gear.network, by_current, nominal_omega(model, dt))
    faults = [(e, checked(sites.arms, e) or []) for e in events if isinstance(e, Fault)]
    raise_faults("events", complaints)

    normally_open = {pole.gap: pole.normally_open for own, _ in poles.values() for pole in own}
    arms = tuple(arm for _, own in faults for arm in own)
    breakers = Breakers(tuple(normally_open), arms, gear.standby)
    check_places(model, gear.network, breakers)
    moves = [(event, poles[target, event.phases][1]) for target, event in operations]
    orders, closed = _operation_orders(moves, normally_open)
    notes = [note for target in _closed_first(operations) for note in gear.closing_notes(target)]
    for fault, own in faults:
        nodes = tuple(gear.network.nodes[arm.tail] for arm in own)
        orders += _fault_orders(fault, own, len(closed), nodes)
        closed += [False] * len(own)
        if not fault.resistance:
            message = f"gave a fault of no resistance {own[0].resistance:.2g}"
            notes.append(Note("fault_resistance", message, "node", nodes))
    orders.sort(key=lambda order: order.time)
    return Schedule(breakers, np.array(closed, bool), orders, tuple(dict.fromkeys(notes)))


def _listed(events: Iterable[Event] | Event) -> list[Event]:
    several = isinstance(events, Iterable) and not isinstance(events, str)
    found: list[Any] = list(islice(events, MOST_EVENTS + 1)) if several else [events]  # type: ignore[arg-type]
    if odd := [event for event in found if not isinstance(event, Event)]:
        raise SparseKronError(f"events must be a list of Fault, Trip and Close, not of {odd[0]!r}.")
    if len(found) > MOST_EVENTS or sum(isinstance(event, Fault) for event in found) > MOST_FAULTS:
        raise TooLargeError(
            f"events: a run takes at most {MOST_EVENTS:,} events, of which {MOST_FAULTS:,} may be "
            "faults. To try faults one at a time, give each a run of its own, as a batch job does."
        )
    return found


def _operation_orders(
    moves: list[tuple[Trip | Close, list[Pole]]], normally_open: dict[Gap, bool]
) -> tuple[list[Order], list[bool]]:
    """Return the orders of trips and closings, which come by time, and which gaps start closed.

    A gap starts as the case has it, unless its first order closes poles that are all closed: none
    is normally open, and none has been tripped.
    """
    number, orders = {gap: at for at, gap in enumerate(normally_open)}, []
    starts_open: dict[Gap, bool] = {}
    opened = {gap for gap, off in normally_open.items() if off}
    for event, poles in moves:
        places = np.array([number[pole.gap] for pole in poles], np.int64)
        closes = isinstance(event, Close)
        orders.append(Order(event.time, places, closes, [pole.name for pole in poles]))
        gaps = {pole.gap for pole in poles}
        if not closes:
            opened |= gaps
        for gap in gaps:
            starts_open.setdefault(gap, opened.isdisjoint(gaps))
    return orders, [not (off or starts_open.get(gap)) for gap, off in normally_open.items()]


def _closed_first(operations: list[tuple[Target, Trip | Close]]) -> list[Target]:
    """List the elements whose first event closes them."""
    first = {target[:2]: (target, event) for target, event in reversed(operations)}
    return [target for target, event in first.values() if isinstance(event, Close)]


def _fault_orders(fault: Fault, arms: list[Arm], first: int, nodes: tuple[Any, ...]) -> list[Order]:
    places, names = first + np.arange(len(arms)), [f"fault at {node}" for node in nodes]
    clearing = [] if fault.end is None else [Order(fault.end, places, False, names)]
    return [Order(fault.start, places, True, names), *clearing]
