"""Scans against closed forms, plain nodal algebra and OpenDSS."""

import numpy as np
import pytest
from circuits import lattice, random_network, schur, wye
from scipy.linalg import qr
from scipy.signal import find_peaks

import sparsekron as sk
from sparsekron.studies import resonances

HZ, G = 317.3, sk.GROUND
OMEGA = 2 * np.pi * HZ
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def model_of(rows, ports, **options):
    """Reduce rows of (from, to, r, l, c)."""
    tails, heads, *values = zip(*rows, strict=True)
    edges = zip(tails, heads, strict=True)
    return sk.reduce(sk.Network(edges, *values[:2], ports, capacitance=values[2], **options))


def tank(node, other, resistance, quality, omega=OMEGA):
    reactance = resistance / quality
    return [
        (node, other, resistance, 0, np.inf),
        (node, other, 0, reactance / omega, np.inf),
        (node, other, 0, 0, 1 / (omega * reactance)),
    ]


def nodal_impedance(network, hz, port, opened):
    free = sorted({port, *opened})
    return np.linalg.inv(schur(network, hz)[np.ix_(free, free)])[(free.index(port),) * 2]


@pytest.mark.parametrize("quality", [0.2, 3, 1e4])
def test_series_and_parallel_circuits(quality):
    series = ("s", G, 2, 2 * quality / OMEGA, 1 / (2 * quality * OMEGA))
    found = sk.scan(model_of([series, *tank("p", G, 50, quality)], ["s", "p"]), band=(10, 5000))
    table, hz = found.resonances, found.frequencies
    assert table[["port", "kind"]].to_numpy().tolist() == [["s", "series"], ["p", "parallel"]]
    assert table.frequency.to_numpy() == pytest.approx(HZ, rel=1e-6)
    assert table.magnitude.to_numpy() == pytest.approx([2, 50], rel=1e-9)
    assert table.quality.to_numpy() == pytest.approx(quality, rel=1e-4)
    detuned = 1 + 1j * quality * (hz / HZ - HZ / hz)
    assert found.impedance[:, 0] == pytest.approx(2 * detuned, rel=1e-9)
    assert found.to_frame()["admittance"]["p"].to_numpy() == pytest.approx(detuned / 50, rel=1e-9)
    assert (hz[0], hz[-1], (np.diff(hz) > 0).all()) == (10, 5000, True)
    assert (np.abs(detuned) < np.sqrt(2)).sum() >= 5


def test_a_narrow_resonance_does_not_slip_between_samples():
    """At the first samples, this one changes the impedance by about 1e-5."""
    rows = [("a", "n", 1, 1 / OMEGA, np.inf), *tank("n", G, 1, 1e6)]
    table = sk.scan(model_of(rows, ["a"]), band=(1, 1e4)).resonances
    assert table.kind.tolist() == ["parallel", "series"]
    assert table.frequency.to_numpy() == pytest.approx(HZ, rel=1e-5)
    # The impedance runs round a circle of radius 1/2 about 3/2 + j.
    assert table.magnitude.to_numpy() == pytest.approx(abs(1.5 + 1j) + np.array([0.5, -0.5]), 1e-5)
    assert table.quality[0] == pytest.approx(1e6, rel=1e-3)


def test_lossless_resonances_at_the_very_frequency_of_a_sample():
    one = 1 / (2 * np.pi)
    rows = [("s", G, 0, one, one), ("p", G, 0, one, np.inf), ("p", G, 0, 0, one)]
    table = sk.scan(model_of(rows, ["s", "p"]), band=(0.1, 10)).resonances
    assert table.frequency.to_numpy() == pytest.approx([1, 1], rel=1e-9)
    assert (table.magnitude.tolist(), table.quality.tolist()) == ([0, np.inf], [np.inf] * 2)


