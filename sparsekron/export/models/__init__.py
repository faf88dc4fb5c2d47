"""Writers of models. A new format is one function, and one line in `MODEL_FORMATS`."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ...base import PathLike, SparseKronError, check_choice, check_writable
from ...reduction import ReducedModel, check_model
from ..output_files import files_of, format_of
from ..state_space.reference_frames import FRAMES
from .matrices import write_mat, write_mtx
from .pandapower_net import write_net
from .pole_residue import write_poles
from .spice import write_spice
from .touchstone import write_touchstone


class _ModelFormat(NamedTuple):
    """A function ``write(model, path, **options)``, and the options that it takes."""

    write: Callable[..., object]
    options: tuple[str, ...]


class _ModelFormats(dict[str, _ModelFormat]):
    """Formats by extension. Touchstone's ``.ts`` also answers to ``.s1p``, ``.s2p`` and so on."""

    def __contains__(self, suffix: object) -> bool:
        return super().__contains__(suffix) or bool(re.fullmatch(r"\.s\d+p", str(suffix)))

    def __missing__(self, suffix: str) -> _ModelFormat:
        if suffix not in self:
            raise KeyError(suffix)
        return self[".ts"]

    def taking(self, option: str) -> list[str]:
        """List the extensions of the formats that take an option, such as ``"frame"``."""
        return [suffix for suffix, kind in self.items() if option in kind.options]


MODEL_FORMATS = _ModelFormats(
    {
        ".cir": _ModelFormat(write_spice, ("physical",)),
        ".mat": _ModelFormat(write_mat, ("physical", "frame")),
        ".mtx": _ModelFormat(write_mtx, ("physical", "frame")),
        ".json": _ModelFormat(write_net, ("physical",)),
        ".npz": _ModelFormat(lambda model, path: model.save(path), ()),
        ".poles": _ModelFormat(write_poles, ("physical",)),
        ".ts": _ModelFormat(write_touchstone, ("physical", "band")),
    }
)


def write_model(
    model: ReducedModel,
    path: PathLike,
    *,
    physical: bool = False,
    frame: str = "abc",
    band: tuple[float, float] | None = None,
) -> list[Path]:
    """Write a model atomically, and return the files written.

    Args:
        model: The model.
        path: Its extension picks the format: ``.cir`` (a SPICE subcircuit), ``.mat`` (MATLAB),
            ``.mtx`` (Matrix Market), ``.poles`` (poles and residues), ``.sNp`` for N ports or
            ``.ts`` (Touchstone), ``.json`` (a pandapower net) or ``.npz``.
        physical: Write a grid in volts and amperes rather than per unit.
        frame: For ``.mat`` and ``.mtx``: ``"abc"``, or ``"dq"`` as in `to_control`.
        band: For Touchstone: the lowest and highest frequency (Hz). The default is a truncated
            model's own band, or else that of `truncate`.
    """
    check_model(model)
    check_choice("frame", frame, FRAMES)
    suffix = format_of(path, MODEL_FORMATS)
    write, taken = MODEL_FORMATS[suffix]
    options = {"physical": bool(physical), "frame": frame, "band": band}
    given = {"physical": physical, "frame": frame != "abc", "band": band is not None}
    for name in options:
        if given[name] and name not in taken:
            takers = ", ".join(MODEL_FORMATS.taking(name))
            raise SparseKronError(
                f"Cannot write {path}: {name}= does not apply to {suffix}. Leave it out, or write "
                f"{takers.replace('.ts', '.sNp')}."
            )
    write(model, check_writable(path), **{name: options[name] for name in taken})
    return files_of(path)
