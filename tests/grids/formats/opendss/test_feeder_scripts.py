"""Reading a script: what it may not do, where its files are, and how it fails."""

import os
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from feeder_support import SOURCE, assert_matches, engine_solution, gap, loaded, noted

import sparsekron as sk
from sparsekron.grids import build_network, port_currents
from sparsekron.grids.formats.opendss import limits

pytest.importorskip("dss")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_solves_as(feeder, script):
    network, solution = build_network(feeder, shunts="keep"), engine_solution(script)
    assert_matches(network, solution)
    assert gap(port_currents(network), [solution.current[x] for x in network.boundary]) < 1e-7
    return network


def test_a_script_writes_runs_and_loads_nothing(tmp_path, monkeypatch):
    out, case, scratch = (tmp_path / name for name in ("out", "case", "scratch"))
    for folder in (out, case, scratch):
        folder.mkdir()
    monkeypatch.chdir(out)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    monkeypatch.setenv("DSS_BASE_FREQUENCY", "50")
    plain = f"""{SOURCE}
        new generator.g bus1=a kv=12.47 kw=50
        new pvsystem.p bus1=a kv=12.47
        new energymeter.m line.feed 1
        new monitor.m line.feed 1"""
    (case / "inner.dss").write_text(f'Ex voltages "{out}/nested.csv"\nexpo currents {out}/n.csv')
    (case / "master.dss").write_text(f"""{plain}
        set datapath="{out}" editor=touch tracecontrol=yes log=yes querylog=yes recorder=yes
        set datapath={out}/made demand=true diverbose=true casename={out}/name
        solve
        export voltages {out}/a.csv
        "Export" voltages {out}/b.csv
        (sav) circuit dir={out}/saved
        var @verb=export @kind=generator
        @verb voltages {out}/c.csv
        sh voltages
        dump line.feed debug
        plot circuit
        doscmd touch {out}/ran
        distribute kw=10 file={out}/d.dss
        alignfile {case}/inner.dss
        cd {case}
        red inner
        new loadshape.s npts=2 mult=[1 2] act=dblsave
        ~ action=sngsave
        loadshape.s.action=d
        edit energymeter.m line.feed 1 zonedump
        edit @kind.g userm={out}/library.so model=6 debugtrace=yes
        select pvsystem.p
        usermodel={out}/library.so
        batchedit generator.g shaftmodel={out}/library.so
        set mode=yearly number=100000000 controlmode=time
        solve
        solve mode=harmonics
        closedi""")
    before = contents(tmp_path)
    network = assert_solves_as(sk.grids.load_case(case / "master.dss"), plain)
    assert contents(tmp_path) == before
    assert os.getcwd() == str(out)
    assert network.frequency == 60
    assert noted(network, "user_model_skipped") == {("generator", "g"), ("pvsystem", "p")}
    skipped = {name for _, name in noted(network, "command_skipped")}
    assert {"export", "save", "show", "doscmd", "solve", "set log", "loadshape action"} < skipped


