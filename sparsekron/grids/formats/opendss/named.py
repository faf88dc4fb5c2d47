"""The feeders that go by name: solved records, kept as JSON, so that they need no engine."""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from .feeder import Feeder, make_feeder


def named_feeder(name: str, frequency: float | None) -> Feeder:
    """Return the feeder that is stored under a name."""
    stored = files(__package__).joinpath("data", f"{name}.json").read_text(encoding="utf-8")
    return make_feeder(json.loads(stored), frequency, name)


def feeder_text(record: dict[str, Any], credit: str) -> str:
    """Spell a record as JSON, with a line for each field and each group. NaN is null."""

    def spelled(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: spelled(name, item) for name, item in value.items()}
        if not isinstance(value, bytes):
            return value
        numbers = np.frombuffer(value, np.int32 if key == "nodes" else float).tolist()
        return [None if x != x else int(x) if x % 1 == 0 else x for x in numbers]

    def line(key: str, value: Any) -> str:
        return json.dumps(spelled(key, value), separators=(",", ":"), allow_nan=False)

    fields = {key: line(key, value) for key, value in record.items() if key != "groups"}
    groups = ",\n".join(line("", group) for group in record["groups"])
    fields = {"credit": json.dumps(credit), **fields, "groups": f"[\n{groups}\n]"}
    return "{\n" + ",\n".join(f'"{key}":{value}' for key, value in fields.items()) + "\n}\n"
