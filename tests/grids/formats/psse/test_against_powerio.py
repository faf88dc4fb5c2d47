"""Lines and transformers, against powerio's independent reading of the same files."""

import io
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from grid_samples import write
from raw_files import raw_text

from sparsekron.grids import load_case

powerio = pytest.importorskip("powerio")


def assert_same_branches(path):
    module = powerio.parse(io.StringIO(path.read_text()), format="psse")
    rows = json.loads(powerio.serialize(module).text)["value"]["data"]["branches"]
    rows = [row for row in rows if row["in_service"]]
    found = load_case(path).branches
    np.testing.assert_allclose(found.impedance, [complex(row["r"], row["x"]) for row in rows])
    np.testing.assert_allclose(found.ratio, [row["tap"] or 1 for row in rows])
    np.testing.assert_allclose(found.shift_deg, [row["shift"] for row in rows])
    np.testing.assert_allclose((found.tail_shunt + found.head_shunt).imag, [r["b"] for r in rows])


def test_every_transformer_code(tmp_path):
    units = [
        (
            {"I": 1, "J": 2, "CW": cw, "CZ": cz, "CM": cm, "MAG1": 2e4, "MAG2": 0.004},
            (9e4 if cz == 3 else 0.003, 0.11, 63),
            {"WINDV": 141 if cw == 2 else 1.04, "NOMV": 132, "ANG": 30},
            {"WINDV": 33.5 if cw == 2 else 0.98, "NOMV": 33},
        )
        for cw, cz, cm in product((1, 2, 3), (1, 2, 3), (1, 2))
    ]
    buses = [{"I": 1, "BASKV": 138, "IDE": 3}, {"I": 2, "BASKV": 34.5}]
    assert_same_branches(
        write(tmp_path, "case.raw", raw_text({"BUS": buses, "TRANSFORMER": units}))
    )


@pytest.mark.parametrize("name", ["ieee14", "kundur", "npcc", "wecc"])
def test_files_of_andes(name):
    andes = pytest.importorskip("andes")
    assert_same_branches(Path(andes.__file__).parent / "cases" / name / f"{name}.raw")