def test_a_script_from_windows_reads(tmp_path):
    files = {
        "Codes/Line Codes.DSS": "new linecode.c r1=0.4 x1=0.9 ! Résistance\r\n".encode("cp1252"),
        "Codes/Empty.dss": b"\r\n",
        "Feeder/Parts/Lines.dss": "new line.b a b c\r\nredirect ..\\LOADS.dss".encode("utf-16"),
        "Feeder/Loads.dss": b"\xef\xbb\xbfnew load.b bus1=b kv=12.47 yearly=s\r\n",
        "Feeder/Parts/Shape.CSV": b"1,40\r\n2,70\r\n",
        "Feeder/Parts/Flat.csv": b"1\r\n1\r\n",
        "Feeder/Parts/Shape.sng": np.ones(2, np.float32).tobytes(),
        "Feeder/XY.csv": b"s,1,2\r\nB,3,4\r\n",
        "Feeder/Master.DSS": SOURCE.encode()
        + rb"""
        /* a block
        new load.never bus1=a kw=9000
        */
        Redirect "..\codes\line codes.dss"  // with a comment
        Redirect ..\CODES\empty
        new loadshape.s npts=2 useactual=yes mult=(file=parts\shape.csv col=2)
        new loadshape.t npts=2 csvfile=PARTS\flat.csv
        new loadshape.u npts=2 mult=[sng="parts\shape.SNG"]
        Compile (C:\Users\Someone\Feeder\parts\lines.dss)
        BusCoords ..\xy.CSV
        BusCoords missing.csv""",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    plain = f"""{SOURCE}
        new linecode.c r1=0.4 x1=0.9
        new loadshape.s npts=2 useactual=yes mult=[40 70]
        new line.b a b c
        new load.b bus1=b kv=12.47 yearly=s"""
    network = assert_solves_as(sk.grids.load_case(tmp_path / "Feeder/Master.DSS"), plain)
    places = dict(zip(network.nodes, network.grid.coordinates.tolist(), strict=True))
    assert (places["s.2"], places["b.3"]) == ([1, 2], [3, 4])
    assert np.isnan(places["a.1"]).all()
    assert {"file_moved", "coordinates_unread"} < {note.kind for note in network.notes}


def test_the_languages_other_spellings_mean_what_they_do_in_the_engine(tmp_path):
    script = f"""set defaultbasefrequency=50
        {SOURCE}
        var @length=3 @bus=b
        New object="Line.B" Bus1 = a, Bus2 = @bus.1.2.3, len=(@length 2 *) // a comment
        more r1={{0.2}} ! and another
        m x1='0.5'
        new line.c like=b bus1=b bus2=c
        new generator.g 3 c 12.47 80 0.9
        ~ kw=90 , vminpu=0.8
        Line.c.length=2 r1=0.1
        new load.c bus1=c kv=12.47
        kw=250 pf=0.8
        batchedit load.^c$ model=5
        set loadm=0.7
        solve"""
    assert assert_solves_as(loaded(tmp_path, script), script).frequency == 50


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new line.b bus1=a bus2=b linecode=absent", "OpenDSS says: .*absent"),
        ("nwe line.b", "OpenDSS has no command 'nwe'. Did you mean new"),
        ("new lien.b", "OpenDSS has no class 'lien'"),
        ("redirect mastre.dss", "there is no file 'mastre.dss'.* Did you mean master.dss"),
        ("redirect master.dss", "master.dss redirects to itself"),
        ("rephase startline=line.feed", "Rephase writes a script"),
        ("new generator.g bus1=a rneut=5", "OpenDSS has no generator property 'rneut'"),
    ],
)
def test_an_error_names_the_file_and_line(tmp_path, line, message):
    (tmp_path / "inner.dss").write_text(f"! a comment\n\n{line}\n")
    with pytest.raises(sk.SparseKronError, match=rf"inner\.dss, line 3: {message}"):
        loaded(tmp_path, SOURCE + "redirect inner.dss")


def test_a_file_without_a_circuit_is_refused(tmp_path):
    with pytest.raises(sk.SparseKronError, match="Name the master file"):
        loaded(tmp_path, "new linecode.c r1=1")


def test_the_limits_on_depth_and_size(tmp_path):
    for level in range(limits.DEPTH_LIMIT):
        (tmp_path / f"{level}.dss").write_text(f"redirect {level + 1}.dss")
    with pytest.raises(sk.SparseKronError, match="deeper than the limit of 32"):
        loaded(tmp_path, "redirect 0.dss")
    os.truncate(tmp_path / "0.dss", 257_000_000)
    with pytest.raises(sk.SparseKronError, match=r"line 1: .*0\.dss.* limit of 256 MB"):
        loaded(tmp_path, "redirect 0.dss")


# Matching this name against this pattern takes some 2**60 steps.
ENDLESS = f'{SOURCE}new linecode.{"a" * 60}\nbatchedit "linecode.^(a|aa|a)+(a|aa)+[bc]" r1=1'


def test_an_engine_that_hangs_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "COMMAND_SECONDS", 1)
    before = psutil.Process().children()
    with pytest.raises(sk.SparseKronError, match="stopped at the time limit"):
        loaded(tmp_path, ENDLESS)
    assert set(psutil.Process().children()) <= set(before)


def test_an_engine_that_crashes_gives_an_error_with_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def crash():
        while not any(b"line 6" in x.read_bytes() for x in tmp_path.glob("*/progress")):
            time.sleep(0.01)
        for child in psutil.Process().children():
            if str(tmp_path / "master.dss") in child.cmdline():
                child.kill()

    threading.Thread(target=crash, daemon=True).start()
    with pytest.raises(sk.SparseKronError, match=r"master\.dss, line 6: OpenDSS crashed"):
        loaded(tmp_path, ENDLESS)


