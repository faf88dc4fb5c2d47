"""The rules on which options go together. They are checked before a case is read."""

from collections.abc import Iterator

from ..base import SparseKronError
from .declaration import Settings, in_table
from .for_models import AREA, MODEL
from .for_runs import DRIVES, SIMULATION

_OPTIONS = {option.key: option for option in (*AREA, *MODEL, *SIMULATION)}


def conflicts(settings: Settings, *, as_flags: bool = False) -> Iterator[str]:
    """Yield what is wrong with settings that are each valid alone, or are None.

    The messages name the options by their job keys, or else `as_flags`.
    """
    from ..reduction import check_target

    def name(key: str) -> str:
        return _OPTIONS[key].flag if as_flags and key in _OPTIONS else key

    for key, option in _OPTIONS.items():
        if key in settings and option.needs and option.needs not in settings:
            yield f"{name(key)} needs {name(option.needs)}, so give {name(option.needs)} too."
    drives = {
        table: key
        for table in DRIVES
        for key in reversed(_OPTIONS)
        if key in settings and in_table(key, table)
    }
    if len(drives) > 1:
        names = " and ".join(map(name, drives.values()))
        yield f"{names} each drive the ports. Give one drive."
    if "area" in settings:
        for key in sorted(settings.keys() & {x.key for x in MODEL} - {x.key for x in AREA}):
            yield f"{key} does not apply to the equivalent of an area. Remove it, or make it false."
        if "keep" in settings and not settings.get("join"):
            yield f"{name('keep')} names buses of the area's own circuit; give {name('join')} too."
    try:
        if settings.get("tol"):
            check_target(settings["tol"])
    except SparseKronError as error:
        yield str(error)
