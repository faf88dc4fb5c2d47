"""Make the data of the feeders that go by name, from EPRI's OpenDSS models of them.

    python cases/make_feeders.py FOLDER

FOLDER is IEEETestCases, as OpenDSS ships it. It needs the extra "opendss".
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from sparsekron.base import atomic
from sparsekron.grids.formats import opendss

MODELS = {
    "ieee13": ("13Bus/IEEE13Nodeckt.dss", "IEEE13Node_BusXY.csv"),
    "ieee34": ("34Bus/ieee34Mod1.dss", "IEEE34_BusXY.csv"),
    "ieee37": ("37Bus/ieee37.dss", "IEEE37_BusXY.csv"),
    "ieee123": ("123Bus/IEEE123Master.dss", "BusCoords.dat"),
}
# EPRI's model ends each open tie at a dummy bus. These are the buses that the feeder's data give.
OPEN_ENDS = {
    "ieee123": {**{f"300_open.{k}": f"300.{k}" for k in (1, 2, 3)}, "94_open.1": "94.1"},
}
CREDIT = (
    "The figures of the {}-node test feeder of the IEEE PES Test Feeder Working Group, as solved "
    "by OpenDSS from the Electric Power Research Institute's model of it ({})."
)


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    for name, (master, places) in MODELS.items():
        with tempfile.TemporaryDirectory() as scratch:
            script = Path(scratch, "with_map.dss")
            script.write_text(f'Compile "{folder / master}"\nBusCoords {places}\n')
            record = opendss.run_script(script, settings=True)
        if name in OPEN_ENDS:
            record["open_ends"] = OPEN_ENDS[name]
        credit = CREDIT.format(name.removeprefix("ieee"), Path(master).name)
        with atomic(Path(opendss.__file__).parent / "data" / f"{name}.json") as path:
            path.write_text(feeder_text(record, credit), encoding="utf-8")


if __name__ == "__main__":
    main()
