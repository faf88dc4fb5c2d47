"""Have the engine read a script in a process and a folder of its own."""

import marshal
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ....base import SparseKronError
from . import limits
from .feeder import Feeder, make_feeder

_PATH = "import sys, runpy; sys.path[:] = sys.argv[3:]"
_START = f"{_PATH}; runpy.run_module('{__package__}.child', run_name='__main__')"


def read_dss(path: Path, frequency: float | None) -> Feeder:
    """Read and solve an OpenDSS script."""
    return make_feeder(run_script(path), frequency, str(path))


def run_script(path: Path, *, settings: bool = False) -> dict[str, Any]:
    """Return the record of the feeder that a script makes: see `child.record`."""
    if not _has_engine():
        raise SparseKronError(
            f"Reading {path} needs the OpenDSS engine, dss-python, which is the extra opendss: "
            "pip install 'sparsekron[opendss]'."
        )
    search = [str(Path(__file__).parents[4]), *(os.path.abspath(at) for at in sys.path if at)]
    arguments = [str(path.absolute()), str(settings), *search]
    command = [sys.executable, "-I", "-S", "-B", "-c", _START, *arguments]
    # The engine takes its default frequency, and leave to run commands, from such variables.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("DSS_")}
    try:
        with tempfile.TemporaryDirectory(prefix="sparsekron-") as name:
            with subprocess.Popen(
                command,
                cwd=name,
                env=environment | {"HOME": name},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            ) as child:
                try:
                    _wait(child, Path(name), path)
                finally:
                    child.kill()
            record: dict[str, Any] = marshal.loads(Path(name, limits.OUTCOME).read_bytes())
    except OSError as error:
        raise SparseKronError(f"Cannot run OpenDSS on {path}: {error}.") from None
    if "error" in record:
        raise SparseKronError(record["error"])
    return record


def _has_engine() -> bool:
    try:
        return all(find_spec(name) for name in ("dss", "dss_python_backend"))
    except ImportError:
        return False


def _wait(child: "subprocess.Popen[bytes]", folder: Path, path: Path) -> None:
    """Wait until the child ends well; raise if it crashes, or stays too long at one command."""
    start = moved = time.monotonic()
    place = str(path)
    while True:
        try:
            printed = child.communicate(timeout=min(1, limits.COMMAND_SECONDS))[0]
            break
        except subprocess.TimeoutExpired:
            now, last, place = time.monotonic(), place, _place(folder, path)
            moved = moved if place == last else now
            if now - moved > limits.COMMAND_SECONDS or now - start > limits.TOTAL_SECONDS:
                raise SparseKronError(
                    f"{place}: OpenDSS was stopped at the time limit, which is "
                    f"{limits.COMMAND_SECONDS} s for a command and {limits.TOTAL_SECONDS} s for a "
                    "case. Check that the script ends in OpenDSS itself."
                ) from None
    if child.returncode or not (folder / limits.OUTCOME).exists():
        said = printed.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise SparseKronError(
            f"{_place(folder, path)}: OpenDSS crashed ({said or f'status {child.returncode}'}). "
            "Look for a count or a size there that does not fit the element's data."
        )


def _place(folder: Path, path: Path) -> str:
    progress = folder / limits.PROGRESS
    written = progress.read_bytes() if progress.exists() else b""
    return written.partition(b"\n")[0].decode(errors="replace") or str(path)
