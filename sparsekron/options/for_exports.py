"""The options of a model's file, and the function that writes it."""

from pathlib import Path
from typing import TYPE_CHECKING

from .declaration import SWITCH, Option, Settings, given
from .value_types import BAND, choice

if TYPE_CHECKING:
    from ..reduction import ReducedModel

EXPORT = (
    Option("export.physical", SWITCH, "Write a grid in volts and amperes."),
    Option("export.frame", choice("abc dq"), "The frame of a .mat or .mtx file."),
    Option("export.band", BAND, "The frequencies of a Touchstone file."),
)


def export_model(model: "ReducedModel", path: Path, settings: Settings) -> list[Path]:
    """Write a model with those of the options that its format takes, and return the files."""
    from ..export import MODEL_FORMATS, write_model

    taken = MODEL_FORMATS[path.suffix.lower()].options
    return write_model(model, path, **given(settings, (x for x in EXPORT if x.name in taken)))
