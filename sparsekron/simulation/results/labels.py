"""Names for the columns of a result, no two of them alike."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from ...circuit import GROUND, Network, bus_and_conductor


def unique_names(names: Iterable[str], longest: int | None = None) -> list[str]:
    """Cut names to `longest`, and number each repeat of one: "a", "a (2)", "a (3)"."""
    found = [name[:longest] for name in names]
    taken, times = set(found), dict.fromkeys(found, 0)
    for at, name in enumerate(found):
        times[name] += 1
        while times[name] > 1:
            number = f" ({times[name]})"
            found[at] = name[: longest and longest - len(number)] + number
            if found[at] not in taken:
                taken.add(found[at])
                break
            times[name] += 1
    return found


def edge_conductors(ends: tuple[Hashable, Hashable]) -> tuple[int, ...]:
    """Return the conductor that an edge is on, or the two of one bus that it joins, if any."""
    named = [pair for pair in map(bus_and_conductor, ends) if pair[1]]
    return tuple(conductor for bus, conductor in named if bus == named[0][0])


def edge_labels(network: Network, which: Sequence[int] | None = None) -> list[str]:
    """Name each edge, or all those of some elements, by its element, as "line 7".

    The edges of one element add their conductors, as in "line 7.2", or where those do not tell
    them apart their ends, as in "line shunt 7 at 12".
    """
    at = slice(None) if which is None else list(which)
    elements = zip(network.element_table[at].tolist(), network.element_id[at].tolist(), strict=True)
    names, all_ends = [f"{table} {number}" for table, number in elements], network.ends[at].tolist()
    edges_of = defaultdict(list)

    def label(node: int) -> Hashable:
        return GROUND if node < 0 else network.nodes[node]

    for edge, name in enumerate(names):
        edges_of[name].append(edge)
    for edges in edges_of.values():
        if len(edges) > 1:
            ends = [(label(all_ends[edge][0]), label(all_ends[edge][1])) for edge in edges]
            tails = ["".join(f".{number}" for number in edge_conductors(pair)) for pair in ends]
            if len(set(tails) - {""}) < len(edges):
                tails = [
                    " at " + "-".join(str(x) for x in pair if x is not GROUND) for pair in ends
                ]
            for edge, tail in zip(edges, tails, strict=True):
                names[edge] += tail
    return names
