"""A script's objects by their settings: what they refer to, and how to spell them again."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .....base import SparseKronError
from ....options import Element
from ..child.syntax import parameters, quoted

Pairs = list[tuple[str, Any]]
"""Properties and their values, in the order in which they are to be set."""

CONTROLS = {
    "regcontrol": (),
    "capcontrol": (),
    "invcontrol": ("pvsystem", "storage"),
    "expcontrol": ("pvsystem",),
    "storagecontroller": ("storage",),
    "gendispatcher": ("generator",),
    "upfccontrol": ("upfc",),
    "espvlcontrol": ("pvsystem", "storage"),
}
"""Controls that act in a power flow, each with the classes that it moves unless it has a list."""
_NAMING = {
    **dict.fromkeys(("element", "monitoredobj", "switchedobj"), ()),
    "transformer": ("transformer", "autotrans"),
    "capacitor": ("capacitor",),
}
_LISTS = ("derlist", "pvsystemlist", "storagelist", "elementlist", "genlist", "upfclist")
_BUSES = ("bus", "vbus", "monbus")
_PLAIN = re.compile(r"[\w.%+-]+")
_LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{14,}(?:[eE][-+]?\d+)?(?![\w.])")


class Settings(NamedTuple):
    """What makes an object again, and the present values of its main properties."""

    given: Pairs
    values: Mapping[str, str]

    def number(self, name: str) -> float:
        """Return one of the values."""
        return float(self.values[name])


def objects_of(record: Mapping[str, Any]) -> dict[Element, Settings]:
    """Return the settings of every object in a record, in the script's order within each class."""
    return {
        (table, name): Settings(*settings)
        for table, own in record["settings"]["objects"].items()
        for name, settings in own.items()
    }


def words(value: str) -> list[str]:
    """Split an array into its items."""
    return [
        each.value.lower()
        for each in parameters(value.strip().removeprefix("[").removesuffix("]").strip())
    ]


def watched(owner: Element, objects: Mapping[Element, Settings]) -> tuple[list[Element], list[str]]:
    """Return the elements and the buses that a control, a meter or a fuse moves or watches."""
    given, moved = dict(objects[owner].given), CONTROLS.get(owner[0], ())

    def element(word: str, tables: Iterable[str]) -> Element:
        table, _, name = word.lower().partition(".")
        return next(
            ((x, word.lower()) for x in tables if (x, word.lower()) in objects), (table, name)
        )

    named = [element(given[key], tables) for key, tables in _NAMING.items() if given.get(key)]
    listed = [element(word, moved) for key in _LISTS for word in words(given.get(key, ""))]
    if moved and not listed:
        listed = [each for each in objects if each[0] in moved]
    buses = [word.partition(".")[0] for key in _BUSES for word in words(given.get(key, ""))]
    return named + listed, buses


def token(value: Any) -> str:
    """Spell a number, a list of numbers or a name so that the engine reads just that."""
    if isinstance(value, float):
        return f"{value + 0:.12g}"
    if isinstance(value, list):
        return f"[{' '.join(f'{number:.8g}' for number in value)}]"
    text = str(value)
    if not text.isprintable():
        raise SparseKronError(f"{text!r} has a control character in it. Give it a plainer name.")
    if text.startswith("[") and text.endswith("]"):
        text = _LONG_NUMBER.sub(lambda found: f"{float(found[0]):.15g}", text[1:-1].strip(" ,"))
        return f"[{text}]" if "]" not in text else quoted(text)
    return text if _PLAIN.fullmatch(text) else quoted(text)


def command(verb: str, element: Element, pairs: Pairs) -> str:
    """Spell a command on an object. The engine would stop at an empty value, so none is given."""
    settings = (f"{name}={token(value)}" for name, value in pairs if value not in ("", "[]"))
    return " ".join([verb, token(f"{element[0].capitalize()}.{element[1]}"), *settings])
