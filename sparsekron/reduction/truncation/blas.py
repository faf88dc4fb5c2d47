"""Hold BLAS to one thread while a truncation runs.

Truncation makes thousands of calls on small matrices. The threads of each call wait for one
another, so when other programs keep the cores busy, one thread is several times as fast.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

from threadpoolctl import ThreadpoolController

_lock = Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, and restore the user's settings afterwards.

    The settings may belong to the whole process. So a call that finds the limit already in place
    leaves it alone: it must not take another call's limit for the user's own, and restore that.
    """
    limit = ExitStack()
    with _lock:
        libraries = ThreadpoolController().select(user_api="blas")
        if any(library["num_threads"] != 1 for library in libraries.info()):
            limit.enter_context(libraries.limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit.close()
