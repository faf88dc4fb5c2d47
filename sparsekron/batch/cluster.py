"""Reach a Dask cluster: an existing one, or one of our own on the loopback interface."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from ..base import SparseKronError
from .worker import LOOPBACK

_FAILED_STARTS = 3
_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"),
)
_CLIENT_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1TB"}
_LOCAL_SETTINGS = {
    # Report each death at once: Dask's own retries would kill more workers with the same job.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
}


class ClusterLostError(SparseKronError):
    """The cluster can take no more work."""


@dataclass(frozen=True)
class Cluster:
    """A client, and what to call now and then to keep its workers alive."""

    client: Any
    keep_alive: Callable[[], None]


@contextmanager
def existing_cluster(address: str) -> Iterator[Cluster]:
    """Connect to a scheduler, and leave it running afterwards."""
    with dask.config.set(_CLIENT_SETTINGS):
        try:
            client: Any = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise SparseKronError(
                f"Cannot reach a Dask scheduler at {address!r} ({error}). Check the address, which "
                "looks like tcp://HOST:8786, or leave it out to use this machine."
            ) from None
        with client:
            yield Cluster(client, lambda: None)


@contextmanager
def local_cluster(workers: int | None, jobs: int) -> Iterator[Cluster]:
    """Start a scheduler in this process, and workers that end when this process does."""
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="sparsekron-", ignore_cleanup_errors=True)
        )
        settings = {**_CLIENT_SETTINGS, **_LOCAL_SETTINGS, "temporary-directory": scratch}
        stack.enter_context(dask.config.set(settings))
        # Without a dashboard the scheduler still opens an HTTP port, by default on all interfaces.
        scheduler: Any = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(scheduler)
        processes = _Processes(scheduler.scheduler_address, scratch)
        stack.callback(processes.stop)
        processes.start(min(workers or CPU_COUNT, jobs))
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        yield Cluster(client, processes.replace_dead)


class _Processes:
    """Local workers.

    Dask's nannies start theirs with `multiprocessing`, which runs the user's script again in each
    unless it guards against that. These are plain subprocesses.
    """

    def __init__(self, address: str, scratch: str) -> None:
        self._command = [sys.executable, "-P", "-m", f"{__package__}.worker", address, scratch]
        self._log = Path(scratch, "workers.log")
        self._running: list[subprocess.Popen[bytes]] = []
        self._failures = 0

    def start(self, count: int) -> None:
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            with open(self._log, "ab") as log:
                for _ in range(count):
                    process = subprocess.Popen(
                        self._command,
                        stdin=subprocess.PIPE,
                        stdout=log,
                        stderr=log,
                        env=environment,
                        start_new_session=True,  # Ctrl-C is for the run, which then stops them.
                    )
                    self._running.append(process)
        except OSError as error:
            raise ClusterLostError(f"Cannot start a worker: {error}. Use fewer workers.") from None

    def replace_dead(self) -> None:
        for process in [process for process in self._running if process.poll() is not None]:
            self._running.remove(process)
            process.communicate()
            # Status 1 is an exception outside any job, so a new worker is likely to meet it too.
            self._failures += process.returncode == 1 and os.name == "posix"
            if self._failures < _FAILED_STARTS:
                self.start(1)
        if not self._running:
            last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise ClusterLostError(
                f"The local workers do not start ({last}). With workers=0 (--workers 0) the jobs "
                "run without them."
            )

    def stop(self) -> None:
        for process in self._running:
            process.kill()
        for process in self._running:
            process.communicate()