@pytest.mark.parametrize("seed", range(6))
def test_refinement_finds_every_peak_of_a_sum_of_tanks(seed):
    rng = np.random.default_rng(seed)
    centre, quality, height = 10 ** rng.uniform([1, 0.5, -0.5], [3.5, 5, 2], (20, 3)).T

    def impedance(hz):
        hz = np.asarray(hz)[..., None]
        tanks = height / (1 + 1j * quality * (hz / centre - centre / hz))
        return 1 + 1j * hz / HZ + tanks.sum(axis=-1, keepdims=True)

    (found,) = resonances.resolve(resonances.Curves(impedance), 1, 5000)
    fine = centre * (1 + np.sinh(np.linspace(-8, 8, 1001))[:, None] / (2 * quality))
    fine = np.unique([*fine.ravel().clip(1, 5000), *np.geomspace(1, 5000, 5000)])
    magnitude = np.abs(impedance(fine)[:, 0])
    for kind, sign in (("parallel", 1), ("series", -1)):
        peaks = find_peaks(sign * np.log(magnitude), prominence=0.01)[0]
        heights = [row.magnitude for row in found if row.kind == kind]
        assert heights == pytest.approx(magnitude[peaks], rel=1e-3)


def test_rounding_noise_is_not_chased():
    rng = np.random.default_rng(0)
    curves = resonances.Curves(
        lambda hz: ((0.1 + 1j * (hz / HZ - HZ / hz)) * rng.normal(1, 1e-6, len(hz)))[:, None]
    )
    ((found,),) = resonances.resolve(curves, 1, 1e4)
    assert (found.frequency, found.quality) == pytest.approx((HZ, 10), rel=1e-3)
    assert len(curves.frequencies) < 500


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_other_ports_are_open_or_shorted_as_asked(seed):
    network = random_network(seed, capacitors=True, size=12)
    found = sk.scan(sk.reduce(network), (0.1, 0.5), open_ports=network.boundary[2:])
    opened = range(2, len(network.boundary))
    assert found.open_ports == network.boundary[2:] != ()
    for hz, row in zip(found.frequencies[::9], found.impedance[::9], strict=True):
        expected = [nodal_impedance(network, hz, port, opened) for port in range(len(row))]
        assert row == pytest.approx(expected, rel=1e-8)


def test_a_grids_sources_are_shorted_and_its_loads_open(case):
    network = case("case9.m", shunts="keep", keep=(4,))
    found = sk.scan(sk.reduce(network), (200, 400), ports=[5, 2], frequencies=[300])
    assert sorted(found.open_ports) == [4, 5, 7, 9]
    at = network.boundary.index
    expected = [nodal_impedance(network, 300, at(bus), map(at, (4, 5, 7, 9))) for bus in (5, 2)]
    assert found.to_frame().loc[300, "impedance"].to_numpy() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("refine", [None, False])
def test_an_interior_bus_is_scanned_as_if_it_were_kept(case, refine):
    options = {"ports": [4, 2, 8], "frequencies": [250, 350], "refine": refine}
    found, kept = (
        sk.scan(sk.reduce(case("case9.m", shunts="keep", keep=keep)), (200, 900), **options)
        for keep in ((), (4, 8))
    )
    assert (found.ports, sorted(found.open_ports)) == ((4, 2, 8), [5, 7, 9])
    both = (each.to_frame().loc[[250, 350]].to_numpy() for each in (found, kept))
    np.testing.assert_allclose(*both, rtol=1e-10)
    assert found.resonances.frequency.to_numpy() == pytest.approx(kept.resonances.frequency, 1e-4)


@pytest.mark.parametrize("open_ports", ["loads", "none", "all"])
@pytest.mark.parametrize("shunts", ["keep", "drop"])
def test_every_sequence_at_every_bus_of_a_feeder(case, open_ports, shunts):
    """Each curve is checked by a dense solve with its own nodes open; some have no path."""
    model = sk.reduce(case("ieee13", shunts=shunts))
    network, hz = model.network, 420
    found = sk.scan(model, ports="all", open_ports=open_ports, frequencies=[hz], refine=False)
    assert {"680 zero", "634 positive", "611.3"} <= set(found.labels)
    s, incidence = 2j * np.pi * hz, network.incidence.toarray()
    edges = (network.resistance_matrix + s * network.inductance_matrix).toarray()
    edges += np.diag(1 / network.capacitance / s)
    shorted = set(network.boundary) - set(found.open_ports)
    for bus, sequence, value in zip(found.ports, found.sequences, found.impedance[0], strict=True):
        turn = np.exp(2j * np.pi / 3 * {"positive": -1, "negative": 1}.get(sequence, 0))
        own = {f"{bus}.{at + 1}": turn**at / 3**0.5 for at in range(3)} if sequence else {bus: 1}
        free = [node for node in network.nodes if node in own or node not in shorted]
        rows = incidence[[network.nodes.index(node) for node in free]]
        current = np.array([own.get(node, 0) for node in free], complex)
        flows = np.linalg.lstsq(rows, current)[0]
        if np.abs(rows @ flows - current).max() > 1e-6:
            assert np.isinf(value)
            continue
        used = qr(rows.T, pivoting=True)[2][: np.linalg.matrix_rank(rows)]  # The rest float.
        equations = np.block([[edges, -rows[used].T], [rows[used], np.zeros((len(used),) * 2)]])
        voltages = np.linalg.solve(equations, np.append(0 * flows, current[used]))[len(edges) :]
        assert value == pytest.approx(current[used].conj() @ voltages, rel=1e-7)


