"""Every recorded quantity, in every waveform format and in the plot, read back by other code."""

import functools

import comtrade
import h5py
import numpy as np
import pandas as pd
import pytest

import sparsekron as sk

SYMBOLS = {
    "currents": "i",
    "voltages": "v",
    "pseudoflows": "pseudoflow",
    "edge_currents": "f",
    "capacitor_voltages": "u",
    "interior_voltages": "interior",
    "fault_currents": "fault",
}
WHOLE = {"shunts": "keep", "loads": "impedance", "generators": "thevenin"}


def plain():
    edges = [("a", "n"), ("b", "n"), ("n", "m"), ("m", sk.GROUND)]
    return sk.Network(edges, 1, 1e-3, ["a", "b"], capacitance=[np.inf, np.inf, np.inf, 1e-4])


# The network, the faulted bus, and some of its ports.
STUDIES = {
    "plain": (plain, "n", ["b"]),
    "grid": (lambda: sk.read_case("case9.m", **WHOLE), 7, ["gen 3", "gen 1"]),
    "three phases": (lambda: sk.read_case("case9.m", phases=3, **WHOLE), 7, ["gen 2"]),
    "feeder": (lambda: sk.read_case("ieee13", **WHOLE), "684", ["vsource source.2"]),
}


def recorded(faulted):
    """A run with a fault has no pseudoflows."""
    absent = "pseudoflows" if faulted else "fault_currents"
    return {quantity: symbol for quantity, symbol in SYMBOLS.items() if quantity != absent}


@functools.cache
def study(name, narrow, faulted):
    """Return a run's arguments and result: whole, or of two scenarios at a few ports and times."""
    make, bus, ports = STUDIES[name]
    model = sk.reduce(make())
    drive = np.random.default_rng(1).normal(size=(*[2] * narrow, 13, len(model.ports)))
    faults = [sk.Fault(bus, 3e-4, resistance=0.1)] if faulted else []
    options = {"t_end": 12e-4, "dt": 1e-4, "record": list(recorded(faulted))[1:], "events": faults}
    options |= {"ports": ports, "every": 5} if narrow else {}
    return model, drive, options, sk.simulate(model, drive, **options)


def side_by_side(values):
    return np.hstack(list(values)) if values.ndim == 3 else values


def nodes(result, quantity):
    network = result.network
    known = {"interior_voltages": network.interior, "fault_currents": result.faults}
    return ({"currents": result.ports, "voltages": result.ports} | known).get(quantity)


def kilo(result, quantity):
    """Work out kV or kA from the voltage bases: 345 kV and 100 MVA throughout case9."""
    if not result.network.per_unit:
        return 1e-3
    return (2 / 3) ** 0.5 * (345 if "voltage" in quantity else 100 / 345)


def read_csv(path):
    table = pd.read_csv(path, index_col="t [s]", float_precision="round_trip")
    names, units = zip(*(name[:-1].split(" [") for name in table), strict=True)
    return table.index, names, units, table.to_numpy()


def read_comtrade(path):
    record = comtrade.load(str(path))
    units = [channel.uu for channel in record.cfg.analog_channels]
    return record.time, record.analog_channel_ids, units, np.transpose(record.analog)


every_study = pytest.mark.parametrize("name", STUDIES)
every_run = pytest.mark.parametrize(
    ("narrow", "faulted"), [(False, True), (True, True), (False, False)]
)


@every_study
@every_run
@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize(("suffix", "read"), [(".csv", read_csv), (".cfg", read_comtrade)])
def test_tables_hold_every_quantity(tmp_path, name, narrow, faulted, physical, suffix, read):
    result = study(name, narrow, faulted)[-1]
    path = sk.export.write_waveforms(result, tmp_path / f"run{suffix}", physical=physical)[0]
    t, names, units, table = read(path)
    np.testing.assert_allclose(t, result.t, rtol=1e-6)
    assert len(set(names)) == len(names)
    for quantity, symbol in recorded(faulted).items():
        columns = [at for at, text in enumerate(names) if text.startswith(f"{symbol}_")]
        expected, unit = side_by_side(getattr(result, quantity)), "VA"["voltage" not in quantity]
        if physical and quantity != "pseudoflows":
            expected, unit = expected * kilo(result, quantity), f"k{unit}"
        elif result.network.per_unit:
            unit = "pu"
        np.testing.assert_allclose(table[:, columns], expected, rtol=1e-7, atol=1e-37)
        assert {units[at] for at in columns} == {unit}
        if labels := nodes(result, quantity):
            tails = [" scenario 0", " scenario 1"] if narrow else [""]
            wanted = [f"{symbol}_{label}{tail}" for tail in tails for label in labels]
            assert [names[at] for at in columns] == wanted


@every_study
def test_each_comtrade_channel_of_a_node_has_its_own_bus_and_phase(tmp_path, name):
    result = study(name, False, True)[-1]
    sk.export.write_waveforms(result, tmp_path / "run.cfg")
    channels = comtrade.load(str(tmp_path / "run.cfg")).cfg.analog_channels
    places = {channel.name: (channel.ccbm, channel.ph) for channel in channels}
    for quantity, symbol in SYMBOLS.items():
        for label in nodes(result, quantity) or ():
            bus, _, conductor = str(label).partition(".")
            phase = {"": "", "1": "A", "2": "B", "3": "C"}[conductor]
            assert places[f"{symbol}_{label}"] == (bus, phase)


@every_study
@every_run
def test_hdf5_and_the_data_frame_hold_every_quantity(tmp_path, name, narrow, faulted):
    model, drive, options, result = study(name, narrow, faulted)
    frame = result.to_frame()
    with h5py.File(sk.simulate_to_file(model, drive, tmp_path / "run.h5", **options)) as file:
        np.testing.assert_array_equal(file["t"], result.t)
        for quantity in recorded(faulted):
            expected, labels = getattr(result, quantity), list(file["columns"][quantity].asstr())
            np.testing.assert_array_equal(file[quantity], expected)
            np.testing.assert_array_equal(frame[quantity], expected.reshape(-1, len(labels)))
            assert labels == list(map(str, nodes(result, quantity) or frame[quantity]))


@every_study
@every_run
def test_the_plot_draws_every_quantity_under_its_own_names(name, narrow, faulted):
    result = study(name, narrow, faulted)[-1]
    frame = result.to_frame().loc[1] if narrow else result.to_frame()
    drawn = set()
    for axes in sk.plot.waveforms(result, scenario=int(narrow)).axes:
        quantity = "_".join(axes.get_ylabel().split()[:-1]) + "s"
        columns = frame[quantity].rename(columns=str)
        for line in axes.lines:
            label = line.get_label().removeprefix("port ").removeprefix("at ")
            np.testing.assert_array_equal(line.get_ydata(), columns[label])
            drawn.add(quantity)
    assert drawn == set(recorded(faulted))


def test_a_quantity_without_columns_is_left_out(tmp_path):
    model = sk.reduce(sk.Network([("a.1", "b.1")], 1, 1, ["a.1", "b.1"]))
    record = ["interior_voltages", "fault_currents"]
    result = sk.simulate(model, sk.Step([1, 0]), t_end=1, dt=0.5, record=record)
    for suffix, read in ((".csv", read_csv), (".cfg", read_comtrade)):
        path = sk.export.write_waveforms(result, tmp_path / f"run{suffix}", physical=True)[0]
        assert list(read(path)[1]) == ["i_a.1", "i_b.1"]
    assert len(sk.plot.waveforms(result).axes) == 1
