"""How a job file names the elements to take out of service, and which of a case's they are."""

import re
from collections.abc import Iterable, Sequence

from ..base import SparseKronError, listing, suggestion
from ..grids import Element, Loaded, branch_elements

_ELEMENT = re.compile(r"\s*([A-Za-z]\w*)(?:\s+(-?[0-9]{1,18})|(?:\s+|\.)(\S+))?\s*")


def named_element(text: str) -> tuple[str, int | str | None] | None:
    """Read "line 7", "line sw1", "Line.650632" or a table alone; None for anything else."""
    found = _ELEMENT.fullmatch(text)
    if not found:
        return None
    return found[1].lower(), int(found[2]) if found[2] else found[3] and found[3].lower()


def _meant(table: str, wanted: int | str | None, branches: Sequence[Element]) -> list[Element]:
    """A feeder's names are text, even those that look like numbers, in any letter case."""
    rows = [pair for pair in branches if table in ("all", pair[0])]
    if wanted is None:
        return rows
    return [pair for pair in rows if str(pair[1]).lower() == str(wanted)] or [
        pair for pair in rows if str(pair[1]).lstrip("0") == str(wanted)
    ]


def own_spelling(outage: Element, case: Loaded) -> Element:
    """Return an element as the case names it. What is no branch is left for the case to find."""
    branches = [pair for pair in branch_elements(case) if pair[0] == outage[0]]
    return outage if outage in branches else next(iter(_meant(*outage, branches)), outage)


def swept_outages(
    named: Iterable[tuple[str, int | str | None]], case: Loaded, label: str
) -> list[Element | None]:
    """List the outages of a sweep; None is the intact case."""
    branches = branch_elements(case)
    chosen: list[Element | None] = []
    missing = []
    for table, wanted in named:
        if (table, wanted) == ("none", None):
            chosen.append(None)
        elif found := _meant(table, wanted, branches):
            chosen += found
        else:
            missing.append(table if wanted is None else f"{table} {wanted}")
    if missing:
        tables = sorted({table for table, _ in branches})
        hint = suggestion(missing[0], [*tables, "all", "none"]) * (" " not in missing[0])
        raise SparseKronError(
            f"sweep.outage: no branch in service in {label} is {listing(map(repr, missing))}. "
            f"Its tables of branches are {listing(tables)}.{hint}"
        )
    return list(dict.fromkeys(chosen))