def test_without_refining_the_peaks_are_those_among_the_samples(case):
    model, hz = sk.reduce(case("case30.m", shunts="keep")), np.arange(3000, 59, -20.0)
    found = sk.scan(model, ports="all", frequencies=hz, refine=False)
    assert (found.frequencies.tolist(), found.ports) == (sorted(hz), model.network.nodes)
    assert found.notes[-1].kind == "scan_not_refined"
    expected = [
        [port, found.frequencies[at], kind, size[at]]
        for port, size in zip(found.ports, np.abs(found.impedance).T, strict=True)
        for kind, sign in (("parallel", 1), ("series", -1))
        for at in find_peaks(sign * np.log(size), prominence=0.01)[0]
    ]
    table = found.resonances
    assert table[["port", "frequency", "kind", "magnitude"]].to_numpy().tolist() == sorted(expected)
    assert len(table) > 100
    assert table.quality.isna().all()


def test_a_scan_of_very_many_nodes_is_not_refined_and_checks_its_memory(monkeypatch):
    model = sk.reduce(lattice(18, 2))
    found = sk.scan(model, (10, 100), ports="all", frequencies=[50])
    assert (found.impedance.shape, found.notes[-1].kind) == ((102, 324), "scan_not_refined")
    monkeypatch.setenv("SPARSEKRON_MEMORY_GB", "0.01")
    with pytest.raises(sk.TooLargeError, match="324 curves at 501 frequencies"):
        sk.scan(model, ports="all")


def three_phase_line(*more):
    """Z1 = 1 + 2s and Z0 = 1 + 5s, from bus "a" to bus "b"."""
    rows = [(f"a.{phase}", f"b.{phase}", 1, 3, np.inf) for phase in (1, 2, 3)]
    ports = [f"{bus}.{phase}" for bus in "ab" for phase in (2, 1, 3)]
    mutual = dict.fromkeys([(0, 1), (0, 2), (1, 2)], 1)
    return model_of([*rows, *more], ports, mutual_inductance=mutual)


@pytest.mark.parametrize("open_ports", ["none", ["b"], ["b.2"]])
def test_sequences_resonate_apart(open_ports):
    model = three_phase_line(*[(f"b.{phase}", G, 0, 0, 1e-3) for phase in (1, 2, 3)])
    found = sk.scan(model, (1, 10), ports=["b"], open_ports=open_ports)
    assert found.labels == ("b positive", "b negative", "b zero")
    s, inductance = 2j * np.pi * found.frequencies[:, None], np.array([2, 2, 5])
    assert found.admittance == pytest.approx(1 / (1 + s * inductance) + 1e-3 * s, rel=1e-9)
    table = found.resonances
    assert table.sequence.tolist() == ["positive", "negative", "zero"]
    assert table.quality.to_numpy() == pytest.approx(np.sqrt(inductance / 1e-3), rel=1e-6)


def test_an_ungrounded_load_has_no_zero_sequence_path():
    model = three_phase_line(*[(f"b.{phase}", "star", 4, 0, np.inf) for phase in (1, 2, 3)])
    for open_ports in ("all", ["b"]):
        found = sk.scan(model, (1, 2), ports=["a"], open_ports=open_ports)
        assert found.impedance[:, 0] == pytest.approx(5 + 4j * np.pi * found.frequencies)
        assert np.isinf(found.impedance[:, 2]).all()
        assert not found.admittance[:, 2].any()
        assert [(note.kind, note.elements) for note in found.notes][-1:] == [
            ("scan_no_path", ("a zero",))
        ]
    alone = sk.scan(model, (1, 2), ports=["a"], sequence=None)
    assert (alone.labels, len(alone.resonances)) == (("a.1", "a.2", "a.3"), 0)