def test_without_the_engine_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(sk.SparseKronError, match=r"sparsekron\[opendss\]"):
        loaded(tmp_path, SOURCE)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Feeder.TXT", "utf-16"), ("feeder.csv", "utf-8-sig"), ("run", "ascii")]
)
def test_a_script_of_any_name_is_known_by_its_commands(tmp_path, name, encoding):
    (tmp_path / "parts.dat").write_text(SOURCE)
    (tmp_path / name).write_text("Redirect parts.dat ! all of it\r\nSolve", encoding=encoding)
    assert_solves_as(sk.grids.load_case(tmp_path / name), SOURCE)
    assert sk.grids.case_files(tmp_path / name) == [tmp_path / name, tmp_path / "parts.dat"]
    assert_solves_as(sk.grids.load_case(tmp_path / "parts.dat"), SOURCE)


def test_an_edge_list_with_the_words_of_a_script_stays_an_edge_list(tmp_path):
    rows = "# new circuit.old\nfrom to r l\nnew line.1 1 1\nredirect line.1 2 0.5\n"
    (tmp_path / "edges.txt").write_text(rows)
    network = sk.read_case(tmp_path / "edges.txt", keep=["new", "redirect"])
    assert set(network.nodes) == {"new", "line.1", "redirect"}


def test_stray_control_bytes_and_doubled_quotes_are_passed_over(tmp_path):
    (tmp_path / "use.csv").write_bytes(b"0.4\x00\r\n0.7\r\n\x1a")
    (tmp_path / "more loads.dss").write_bytes(b'new ""load.b"" bus1="a""\x00 kw=75\x0c\n\x1a')
    shape = "new loadshape.s npts=2 useactual=yes mult={}\nedit load.a yearly=s"
    script = f'{SOURCE}\x00redirect ""more loads.dss""\n{shape.format("(file=use.csv)")}'
    plain = f"{SOURCE}new load.b bus1=a kw=75\n{shape.format('[0.4 0.7]')}"
    assert_solves_as(loaded(tmp_path, script), plain)


def test_a_line_that_the_engine_reads_against_its_look_is_noted(tmp_path):
    lines = 'new load.b bus1=a yearly="" kw=75\nnew line.b a b r1=0,4\nnew load.c bus1=a, kw=4, 1'
    feeder = loaded(tmp_path, SOURCE + lines)
    said = {note.elements: note.message for note in feeder.notes if note.kind == "line_suspect"}
    assert list(said) == [("master.dss:5",), ("master.dss:6",)]
    assert "empty value" in said["master.dss:5",]
    assert "decimal mark" in said["master.dss:6",]


def test_dynamic_variables_and_other_versions_properties_read(tmp_path):
    script = SOURCE + (
        "new dynamicexp.spin nvariables=2 varnames=[Slip Inertia] expression=[slip dt = inertia]\n"
        "new generator.g bus1=a kv=12.47 kw=210 {}\n"
        "new storage.s bus1=a kv=12.47 {}\n"
        "new swtcontrol.s line.feed 1 {}\n"
        "new pvsystem.p bus1=a kv=12.47 pmpp=400 kva=500 {}=60 {}=150\n"
        "new xycurve.c npts=2 xarray=[0.5 1.5] yarray=[0.5 0.5]\n"
        "new invcontrol.i pvsystemlist=[p] mode=voltvar vvc_curve1=c {}\n"
    )
    other = ("dynamiceq=spin\n~ Inertia = (2 3 *) slip=0 dynout=[slip]", "%idlingkvar=1")
    other += ("ratedcurrent=600", "pctpmpp", "kvarlimit", "VV_RefReactivePower=VARMAX_VARS")
    present = ("", "", "", "%pmpp", "kvarmax", "refreactivepower=varmax")
    feeder = loaded(tmp_path, script.format(*other) + "set tolerance=1e-9 miniterations=40")
    network = assert_solves_as(feeder, script.format(*present))
    skipped = noted(network, "property_skipped")
    assert {("generator", "inertia"), ("swtcontrol", "ratedcurrent")} < skipped
    assert sum(note.kind == "property_renamed" for note in network.notes) == 3
