"""Make the data of the feeders that go by name, from EPRI's OpenDSS models of them.

    python cases/make_feeders.py FOLDER

FOLDER is IEEETestCases, as OpenDSS ships it. It needs the extra "opendss".
"""

import argparse
import tempfile
from pathlib import Path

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    for name, (master, places) in MODELS.items():
        with tempfile.TemporaryDirectory() as scratch:
            script = Path(scratch, "with_map.dss")
            script.write_text(f'Compile "{folder / master}"\nBusCoords {places}\n')
            record = opendss.run_script(script)
        if name in OPEN_ENDS:
            record["open_ends"] = OPEN_ENDS[name]
        credit = CREDIT.format(name.removeprefix("ieee"), Path(master).name)
        with atomic(Path(opendss.__file__).parent / "data" / f"{name}.json") as path:
            path.write_text(opendss.feeder_text(record, credit), encoding="utf-8")


if __name__ == "__main__":
    main()
