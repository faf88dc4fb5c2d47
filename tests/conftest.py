import functools
import os
import shutil

import pytest
from threadpoolctl import threadpool_limits

import sparsekron as sk


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """Each core has a worker of its own."""
    with threadpool_limits(1):
        yield


def skip_outside_ci(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def ngspice():
    """The path of ngspice."""
    return shutil.which("ngspice") or skip_outside_ci("ngspice is not installed")


@pytest.fixture(scope="session")
def cholmod():
    from sparsekron.base import linalg

    return linalg.cholmod() or skip_outside_ci("scikit-sparse is not installed")


@pytest.fixture(scope="session")
def case():
    """`read_case`, reading each grid once."""
    return functools.cache(sk.read_case)
