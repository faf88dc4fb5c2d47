"""Atomic writing: a file is whole under its name, or not there."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from .errors import SparseKronError
from .interrupts import orderly_termination

PathLike: TypeAlias = str | os.PathLike[str]
_REMEDIES = {
    errno.ENOSPC: " Make room on the disk, or write elsewhere.",
    errno.EDQUOT: " Make room under the quota, or write elsewhere.",
    errno.EFBIG: " Raise the limit on a file's size (ulimit -f), or write less.",
}


def same_file(one: PathLike, other: PathLike) -> bool:
    """Say whether two paths lead to one file, by any link or spelling; it need not exist yet."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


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
    Writers that guess a format from the name must therefore be told the format. SIGTERM waits
    until the scratch file is removed.
    """
    target = check_writable(path)
    stem = os.fsencode(target.name)[:200].decode(errors="ignore")  # File systems limit the bytes.
    scratch = target.with_name(f".{stem}.{secrets.token_hex(4)}.part")
    with orderly_termination():
        try:
            yield scratch
            with open(scratch, "rb+") as stream:
                os.fsync(stream.fileno())
            os.replace(scratch, target)
        except Exception as error:
            if (cause := _system_error(error)) is None:
                raise
            remedy = _REMEDIES.get(cause.errno or 0, "")
            raise SparseKronError(
                f"Cannot write {target}: {cause.strerror or cause}.{remedy}"
            ) from error
        finally:
            with suppress(OSError):
                scratch.unlink()


@contextmanager
def atomic_set(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a scratch path for each of `paths`, and replace all of the files or none.

    The files take their names one by one, so the old ones are kept until the last has its name.
    """
    old: dict[Path, Path] = {}
    begun: list[Path] = []
    with orderly_termination():
        try:
            with ExitStack() as stack:
                yield [stack.enter_context(atomic(path)) for path in reversed(paths)][::-1]
                for path in filter(os.path.lexists, paths):
                    old[path] = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
                    try:
                        os.link(path, old[path], follow_symlinks=False)
                    except (OSError, NotImplementedError):  # A file system without hard links.
                        shutil.copy2(path, old[path], follow_symlinks=False)
                begun += paths
        except BaseException:
            for path in begun:
                with suppress(OSError):
                    os.replace(old[path], path) if path in old else path.unlink()
            raise
        finally:
            for spare in old.values():
                with suppress(OSError):
                    spare.unlink()


def _system_error(error: BaseException) -> OSError | None:
    """Find a failed write, also behind the error that a library then raised in cleaning up."""
    if isinstance(error, OSError | SparseKronError):
        return error if isinstance(error, OSError) else None
    while error.__context__ is not None:
        error = error.__context__
        if isinstance(error, OSError) and error.errno in _REMEDIES:
            return error
    return None
