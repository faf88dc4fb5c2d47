"""Tables and measurements of a result, against the formulas that made its waveforms."""

import numpy as np
import pandapower as pp
import pytest
from circuits import assert_close, wye

import sparsekron as sk

SERIES = {0: 0.3, 1: 2 - 1j, 5: 0.2j, 7: -0.1}
RESISTOR = sk.Network([("a", sk.GROUND)], 2, 0, ["a"], frequency=60)


def distorted(dt, t_end=0.06, **options):
    drive = sum(sk.Sinusoid(phasor, 60 * order) for order, phasor in SERIES.items())
    return sk.simulate(sk.reduce(RESISTOR), drive, t_end=t_end, dt=dt, record="voltages", **options)


@pytest.mark.parametrize("dt", [1 / 1200, 1e-3, 50e-6, 37e-6])
@pytest.mark.parametrize("window", [{}, {"cycles": 2, "end": 0.0437}])
def test_measurements_are_exact_on_any_window(dt, window):
    result = distorted(dt)
    expected = np.array([SERIES.get(order, 0) for order in range(8)])[:, None]
    assert_close(result.harmonics("voltages", highest=7, **window), expected)
    assert_close(result.harmonics(**window)[:8], expected / 2)
    assert_close(result.phasors(**window), [1 - 0.5j])
    assert_close(result.phasors("voltages_kv", frequency=60, **window) * 1e3, [2 - 1j])
    assert_close(result.rms("voltages", **window), [np.sqrt(0.09 + (5 + 0.04 + 0.01) / 2)])
    assert_close(result.power(**window), [5 / 2 / 2])


def test_a_run_of_one_rounded_period_is_enough():
    assert_close(distorted(50e-6, t_end=1 / 60).phasors("voltages"), [2 - 1j])


def test_windows_slide_over_a_transient_in_each_scenario():
    t, ends, tau = np.arange(2001) * 50e-6, np.array([0.02, 0.05, 0.1]), 0.03
    voltages = np.multiply.outer([1, 3], np.exp(-t / tau))[..., None]
    result = sk.simulate(sk.reduce(RESISTOR), voltages, t_end=0.1, dt=50e-6)
    expected = np.sqrt(30 * tau * np.exp(-2 * ends / tau) * np.expm1(2 / (60 * tau))) / 2
    assert_close(result.rms(end=ends), np.outer([1, 3], expected)[..., None], 1e-5)
    assert result.harmonics(end=ends).shape == (2, 3, 51, 1)
    assert_close(result.phasors(end=ends)[:, 1], result.phasors(end=0.05))


def test_reactive_power_of_an_inductor_is_positive():
    model = sk.reduce(sk.Network([("a", sk.GROUND)], 3, 4 / (100 * np.pi), ["a"], frequency=50))
    drive = sk.Sinusoid(100 * np.sqrt(2), 50, 20)
    result = sk.simulate(model, drive, t_end=0.02, dt=1e-5, initial="steady", record="voltages")
    assert_close(result.power(), [20**2 * (3 + 4j)], 1e-5)


def two_buses():
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 3, 20, name=["North", "Tee", None], index=[4, 6, 9])
    pp.create_ext_grid(net, 4)
    pp.create_lines(net, [4, 6], [6, 9], 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 9, p_mw=2, q_mvar=0.7)
    return net


def steady(network, **options):
    model = sk.reduce(network)
    return sk.simulate(model, sk.PowerFlow(), t_end=0.02, dt=2e-6, initial="steady", **options)


@pytest.mark.parametrize("phases", [1, 3])
def test_power_and_rms_of_a_grid_are_pandapowers(phases):
    net = two_buses()
    network = sk.from_pandapower(net, shunts="keep", phases=phases)
    result = steady(network, record="voltages", every=10)
    pp.runpp(net, numba=False)
    buses = net.res_bus.loc[[4, 9]]
    megawatts = 10 * result.power().reshape(2, phases).sum(axis=1)
    assert_close(megawatts, -(buses.p_mw + 1j * buses.q_mvar).to_numpy(), 1e-4)
    assert_close(
        result.rms("voltages_kv")[::phases], buses.vm_pu.to_numpy() * 20 / np.sqrt(3), 1e-7
    )


def test_frame_by_label_and_by_name():
    record = ["edge_currents", "voltages", "interior_voltages", "pseudoflows"]
    result = steady(sk.from_pandapower(two_buses()), record=record, every=1000, ports=[9, 4])
    frame = result.to_frame()
    assert (frame.index.name, list(frame["currents"])) == ("t", [9, 4])
    assert np.array_equal(frame.index, result.t)
    assert np.array_equal(frame["voltages"][4], result.voltages[:, 1])
    assert np.array_equal(frame["interior_voltages", 6], result.interior_voltages[:, 0])
    assert np.array_equal(frame["edge_currents"]["line 1"], result.edge_currents[:, 1])
    assert result.bus_names == {4: "North", 6: "Tee"}
    named = result.to_frame(names=True, physical=True)
    assert list(named["currents"]) == ["9", "North"]
    assert named["voltages"]["North"].iloc[0] == pytest.approx(20 * np.sqrt(2 / 3))
    assert (frame.attrs["units"]["currents"], named.attrs["units"]["currents"]) == ("pu", "kA")


@pytest.mark.filterwarnings("error")
def test_frame_of_scenarios_with_labels_of_any_type():
    ports = [("x", 1), "632.1", 7]
    model = sk.reduce(sk.Network([(port, sk.GROUND) for port in ports], 1, 1, ports))
    voltages = np.random.default_rng(0).normal(size=(2, 5, 3))
    result = sk.simulate(model, voltages, t_end=4, dt=1, record=["voltages", "interior_voltages"])
    frame = result.to_frame()
    assert (frame.index.names, list(frame["voltages"])) == (["scenario", "t"], ports)
    assert np.array_equal(frame.loc[1]["voltages"]["632.1"], voltages[1, :, 1])
    frame.iloc[:] = 0
    assert result.currents.any()


def test_errors_say_what_to_do():
    result, bare = distorted(1e-3), sk.simulate(sk.reduce(wye()), sk.Step(1), t_end=1, dt=0.1)
    for measure, message in [
        (bare.rms, "pass frequency="),
        (lambda: bare.power(frequency=1), r"record=\['voltages'\]"),
        (lambda: result.rms("edge_currents_ka"), r"record=\['edge_currents'\]"),
        (lambda: result.phasors("voltage"), "Did you mean voltages"),
        (lambda: result.harmonics(highest=9), "needs 19. Lower dt"),
        (lambda: result.rms(cycles=4), "not within the run"),
        (lambda: result.rms(end=[0.03, 1]), "not within the run"),
        (lambda: result.rms(cycles=0.5), "whole number"),
        (distorted(1e-3, every=100).rms, "lower every="),
    ]:
        with pytest.raises(sk.SparseKronError, match=message):
            measure()
