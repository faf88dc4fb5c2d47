"""Judge a small feeder by having its own tool solve the written file beside the original."""

import copy

import numpy as np


def compiled(path):
    """Return an OpenDSS of its own that has solved a script, with its controls acting."""
    from dss import DSS

    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Command = f'redirect "{path}"'
    engine.Text.Command = "solve maxiterations=200 maxcontroliter=200"
    return engine


def taps(engine):
    return {control.Name: control.TapNumber for control in engine.ActiveCircuit.RegControls}


def state(engine):
    """Return volts and per-unit magnitudes by node, and the sources' power."""
    circuit = engine.ActiveCircuit
    assert circuit.Solution.Converged
    names = circuit.AllNodeNames
    volts = dict(zip(names, circuit.AllBusVolts.view(complex), strict=True))
    return volts, dict(zip(names, circuit.AllBusVmagPu, strict=True)), complex(*circuit.TotalPower)


def scaled(*levels):
    """Return the commands that solve at pairs of multipliers on the load and the generation."""
    return [
        f"batchedit pvsystem..* irradiance={sun}\nsolve loadmult={load} genmult={sun}"
        for load, sun in levels
    ]


def feeder_errors(original, small, steps):
    """Return the worst error in a voltage or an extreme, and in source power over its peak."""
    engines, rows = [compiled(original), compiled(small)], []
    held = taps(engines[0])
    for control in engines[1].ActiveCircuit.RegControls:
        control.TapNumber = held[control.Name]
    for step in steps:
        for engine in engines:
            engine.Text.Commands(f"set controlmode=off tolerance=1e-8\n{step}")
        (volts, size, power), (small_volts, small_size, small_power) = map(state, engines)
        live, shown = ([x for x in each.values() if x > 0.3] for each in (size, small_size))
        gaps = [abs(x / volts[at] - 1) * size[at] for at, x in small_volts.items() if size[at]]
        gaps += [abs(pick(live) - pick(shown)) for pick in (min, max)]
        rows.append([max(gaps), abs(power - small_power), abs(power)])
    voltage, missing, peak = np.max(rows, axis=0)
    return voltage, missing / peak


def net_voltages(net, load=1.0, sun=None, phases=1):
    """Return the voltages that pandapower finds for a scaled copy of a net, and the slacks' P."""
    import pandapower as pp

    net = copy.deepcopy(net)
    for table in ("load", "asymmetric_load"):
        net[table]["scaling"] *= load
    if sun is not None:
        net.sgen["scaling"] = float(sun)
    if phases == 1:
        pp.runpp(net, numba=False)
        found = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        return found.dropna().to_dict(), net.res_ext_grid.p_mw.sum()
    pp.runpp_3ph(net, numba=False)
    found, result = {}, net.res_bus_3ph
    for number, x in enumerate("abc", 1):
        phase = result[f"vm_{x}_pu"] * np.exp(1j * np.radians(result[f"va_{x}_degree"]))
        found |= {f"{bus}.{number}": value for bus, value in phase.items()}
    return found, sum(net.res_ext_grid_3ph[f"p_{x}_mw"].sum() for x in "abc")


def net_errors(original, small, levels, phases=1):
    """Return what `feeder_errors` does, for two pandapower nets."""
    rows = []
    for load, sun in levels:
        (whole, power), (kept, small_power) = (
            net_voltages(net, load, sun, phases) for net in (original, small)
        )
        sizes = [np.abs(list(each.values())) for each in (whole, kept)]
        gaps = [abs(value - whole[at]) for at, value in kept.items()]
        gaps += [abs(pick(sizes[0]) - pick(sizes[1])) for pick in (min, max)]
        rows.append([max(gaps), abs(power - small_power), abs(power)])
    voltage, missing, peak = np.max(rows, axis=0)
    return voltage, missing / peak
