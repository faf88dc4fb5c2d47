"""Keep what comes of pandapower's named grids on disk, so that a later run need not import it.

An entry is an ``.npz`` file of plain arrays and a JSON outline. It is only ever a short cut: one
that cannot be written or read is passed over.
"""

import dataclasses
import hashlib
import json
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .....base import Array, SparseKronError, __version__, atomic

VARIABLE = "SPARSEKRON_CACHE"
ENTRY_LIMIT = 100
_PACKAGE = __name__.partition(".")[0]
_T = TypeVar("_T")


def cached(name: str, make: Callable[[], _T], worth_keeping: Callable[[_T], bool] = bool) -> _T:
    """Return the value kept under `name`, or else make it, and keep it if it is worth that."""
    try:
        folder = cache_folder()
        key = hashlib.sha256(f"{name} {_fingerprint()}".encode()).hexdigest()[:32]
    except (ImportError, OSError, RuntimeError):  # No home folder, or no versions to go by.
        folder = None
    if folder is None:
        return make()
    path = folder / f"{key}.npz"
    with suppress(Exception):  # Damage shows as errors of many types; checksums catch the rest.
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            found: _T = _unpacked(json.loads(arrays["outline"].tobytes()), arrays)
        return found
    value = make()
    if worth_keeping(value):
        with suppress(OSError, SparseKronError, TypeError):
            _keep(value, path)
    return value


def cache_folder() -> Path | None:
    """Return the folder of the entries, or None if the cache is switched off."""
    if setting := os.environ.get(VARIABLE):
        return None if setting.lower() in ("off", "0") else Path(setting).expanduser() / "grids"
    usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}.get(sys.platform, ".cache")
    stated = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    return Path(stated or Path.home() / usual) / _PACKAGE / "grids"


@cache
def _fingerprint() -> str:
    """Sum up all that decides an entry: the libraries' versions, and the code that converts."""
    versions = [metadata.version(name) for name in ("pandapower", "pandas", "numpy", "scipy")]
    digest = hashlib.sha256(" ".join([__version__, *versions]).encode())
    root = Path(__file__).parents[4]
    for layer in ("base", "circuit", "grids"):
        for source in sorted((root / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _keep(value: Any, path: Path) -> None:
    arrays: dict[str, Any] = {}
    outline = json.dumps(_packed(value, arrays)).encode()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with atomic(path) as scratch, open(scratch, "wb") as stream:
        np.savez_compressed(stream, outline=np.frombuffer(outline, np.uint8), **arrays)
    entries = [old for old in path.parent.iterdir() if re.fullmatch(r"[0-9a-f]{32}\.npz", old.name)]
    for old in sorted(entries, key=os.path.getmtime)[:-ENTRY_LIMIT]:
        old.unlink()


def _fields(kind: type) -> tuple[str, ...]:
    """Return the fields of one of this package's records, which are all that an entry may hold."""
    if kind.__module__.partition(".")[0] == _PACKAGE:
        if dataclasses.is_dataclass(kind):
            return tuple(field.name for field in dataclasses.fields(kind))
        if issubclass(kind, tuple):
            return tuple(getattr(kind, "_fields", ()))
    raise TypeError(f"a {kind.__name__} is not plain data")


def _packed(value: Any, arrays: dict[str, Array]) -> Any:
    """Return the outline of a value, and move its arrays to `arrays`."""
    kind = type(value)
    if value is None or isinstance(value, int | float | str):
        return value
    if kind is tuple:
        return [_packed(item, arrays) for item in value]
    if kind is np.ndarray and not value.dtype.hasobject:
        arrays[name := str(len(arrays))] = value
        return {"array": name}
    if kind is dict:
        return {"items": _packed(tuple(value.items()), arrays)}
    values = tuple(getattr(value, name) for name in _fields(kind))
    return {"record": [kind.__module__, kind.__name__], "values": _packed(values, arrays)}


def _unpacked(outline: Any, arrays: Any) -> Any:
    if isinstance(outline, list):
        return tuple(_unpacked(item, arrays) for item in outline)
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]]
    if "items" in outline:
        return dict(_unpacked(outline["items"], arrays))
    module, name = outline["record"]
    if not module.startswith((f"{_PACKAGE}.base.", f"{_PACKAGE}.grids.")):
        raise TypeError(f"{module} holds no part of a grid")
    kind = getattr(import_module(module), name)
    return kind(**dict(zip(_fields(kind), _unpacked(outline["values"], arrays), strict=True)))