def test_truncated_model_is_scanned_over_its_own_band():
    model = sk.truncate(sk.reduce(lattice(8, 3)), tol=1e-3, band=(10, 100))
    found = sk.scan(model, ports=model.ports[:1], open_ports=model.ports[2:])
    assert (found.frequencies[0], found.frequencies[-1], found.notes) == (10, 100, model.notes)
    own = model.admittance(100).toarray()[::2, ::2]
    assert found.impedance[-1, 0] == pytest.approx(np.linalg.inv(own)[0, 0], rel=1e-9)
    assert sk.scan(model, (50, 200)).notes[-1].kind == "scan_outside_band"
    with pytest.raises(sk.SparseKronError, match="true at its ports only"):
        sk.scan(model, ports="all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (5, 1)}, "rise"),
        ({"ports": ["m"]}, "no port or interior node is at 'm'"),
        ({"refine": "no"}, "True or False"),
        ({"band": (1, 2), "frequencies": [3], "refine": False}, "in the band"),
        ({"ports": []}, "ports="),
        ({"model": sk.reduce(lattice(15, 201))}, "201 ports"),
        ({"model": wye()}, r"reduce\(network\)"),
        ({"open_ports": "load"}, "Did you mean loads"),
        ({"sequence": "zero"}, "phases=3"),
        ({"sequence": 1}, "positive"),
        ({"frequencies": [1e6]}, "in the band"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.scan(**{"model": sk.reduce(wye())} | options)


FEEDER = """
New Circuit.small basekv=12.47 bus1=head r1=0.2 x1=1.5 r0=0.5 x0=3
New Line.trunk bus1=head bus2=tee phases=3 length=1 rg=0 xg=0 rmatrix=[0.4|0.1 0.5|0.12 0.14 0.45]
~ xmatrix=[1.1|0.5 1.2|0.4 0.45 1.15] cmatrix=[12|-3 13|-2 -2.5 11]
New Line.spur bus1=tee bus2=far phases=3 length=1 rg=0 xg=0 r1=0.3 x1=0.6 r0=0.7 x0=1.9
New Capacitor.bank bus1=tee kvar=1800 kv=12.47
New Load.works bus1=far kv=12.47 kw=900 kvar=300
Set voltagebases=[12.47]
Calcvoltagebases
"""


def test_sequence_impedances_of_a_feeder_are_opendss(tmp_path):
    engine = pytest.importorskip("dss").DSS.NewContext()
    (tmp_path / "feeder.dss").write_text(FEEDER)
    network = sk.read_case(tmp_path / "feeder.dss", shunts="keep", generators="thevenin")
    found = sk.scan(sk.reduce(network), (60, 600), ports=["far"], frequencies=[300, 420])
    engine.Text.Commands(FEEDER + "Disable Load.works\nSolve")
    circuit, turn = engine.ActiveCircuit, np.exp(2j * np.pi / 3)
    components = np.array([[1, turn**2, turn], [1, turn, turn**2], [1, 1, 1]]).T
    for hz in (60, 300, 420):
        circuit.Solution.Frequency = hz
        circuit.Solution.BuildYMatrix(2, False)
        far = [circuit.YNodeOrder.index(f"FAR.{phase}") for phase in (1, 2, 3)]
        whole = np.linalg.inv(circuit.SystemY.view(complex).reshape(circuit.NumNodes, -1))
        expected = np.linalg.solve(components, whole[np.ix_(far, far)] @ components).diagonal()
        assert found.to_frame().loc[hz, "impedance"].to_numpy() == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("case", ["ieee13", "case9"])
@pytest.mark.parametrize("loads", ["impedance", "port"])
def test_a_scan_says_that_series_loads_decide_its_peaks(case, loads):
    model = sk.reduce(sk.read_case(case, loads=loads))
    found = sk.scan(model, band=(100, 120), ports=model.ports[:1])
    said = [note.message for note in found.notes if note.kind == "scan_load_damping"]
    assert ["%SeriesRL" in message for message in said] == [True] * (loads == "impedance")
