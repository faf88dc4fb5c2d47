import pytest
from batch_support import WYE, WYE_JOB, job_file

from sparsekron import SparseKronError
from sparsekron.batch import run_batch
from sparsekron.batch.jobfile import read_job_file

JOB = f'[[job]]\nname = "a"\n{WYE_JOB}'
SIMULATE = "[job.simulate]\nt_end = 1\ndt = 0.1\n"


def refusal(folder, text):
    with pytest.raises(SparseKronError) as caught:
        run_batch(job_file(folder, text), folder / "out", workers=0)
    assert not (folder / "out").exists()
    return str(caught.value)


def options(folder, text):
    return {job.name: job.recipe.options for job in read_job_file(job_file(folder, text))}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (JOB + 'lods = "drop"', "Did you mean loads?"),
        (JOB + "dt = 1", "belongs in [job.simulate]"),
        (JOB + SIMULATE + 'basis = "modal"', "belongs directly under [[job]]"),
        (JOB + 'sweep.shunt = ["keep"]', "Did you mean shunts?"),
        (JOB + 'loads = "impedence"', "Did you mean impedance?"),
        (JOB + "frequency = nan", "finite"),
        (JOB + "frequency = 1" + "0" * 400, "too large"),
        (JOB + 'tol = "0,1"', "tol: '0,1' is not a number"),
        (JOB + 'frequency = "nan"', "finite"),
        (JOB + SIMULATE + 'every = "2.5"', "whole number"),
        (JOB + "tol = 2", "below 1"),
        (JOB + "tol = 0.1\nband = [5, 1]", "band must rise"),
        (JOB + "band = [1, 5]", "band needs tol"),
        (JOB + 'exports = ["cirr"]', "Did you mean cir?"),
        (JOB + 'outage = "all"', 'sweep.outage = "all"'),
        (JOB + "sweep.basis = []", "empty list"),
        (JOB + 'basis = "modal"\nsweep.basis = ["forest"]', "both set and swept"),
        (JOB + 'sweep.basis = ["modal", "modal"]', "'a-basis-modal' is used twice"),
        (JOB + 'sweep.outage = ["edge 9", "line"]', "'edge 9', 'line'"),
        (JOB + f"sweep.frequency = {[*range(1, 999)]}\nsweep.tol = {[0.1] * 999}", "the limit"),
        (JOB + "simulate = true", "must be a table"),
        (JOB + "simulate.dt = 1", "needs simulate.t_end"),
        (JOB + "simulate = {t_end = 1, dt = 9}", "Lower dt"),
        (JOB + SIMULATE + 'step = 1\nvoltages = "wye.csv"', "each drive the ports"),
        (JOB + SIMULATE + 'voltages = "wye.cvs"', "Did you mean wye.csv?"),
        (JOB + SIMULATE + "sinusoid.amplitude = 1", "needs simulate.sinusoid.frequency"),
        (JOB + JOB, "used twice"),
        (JOB + JOB.replace('"a"', '"A"', 1), "letter case"),
        (JOB + 'sweep.outage = "all"\n' + JOB.replace('"a"', '"a-edge-1"', 1), "used twice"),
        (JOB.replace("wye.csv", "case1188"), "Did you mean case118"),
        (JOB.replace("wye.csv", "*.m"), "no file matches"),
        (JOB.replace("wye.csv", "."), "is a folder"),
        (JOB.replace("wye.csv", "C:\\grids\\wye.csv"), "'single quotes'"),
        (JOB.replace("[[job]]", "[job]"), "double brackets"),
        (JOB.replace("[[job]]", "[[jobs]]"), "Did you mean job?"),
        ('[defaults]\nname = "a"\n' + JOB, "cannot be shared"),
        ("[[job]]\nkeep = 1", "name is missing"),
        (JOB + "\ufeff" + JOB, "invisible character U+FEFF in line 5"),
        (JOB + "loads = drop", "line 5"),
        ("a = " + "[" * 9999, "nests too deeply"),
        ("", "is empty"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_fault_is_named_before_any_work(tmp_path, text, expected):
    assert expected in refusal(tmp_path, text)


def test_all_faults_come_together(tmp_path):
    text = f"[defaults]\nbasis = 1\n{JOB}lods = 1\n"
    text += '[[job]]\nname = ".."\ncase = "gone.m"\nband = [1, 2]'
    message = refusal(tmp_path, text)
    assert "5 faults" in message
    for part in ("[defaults]: basis", "job 1 ('a'): unknown key", "gone.m", "needs tol", "'..'"):
        assert part in message


@pytest.mark.parametrize(
    "name",
    [
        *("..", ".", "../up", "/root", "a/b", "a\\\\b", "C:x", ".lock", "a.", " ", "a\\nb", "NUL"),
        *("summary.csv", "Summary.CSV", "x" * 300),
    ],
    ids=lambda name: name[:12],
)
def test_a_name_is_one_plain_folder(tmp_path, name):
    assert "name" in refusal(tmp_path, f'[[job]]\nname = "{name}"\n{WYE_JOB}')
    assert sorted(path.name for path in tmp_path.iterdir()) == ["jobs.toml", "wye.csv"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = job_file(tmp_path, "")
    path.write_text(JOB.replace('"a"', '"Süd"', 1), encoding=encoding, newline="\r\n")
    (job,) = read_job_file(path)
    assert (job.name, job.recipe.options) == ("Süd", {"keep": ["a", "b", "c"]})


def test_a_code_page_matters_only_outside_comments(tmp_path):
    path = job_file(tmp_path, "")
    path.write_text("# Süd\n" + JOB, encoding="cp1252")
    assert len(read_job_file(path)) == 1
    path.write_text(JOB.replace('"a"', '"Süd"', 1), encoding="cp1252")
    with pytest.raises(SparseKronError, match="UTF-8"):
        read_job_file(path)


@pytest.mark.parametrize(
    ("line", "plain", "quoted"),
    [
        ("simulate = {{ t_end = {}, dt = 1e-4 }}", "0.002", '"0.002"'),
        ("frequency = {}", "50", '"50"'),
        ("tol = {}", "1e-3", '" 1e-3"'),
        ("tol = 0.1\nband = {}", "[1, 2500]", '"1,2.5kHz"'),
        ("scan.band = {}", "[1, 2500]", '["1", "2500"]'),
        ("scan.frequencies = {}", "[250, 350]", '"250,350"'),
        ("sweep.phases = {}", "[1, 3]", '["1", "3"]'),
        ("area = [1]\njoin = true\nwithin = {}", "2", '"2"'),
        (SIMULATE + "every = {}", "10", '"10"'),
        (SIMULATE + "step = {}", "2", '"2"'),
        (SIMULATE + "step = {}", "[1, 2, 3]", '"1,2,3"'),
        (SIMULATE + "step = {}", "{ a = 1, c = 3 }", '"a=1,c=3"'),
        (SIMULATE + "step = {}", "{ a = 1 }", '{ a = "1" }'),
        (SIMULATE + "initial = {}", "[-5, -5, 10]", '"-5,-5,10"'),
        (SIMULATE + "capacitor_voltages = {}", "[0, 1, 2]", '["0", 1, "2"]'),
        (SIMULATE + "sinusoid = {{ amplitude = {0}, frequency = {0} }}", "60", '"60"'),
    ],
)
def test_any_number_may_be_quoted(tmp_path, line, plain, quoted):
    expected = options(tmp_path, JOB + line.format(plain))
    assert repr(options(tmp_path, JOB + line.format(quoted))) == repr(expected)


def test_a_fault_may_end_after_the_run(tmp_path):
    found = options(tmp_path, JOB + SIMULATE + 'fault = "n@0.5:7"')
    assert found["a"]["simulate.fault"] == ["n@0.5:7"]


def test_a_job_overrides_or_cancels_defaults(tmp_path):
    found = options(
        tmp_path,
        """
        [defaults]
        case = "wye.csv"
        sweep.basis = ["forest", "modal"]
        simulate = {t_end = 1, dt = 0.1, sinusoid = {amplitude = 1, frequency = 50}}
        [[job]]
        name = "plain"
        simulate = false
        [[job]]
        name = "own"
        basis = "orthonormal"
        simulate.step = 2
        sweep.simulate.dt = [0.5]
        """,
    )
    simulation = {"simulate.t_end": 1, "simulate.dt": 0.5, "simulate.step": 2}
    assert found == {
        "plain-basis-forest": {"basis": "forest"},
        "plain-basis-modal": {"basis": "modal"},
        "own-dt-0.5": {"basis": "orthonormal", **simulation},
    }


def test_globs_start_at_the_job_file_and_multiply_with_sweeps(tmp_path, monkeypatch):
    folder = tmp_path / "study [1]"
    for name in ("x/north.csv", "x/south.csv", "y/north.csv"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(WYE)
    monkeypatch.chdir(tmp_path)
    text = """
        [[job]]
        name = "x"
        case = "x/*.csv"
        sweep.keep = [["a"], ["a", "b"]]
        [[job]]
        name = "all"
        case = "**/north.csv"
    """
    assert list(options(folder, text)) == [
        *("x-north-keep-1", "x-north-keep-2", "x-south-keep-1", "x-south-keep-2"),
        *("all-x_north.csv", "all-y_north.csv"),
    ]
    (tmp_path / "here.csv").write_text(WYE)
    assert "unknown case" in refusal(folder, JOB.replace("wye.csv", "here.csv"))
