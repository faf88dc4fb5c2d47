"""The operating point is the script's own: at its frequency, and at its instant."""

import numpy as np
import pytest
from feeder_support import SOURCE, gap, loaded, noted, response

import sparsekron as sk
from sparsekron.grids import build_network, port_voltages

dss = pytest.importorskip("dss")


def left_by_the_engine(script):
    """Return the node voltages that the script's own commands leave, with no further solution."""
    for line in ("clear", "set defaultbasefrequency=60", *script.splitlines()):
        dss.DSS.Text.Command = line
    circuit = dss.DSS.ActiveCircuit
    peak = np.sqrt(2) * circuit.AllBusVolts.view(complex)
    return dict(zip(circuit.AllNodeNames, peak, strict=True))


def assert_is_left_as(feeder, script, **options):
    network, expected = build_network(feeder, shunts="keep", **options), left_by_the_engine(script)
    voltage = response(network, port_voltages(network))[1]
    assert gap([voltage[node] for node in expected], list(expected.values())) < 1e-7
    return network


def messages(network, kind):
    return " ".join(note.message for note in network.notes if note.kind == kind)


MILL = """new circuit.mill basekv=20 bus1=s frequency=50 basefreq=50 mvasc3=40 mvasc1=35
    new line.feed s a r1=2 x1=3 r0=4 x0=9
    new transformer.t buses=[a b] kvs=[20 0.4] kvas=[900 900] %imag=2
    new load.wye bus1=b kv=0.4 kw=300 kvar=220 model=2
    new load.delta bus1=a kv=20 kw=150 kvar=-90 model=2 conn=delta
    new capacitor.c bus1=a kv=20 kvar=200
    new reactor.r bus1=a kv=20 kvar=70
    new generator.g bus1=b kv=0.4 kw=60 kvar=25
    new pvsystem.p bus1=b kv=0.4 pmpp=40 kva=50 pf=0.9
    new storage.s bus1=b kv=0.4 kwrated=30 state=discharging pf=0.8
    set defaultbasefrequency=50 tolerance=1e-10 maxiterations=100
    """


@pytest.mark.parametrize("load_model", ["powerflow", "admittance"])
def test_elements_made_before_the_frequency_is_set_draw_what_the_engines_do(tmp_path, load_model):
    script = f"{MILL}solve loadmodel={load_model}"
    feeder = loaded(tmp_path, script)
    network = assert_is_left_as(feeder, script, loads="impedance", generators="thevenin")
    assert len(noted(network, "base_frequency_differs")) == 9
    assert "60 Hz to 50 Hz" in messages(network, "base_frequency_differs")
    renamed = sk.grids.load_case(tmp_path / "master.dss", frequency=60)
    assert_is_left_as(renamed, script, loads="impedance")


def test_a_source_at_another_frequency_is_named_and_leaves_no_operating_point(tmp_path):
    network = build_network(loaded(tmp_path, SOURCE + "set defaultbasefrequency=50"))
    assert noted(network, "source_frequency_differs") == {("vsource", "source")}
    with pytest.raises(sk.SparseKronError, match=r"60 Hz .* 50 Hz.* before New Circuit"):
        sk.simulate(sk.reduce(network), sk.PowerFlow(), t_end=1e-3, dt=1e-4)


def test_one_silent_source_among_others_is_a_note(tmp_path):
    script = SOURCE + "new isource.hum bus1=a amps=9 frequency=180\nsolve tolerance=1e-10"
    network = assert_is_left_as(loaded(tmp_path, script), script)
    assert noted(network, "source_frequency_differs") == {("isource", "hum")}


