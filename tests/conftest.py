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


def failed_if_skipped_in_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return failed_if_skipped_in_ci((yield))


@pytest.fixture(scope="session")
def ngspice():
    """The path of ngspice."""
    return shutil.which("ngspice") or pytest.skip("ngspice is not installed")


@pytest.fixture(scope="session")
def cholmod():
    from sparsekron.base import linalg

    return linalg.cholmod() or pytest.skip("scikit-sparse is not installed")


@pytest.fixture(scope="session")
def case():
    """`read_case`, reading each grid once."""
    return functools.cache(sk.read_case)
