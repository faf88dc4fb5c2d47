"""Job files, and comparisons of output folders, for the batch tests."""

import csv
import time

import numpy as np

WYE = "from,to,r,l\na,n,0.98,0.55\nb,n,0.99,0.64\nc,n,0.58,0.77\n"
WYE_JOB = 'case = "wye.csv"\nkeep = ["a", "b", "c"]\n'


def job_file(folder, text):
    """Write a job file, with the wye network beside it."""
    folder.mkdir(exist_ok=True)
    if not (folder / "wye.csv").exists():
        (folder / "wye.csv").write_text(WYE)
    (folder / "jobs.toml").write_text(text, encoding="utf-8")
    return folder / "jobs.toml"


def summary(out):
    with open(out / "summary.csv", newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def models(out):
    return {path.parent.name: path for path in out.glob("*/model.npz")}


def assert_same_models(out, reference, *, missing=()):
    found, expected = models(out), models(reference)
    assert found.keys() == expected.keys() - set(missing)
    assert found
    for name, path in found.items():
        with np.load(path) as ours, np.load(expected[name]) as theirs:
            assert ours.files == theirs.files
            for key in ours.files:
                np.testing.assert_array_equal(ours[key], theirs[key], err_msg=f"{name}: {key}")


def wait_until(condition):
    """Wait for something that must happen; the deadline only keeps a failure from hanging."""
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def feeder_files(folder):
    """Write feeder/Master.dss, which names files as Windows would; return that of its lines."""
    for name in ("feeder", "common"):
        (folder / name).mkdir()
    (folder / "feeder" / "Master.dss").write_text(
        "Clear\nNew Circuit.small basekv=12.47 bus1=a\nvar @more=..\\common\\MORE\nRedir @more\n"
        "New Loadshape.day npts=2 mult=(file=shape.csv)\nNew Load.one bus1=b kv=12.47 kw=100\n"
        "Solve\nBuscoords 'the map.csv'\n"
    )
    (folder / "feeder" / "shape.csv").write_text("1\n0.5\n")
    (folder / "feeder" / "the map.csv").write_text("a,0,0\nb,1,0\n")
    (folder / "common" / "more.dss").write_text("Redirect lines.dat ! The network\n")
    (folder / "common" / "lines.dat").write_text(
        "New Line.main bus1=a bus2=b r1=1 x1=1 r0=1 x0=1 length=1\n"
    )
    return folder / "common" / "lines.dat"
