"""Atomic writing: a file is whole under its name, or not there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from .errors import SparseKronError

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse an output path that cannot be written, before any work is spent on it."""
    target = Path(path)
    if os.path.isdir(target):
        raise SparseKronError(f"Cannot write {target}: it is a folder. Give a file name.")
    if not os.path.isdir(target.parent):
        raise SparseKronError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    return target


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds.

    The scratch name is hidden and ends in ``.part``, so what a kill leaves never looks whole.
    Writers that guess a format from the name must therefore be told the format.
    """
    target = check_writable(path)
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        with open(scratch, "rb+") as stream:
            os.fsync(stream.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise SparseKronError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
