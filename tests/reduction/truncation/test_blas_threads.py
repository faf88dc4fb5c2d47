"""Truncation holds BLAS to one thread, and always gives the user's settings back."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sparsekron as sk


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def truncate(progress):
    ladder = sk.Network([(0, 1), (1, 2), (1, 2), (1, 2)], [1, 2, 3, 4], 0.1, [0, 2])
    return sk.truncate(sk.reduce(ladder), tol=0.1, band=(1, 10), progress=progress)


@pytest.fixture
def users_setting():
    """Two threads for each BLAS, but for any that was built without threads."""
    truncate(None)  # This loads every BLAS.
    with threadpool_limits(2, user_api="blas"):
        assert 2 in threads()
        yield threadpool_info()


def test_one_thread_is_used_and_the_setting_comes_back(users_setting):
    seen = set()
    truncate(lambda *_: seen.update(threads()))
    assert seen == {1}
    assert threadpool_info() == users_setting


def test_the_setting_comes_back_after_an_error(users_setting):
    with pytest.raises(ZeroDivisionError):
        truncate(lambda *_: 1 / 0)
    assert threadpool_info() == users_setting


def test_the_first_of_two_overlapping_calls_may_end_first():
    """This needs its own process, since the tests' own limit keeps other threads from theirs."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, __file__], check=True, env=environment)


def overlap():
    truncate(None)  # This loads every BLAS.
    before, first_began, second_began, first_ended = threads(), Event(), Event(), Event()

    def first(*_):
        assert threads() == {1}
        first_began.set()
        assert second_began.wait(60)

    def second(*_):
        second_began.set()
        assert first_ended.wait(60)

    with ThreadPoolExecutor(2) as pool:
        earlier = pool.submit(truncate, first)
        assert first_began.wait(60)
        later = pool.submit(truncate, second)
        earlier.result()
        first_ended.set()
        later.result()
    assert threads() == before


if __name__ == "__main__":
    overlap()
