"""A local worker process: ``python -m sparsekron.batch.worker ADDRESS SCRATCH``.

It exits when its standard input closes, which happens however the parent process ends.
"""

import asyncio
import os
import shutil
import sys
import tempfile
import threading

LOOPBACK = "127.0.0.1"


def _follow_parent(scratch: str) -> None:
    while os.read(0, 1):
        pass
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(address: str, scratch: str) -> None:
    import dask.config
    from distributed import Worker

    dask.config.set(
        {"distributed.worker.profile.enabled": False, "distributed.worker.http.routes": []}
    )
    # With a memory limit a worker pauses, and never resumes if it has no data to spill to disk.
    worker = Worker(
        address,
        host=LOOPBACK,
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=scratch,
    )
    async with worker:
        await worker.finished()


def main(address: str, scratch: str) -> None:
    """Work for the scheduler at `address`, keeping every temporary file under `scratch`."""
    threading.Thread(target=_follow_parent, args=(scratch,), daemon=True).start()
    tempfile.tempdir = scratch
    asyncio.run(_serve(address, scratch))
    os._exit(0)  # A job that is still running would hold up an orderly exit.


if __name__ == "__main__":
    main(*sys.argv[1:])
