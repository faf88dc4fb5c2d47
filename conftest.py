"""Keep the tests, and the programs that they start, out of the user's cache folder."""

import pytest


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARSEKRON_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