VILLAGE = f"""{SOURCE}
    new loadshape.use npts=6 interval=4 mult=[0.3 0.6 0.9 0.7 1.2 0.45]
    new loadshape.sun npts=6 interval=4 mult=[0.1 0.4 1 0.8 0.3 0.2]
    new loadshape.year npts=3 interval=2920 mult=[0.5 0.25 0.8]
    new loadshape.gust npts=4 sinterval=5 mult=[0.2 0.9 0.4 0.6]
    new transformer.t buses=[a b] kvs=[12.47 4.16] kvas=[3000 3000] xhl=6
    new load.b bus1=b kv=4.16 kw=1500 kvar=700 model=2 daily=use yearly=year duty=gust
    new pvsystem.p bus1=b kv=4.16 pmpp=600 kva=700 daily=sun
    edit load.a model=2
    set tolerance=1e-10 maxiterations=100 maxcontroliter=100
    """
REGULATOR = "new regcontrol.t transformer=t winding=2 vreg=122 band=1 ptratio=20 delay=12\n"
BATTERY = (
    "new storage.s bus1=b kv=4.16 kwrated=400 kva=400 kwhrated=1000 %stored=20 state=charging\n"
)


@pytest.mark.parametrize(
    ("ending", "instant"),
    [
        ("solve mode=daily hour=7 number=1", "daily run, at hour 8 "),
        ("set mode=Daily stepsize=30m number=3 time=(10, 1800)\nsolve", "hour 12 "),
        ("solve\nset mode=daily number=5\nsolve\nsolve number=1", "hour 6 "),
        ("set mode=daily number=4\nsolve\nedit load.b kw=900\nsolve\nset hour=1", "hour 8 "),
        (REGULATOR + "solve mode=daily", "hour 24 "),
        (REGULATOR + "solve mode=dutycycle sec=5 stepsize=5 number=2", "0:00:15"),
        ("set mode=y number=1 hour=5839 loadmult=1.1\nsolve", "yearly run, at hour 5840 "),
        ("set loadshapeclass=daily mode=time hour=16 stepsize=4h\nsolve", "hour 16 "),
        ("set mode=daily hour=3\nfinishtimestep\n_initsnap\n_solvenocontrol", "hour 4 "),
        *((BATTERY + f"solve mode=daily number={n}", f"hour {n} ") for n in (2, 3, 4)),
    ],
)
def test_the_last_step_of_a_run_is_the_operating_point(tmp_path, ending, instant):
    feeder = loaded(tmp_path, VILLAGE + ending)
    network = assert_is_left_as(feeder, VILLAGE + ending, loads="impedance")
    assert instant in messages(network, "solved_at_instant")
    skipped = ending.startswith("solve\n")
    assert ("passed over" in messages(network, "solved_at_instant")) == skipped


def test_a_run_that_starts_from_the_scripts_snapshot_leaves_that_snapshot(tmp_path):
    feeder = loaded(tmp_path, VILLAGE + "solve\nsolve mode=daily number=9")
    network = assert_is_left_as(feeder, VILLAGE + "solve")
    assert "no instant of a daily run" in messages(network, "run_skipped")


def test_of_a_year_only_the_last_step_is_solved(tmp_path):
    feeder = loaded(tmp_path, VILLAGE + "solve mode=yearly stepsize=1s number=31536000")
    network = assert_is_left_as(feeder, VILLAGE + "solve mode=yearly hour=8759 number=1")
    assert "hour 8760 " in messages(network, "solved_at_instant")
    assert "passed over" in messages(network, "solved_at_instant")


def test_a_skipped_run_leaves_the_instant_and_the_frequency_before_it(tmp_path):
    script = VILLAGE + "solve mode=daily number=8\n"
    feeder = loaded(tmp_path, script + "set mode=harmonic frequency=300 hour=2\nsolve")
    assert noted(assert_is_left_as(feeder, script), "run_skipped") == {("mode", "harmonic")}


def test_a_mode_that_is_set_and_not_solved_leaves_a_snapshot(tmp_path):
    circuit = f"{VILLAGE}{REGULATOR}new line.spare s a\nnew relay.r line.spare 1\n"
    feeder = loaded(tmp_path, circuit + "set mode=duty controlmode=time\nopen line.spare 1")
    network = assert_is_left_as(feeder, circuit + "open line.spare 1\nsolve")
    assert "is a snapshot" in messages(network, "run_skipped")


