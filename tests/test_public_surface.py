"""Programs written against a release keep working, and its help can be read."""

import inspect
import json
from pathlib import Path

import pytest
from surface import has_signature, public_objects, surface

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module", params=["018979b", "a85ac19"])
def release(request):
    return json.loads((FIXTURES / f"surface_{request.param}.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def test_released_names_keep_their_arguments_and_defaults(release, today):
    for name, released in release["names"].items():
        now = today["names"][name]
        assert [p for p in now if p in released] == released, name
        positional = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        required = [p[0] for p in now if p not in released and p[2] is None and "VAR" not in p[1]]
        assert not required, name


def test_released_flags_keep_their_defaults(release, today):
    unset = {"None", "()"}  # An option that may be repeated has the empty default.
    for flag, default in release["flags"].items():
        assert today["flags"][flag] == default or {default, today["flags"][flag]} <= unset, flag


def test_help_shows_types_by_their_short_names():
    for name, value in public_objects().items():
        if has_signature(value):
            for parameter in inspect.signature(value).parameters.values():
                assert len(str(parameter)) < 100, name
                assert "numpy" not in str(parameter), name
