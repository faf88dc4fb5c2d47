"""What the declaration of an option holds, and how a function gets the values that were given."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from ..base import SparseKronError

Settings: TypeAlias = Mapping[str, Any]
"""The options that a user gave, by job key. The library has the defaults of the others."""

Reader: TypeAlias = Callable[[str, Any], Any]
"""Takes an option's name, for messages, and its value as text or as TOML has it. Returns the value.

A finished job is recognised by the values that its readers returned. So a new option leaves earlier
jobs alone, but changing the form of a reader's value makes every job that uses it run again.
"""


@dataclass(frozen=True)
class ValueType:
    """A kind of value, such as a time or a list of buses.

    Attributes:
        metavar: What stands for the value in the help, unless the help lists its `choices`.
        default: The choice that the help names as the default.
        repeats: A flag that is repeated adds to its list.
        splits: The command line splits the text at commas before `read` gets it.
    """

    read: Reader
    metavar: str | None = None
    choices: tuple[str | int, ...] = ()
    default: str = ""
    repeats: bool = False
    splits: bool = False


@dataclass(frozen=True)
class Option:
    """One option of the command line. Job files take it too, if its group is in `JOB_OPTIONS`.

    Attributes:
        key: Its key in a job file, with dots for tables: ``"simulate.t_end"``.
        flag: Its flag. By default that is the last part of the key: ``--t-end``.
        needs: The key of another option, without which this one is refused.
        unset: For a switch, the value that click reports when the flag is not given.
    """

    key: str
    type: ValueType
    help: str
    _: KW_ONLY
    flag: str = ""
    needs: str = ""
    unset: bool | None = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "flag", self.flag or "--" + self.name.replace("_", "-"))

    @property
    def name(self) -> str:
        """The keyword argument that it becomes."""
        return self.key.rpartition(".")[2]


def _read_switch(key: str, value: Any) -> bool:
    if type(value) is not bool:
        raise SparseKronError(f"{key} must be true or false, not {value!r}.")
    return value


SWITCH = ValueType(_read_switch)
"""A flag without a value, which is ``true`` in a job file."""


def given(settings: Settings, options: Iterable[Option]) -> dict[str, Any]:
    """Return those of some options that the user gave, as keyword arguments."""
    return {option.name: settings[option.key] for option in options if option.key in settings}


def in_table(key: str, table: str) -> bool:
    """Say whether a dotted key is `table`, or lies in it."""
    return key == table or key.startswith(table + ".")