def test_a_snapshot_after_a_run_is_at_the_ratings(tmp_path):
    feeder = loaded(tmp_path, VILLAGE + "solve mode=daily number=3\nsolve mode=snap")
    assert not messages(assert_is_left_as(feeder, VILLAGE + "solve"), "solved_at_instant")


@pytest.mark.parametrize(
    "ending",
    [
        "set year=6 %growth=4 loadmult=0.8",
        "new generator.g bus1=b kv=4.16 kw=500\nset genmult=0.4",
        "set year=2\nnext year",
        "new energymeter.m line.feed 1 peakcurrent=[40 50 45]\n"
        "edit load.b xfkva=2000 pf=0.9\nsolve\nallocateloads",
        "solve\nbatchedit load..* kvar=10",
    ],
)
def test_what_scales_the_loads_and_sources_is_used(tmp_path, ending):
    feeder = loaded(tmp_path, VILLAGE + ending)
    assert_is_left_as(feeder, f"{VILLAGE}{ending}\nsolve", loads="impedance")


def test_a_skipped_command_that_is_more_than_a_report_says_what_is_lost(tmp_path):
    feeder = loaded(tmp_path, SOURCE + "capacity\nset algorithm=NCIM ignoregenqlimits=yes")
    said = {name: note.message for note in feeder.notes for name in note.elements}
    assert "LoadMult" in said["capacity"]
    assert "NCIM" in said["set algorithm"]


def test_an_edit_after_a_run_counts_at_its_last_instant(tmp_path):
    extra, run = "new load.c bus1=a kw=800 daily=use\n", "solve mode=daily number=8\n"
    assert_is_left_as(loaded(tmp_path, VILLAGE + run + extra), VILLAGE + extra + run)


def test_a_run_that_its_controls_stall_still_reaches_its_last_hour(tmp_path):
    hunting = """new capacitor.c bus1=b kv=4.16 kvar=3000
        new capcontrol.c transformer.t 2 c type=voltage ptratio=20 onsetting=121 offsetting=122
        ~ deadtime=0
        solve mode=daily number=8"""
    network = build_network(loaded(tmp_path, VILLAGE + hunting))
    assert "hour 8 " in messages(network, "solved_at_instant")
    assert messages(network, "controls_unsettled")


def test_a_run_that_fails_leaves_a_snapshot_and_its_line(tmp_path):
    feeder = loaded(tmp_path, VILLAGE + "solve mode=yearly number=9000 stepsize=9000000h")
    network = assert_is_left_as(feeder, VILLAGE + "solve")
    assert "line 15: the yearly run failed" in messages(network, "run_skipped")


DAY = SOURCE + "new loadshape.s npts=3 mult=(file=day.csv)\nedit load.a daily=s\n"


def test_a_shape_from_a_spreadsheet_keeps_its_hours(tmp_path):
    (tmp_path / "day.csv").write_text("sep=,\n0.5\n0.25\n2")
    run = "solve mode=daily number=3 tolerance=1e-10"
    feeder = loaded(tmp_path, DAY + run)
    network = assert_is_left_as(feeder, DAY.replace("(file=day.csv)", "[0.5 0.25 2]") + run)
    assert not noted(network, "line_suspect")


@pytest.mark.parametrize(
    ("rows", "said"), [("0.5\n\n0.2\n", "blank line"), ("0,5\n1\n0,2\n", "decimal"), ("", "empty")]
)
def test_a_shape_that_the_engine_misreads_is_noted(tmp_path, rows, said):
    (tmp_path / "day.csv").write_text(rows)
    assert said in messages(loaded(tmp_path, DAY), "line_suspect")


def test_a_fault_in_a_shape_names_its_file(tmp_path):
    (tmp_path / "day.csv").write_text("0.5\nn/a\n1\n")
    with pytest.raises(sk.SparseKronError, match=r"line 5, with .*day\.csv: .*2-th"):
        loaded(tmp_path, DAY)
