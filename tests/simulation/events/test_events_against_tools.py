"""Faults and breakers against ngspice, OpenDSS and pandapower."""

import numpy as np
import pytest
from spice import relative_gap, transient

import sparsekron as sk

CLOSING, OPENING = 0.0123457, 0.03
NETLIST = """
Vb p1 b 0
Sb b c open 0 breaker
R0 c d 0.5
L0 d m 2m
C1 m 0 20u
R2 m e 0.8
L2 e f 3m
C3 f 0 10u
R4 f g 30
L4 g 0 20m
R5 f h 1
L5 h p2 8m
Sf f 0 strike 0 arc
.model breaker sw(vt=0.5 ron=1e-7 roff=1e9)
.model arc sw(vt=0.5 ron=2 roff=1e9)
.options reltol=1e-6 method=gear
"""


def test_a_fault_and_a_breaker_among_capacitors_match_ngspice(ngspice, tmp_path):
    """ngspice finds the current's zero in a run of its own, and opens there in a second."""
    source = sk.Sinusoid([100, 95], 50, [-90, -90])

    def spice(opening):
        body = [
            *NETLIST.splitlines(),
            f"Vs strike 0 PWL(0 0 {CLOSING} 0 {CLOSING + 1e-9} 1)",
            f"Vo open 0 PWL(0 1 {opening} 1 {opening + 1e-9} 0)",
        ]
        return transient(ngspice, tmp_path, body, source, 0.06, 1e-6)

    t, currents = spice(1)
    at = np.flatnonzero((currents[1:, 0] * currents[:-1, 0] < 0) & (t[:-1] > OPENING))[0]
    zero = t[at] + (t[at + 1] - t[at]) / (1 - currents[at + 1, 0] / currents[at, 0])

    ground, none = sk.GROUND, np.inf
    network = sk.Network(
        [("a", "m"), ("m", ground), ("m", "f"), ("f", ground), ("f", ground), ("f", "b")],
        resistance=[0.5, 0, 0.8, 0, 30, 1],
        inductance=[2e-3, 0, 3e-3, 0, 20e-3, 8e-3],
        capacitance=[none, 20e-6, none, 10e-6, none, none],
        boundary=["a", "b"],
    )
    events = [sk.Fault("f", CLOSING, resistance=2), sk.Trip(("edge", 0), OPENING)]
    expected = spice(zero)
    for method in ("trapezoidal", "tr-bdf2", "exact"):
        options = {"t_end": 0.06, "dt": 1e-5, "events": events, "method": method}
        result = sk.simulate(sk.reduce(network), source, **options)
        assert result.switchings[1].time == pytest.approx(zero, abs=1e-7)
        assert relative_gap(result, *expected) < 1e-3


# RMS phasors from OpenDSS (dss-python 0.15.7) on its IEEE13Nodeckt.dss and IEEE123Master.dss. After
# `solve`, `set controlmode=off` and `batchedit load..* model=2`, each arm was added as
# `new fault.NAME phases=1 bus1=NODE r=0.001`, with `bus2=` between phases, and solved to 1e-10.
OPENDSS = {
    "ieee13": [
        ("675", "1", True, [1133.93 - 2616.23j]),
        ("634", "1", True, [7454.46 - 13957.87j]),
        ("680", "23", True, [-3530.43 - 15.8j, 2913.98 + 1685.92j]),
        ("634", "23", False, [-14327.62 - 7167.14j]),
        ("632", "123", True, [4478.78 - 10462.57j, -10529.63 + 3575.32j, 6264.54 + 7374.27j]),
    ],
    "ieee123": [
        ("13", "1", True, [3886.02 - 8606.07j]),
        ("67", "23", True, [-4851.49 - 1071.57j, 3756.9 + 3186.44j]),
        ("65", "23", False, [-2651.5 - 2295.27j]),
        ("83", "123", True, [1295.75 - 2976.86j, -3319.84 + 206.41j, 1951.56 + 2798.26j]),
    ],
}


@pytest.mark.parametrize("name", OPENDSS)
def test_steady_fault_currents_match_opendss(case, name):
    model = sk.reduce(case(name, shunts="keep", loads="impedance", generators="thevenin"))
    options = {"t_end": 0.2, "dt": 5e-5, "initial": "steady", "record": ["fault_currents"]}
    for bus, phases, grounded, expected in OPENDSS[name]:
        nodes = [f"{bus}.{phase}" for phase in phases]
        events = [sk.Fault(nodes, 0.00512, resistance=1e-3, grounded=grounded)]
        result = sk.simulate(model, sk.PowerFlow(), events=events, **options)
        assert result.phasors("fault_currents") / np.sqrt(2) == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Downcasting:FutureWarning")
@pytest.mark.parametrize(
    ("fault", "phases", "grounded"),
    [("3ph", None, True), ("3ph", "123", True), ("2ph", "23", False), ("1ph", "1", True)],
)
def test_cigre_mv_matches_iec_60909(fault, phases, grounded):
    """The standard drives a bare network by c = 1.1 times the rated voltage, with K_T Z_T."""
    import pandapower.networks
    from pandapower.shortcircuit import calc_sc

    net = pandapower.networks.create_cigre_network_mv()
    net.ext_grid[["x0x_max", "r0x0_max"]] = 1.0, 0.1
    net.line["r0_ohm_per_km"] = 2 * net.line.r_ohm_per_km
    net.line["x0_ohm_per_km"] = 3.5 * net.line.x_ohm_per_km
    net.line["c0_nf_per_km"] = net.line["c_nf_per_km"] = 0.0
    net.trafo["vector_group"] = "Dyn"
    net.trafo[["vk0_percent", "vkr0_percent"]] = net.trafo[["vk_percent", "vkr_percent"]]
    net.trafo[["mag0_percent", "mag0_rx", "si0_hv_partial"]] = 1e9, 0.0, 0.9
    calc_sc(net, fault=fault, case="max")

    reactance = np.sqrt(net.trafo.vk_percent**2 - net.trafo.vkr_percent**2) / 100
    for column in ("vk_percent", "vkr_percent", "vk0_percent", "vkr0_percent"):
        net.trafo[column] *= 0.95 * 1.1 / (1 + 0.6 * reactance)
    net.load["in_service"], net.ext_grid["vm_pu"] = False, 1.1
    model = sk.reduce(sk.from_pandapower(net, generators="thevenin", phases=phases and 3))
    for bus in (1, 6, 11, 14):
        nodes = [f"{bus}.{phase}" for phase in phases] if phases else bus
        options = {"initial": "steady", "record": ["fault_currents"]}
        events = [sk.Fault(nodes, 0.00321, grounded=grounded)]
        result = sk.simulate(model, sk.PowerFlow(), t_end=1.2, dt=1e-4, events=events, **options)
        assert result.rms("fault_currents_ka") == pytest.approx(net.res_bus_sc.ikss_ka[bus], 2e-4)
