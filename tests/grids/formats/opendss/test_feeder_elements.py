"""Every element and connection, against the engine's own solution."""

import numpy as np
import pytest
from feeder_support import (
    SOURCE,
    assert_matches,
    engine_solution,
    gap,
    loaded,
    nodal_admittance,
    noted,
)

from sparsekron.grids import branch_elements, build_network, port_currents, port_voltages

pytest.importorskip("dss")

WIRES = """
new wiredata.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
new linegeometry.pole nconds=4 nphases=4 units=ft
~ cond=1 wire=w x=-4 h=28 cond=2 wire=w x=-1.5 h=28 cond=3 wire=w x=3 h=28 cond=4 wire=w x=0 h=24
"""


def unbalanced(bus, kv, neutral=0):
    return "".join(
        f"new load.{bus}{k} bus1={bus}.{k}.{neutral} phases=1 kv={kv} kw={30 * k} pf=0.9\n"
        for k in (1, 2, 3)
    )


def between_phases(bus, kv):
    return "".join(
        f"new load.{bus}{k} bus1={bus}.{k}.{k % 3 + 1} phases=1 conn=delta kv={kv} kw={40 * k}\n"
        for k in (1, 2, 3)
    )


def two_windings(name, settings, kvs="12.47 4.16", bus=None):
    return (
        f"new transformer.{name} buses=[a {bus or name}] kvs=[{kvs}] kvas=[900 800] xhl=5 "
        f"%rs=[0.6 0.4] taps=[1.02 0.97] %imag=1.5 %noloadloss=0.3 ppm=300 {settings}\n"
    )


CASES = {
    "lines": f"""{WIRES}
        new linecode.c nphases=2 rmatrix=[1.3|0.2 1.2] xmatrix=[1.4|0.5 1.3] cmatrix=[9|-2 8]
        ~ units=mi
        new line.code bus1=a.3.1 bus2=b.3.1 linecode=c length=900 units=ft
        new load.b bus1=b.3.1 phases=1 conn=delta kv=12.47 kw=90
        new line.four bus1=a.1.2.3.0 bus2=c.1.2.3.4 geometry=pole length=2 units=km
        new reactor.rod bus1=c.4 phases=1 r=12 x=0
        {unbalanced("c", 7.2, 4)}
        new line.earthed bus1=a.1.2.3.0 bus2=d.1.2.3.0 geometry=pole length=1 units=km
        {unbalanced("d", 7.2)}
        new linespacing.two nconds=2 nphases=1 x=[0 1] h=[29 25] units=ft
        new line.spaced bus1=a.1 bus2=e.1 phases=1 spacing=two wires=[w w] length=1 units=mi
        new line.pure bus1=a bus2=f r1=0 x1=1 r0=0.5 x0=1 c1=0 c0=0
        new line.compensating bus1=f bus2=g r1=0.1 x1=-0.4 r0=0.1 x0=-0.4
        new line.six phases=6 bus1=g.1.2.3.1.2.3 bus2=h.1.2.3.1.2.3
        {unbalanced("h", 7.2)}""",
    "cables": f"""
        new cndata.cn k=13 diastrand=0.064 rstrand=2.8 epsr=2.3 inslayer=0.22 diains=1.06
        ~ diacable=1.16 rac=0.077 gmrac=0.21 diam=0.57 runits=kft radunits=in gmrunits=in
        new tsdata.ts diashield=0.88 tapelayer=0.005 tapelap=20 epsr=2.3 inslayer=0.22 diains=0.82
        ~ diacable=1.06 rac=0.18 gmrac=0.13 diam=0.37 runits=kft radunits=in gmrunits=in
        new linegeometry.trench nconds=3 nphases=3 units=ft
        ~ cond=1 cncable=cn x=-0.5 h=-4 cond=2 cncable=cn x=0 h=-4 cond=3 cncable=cn x=0.5 h=-4
        new linegeometry.duct nconds=1 nphases=1 units=ft cond=1 tscable=ts x=0 h=-4
        new line.cn bus1=a bus2=b geometry=trench length=3 units=km
        new line.ts bus1=b.2 bus2=c.2 geometry=duct length=1 units=km
        new load.c bus1=c.2 phases=1 kv=7.2 kw=50
        {unbalanced("b", 7.2)}""",
    "switches": f"""
        new line.closed bus1=a bus2=b switch=yes
        new line.tie bus1=b bus2=s length=9 c1=900 c0=400
        open line.tie 2
        new line.blown bus1=b bus2=c length=5 c1=900 c0=400
        open line.blown 1 2
        new line.both bus1=a bus2=s switch=yes
        new swtcontrol.both switchedobj=line.both switchedterm=1 normal=open state=open
        open line.both 2
        new line.off bus1=a bus2=s enabled=no
        new load.c bus1=c kv=12.47 kw=200 model=2
        {two_windings("t", "conns=[d y]")}
        open transformer.t 1 3
        new load.t bus1=t kv=4.16 kw=200 model=2
        new capacitor.cut bus1=b kvar=300
        open capacitor.cut 1 1""",
    "reactors": f"""
        new reactor.series bus1=a bus2=b r=0.2 x=2 rp=90
        new reactor.matrix bus1=b bus2=c rmatrix=[1|.2 1|.1 .3 1] xmatrix=[3|1 3|.8 .9 3]
        new reactor.parallel bus1=b bus2=c parallel=y rmatrix=[9|2 9|1 3 9] xmatrix=[3|1 3|.8 .9 3]
        new reactor.sequence bus1=c bus2=d z1=[0.1 1] z0=[0.4 3]
        new reactor.negative bus1=d bus2=e r=0.1 x=-1
        new reactor.wye bus1=c kvar=200 r=4 rp=9e4
        new reactor.star bus1=c bus2=c.4.4.4 kvar=100
        new reactor.delta bus1=d kvar=150 conn=delta r=9 rp=9e4
        new reactor.one bus1=d.1.3 phases=1 kvar=50 conn=delta
        new reactor.open bus1=d.1.2.3 phases=2 kvar=50 conn=delta
        new fault.leak bus1=e.1 r=400
        new fault.between bus1=e.2 bus2=e.3 r=900
        new fault.later bus1=e.3 r=1 ontime=5
        new gictransformer.g bush=e busnh=e.0.0.0 r1=9000 type=gsu
        {unbalanced("e", 7.2)}""",
    "capacitors": f"""
        new capacitor.series bus1=a bus2=b cuf=900
        new capacitor.wye bus1=b kvar=[100 100 100] numsteps=3 states=[1 0 1]
        new capacitor.star bus1=b bus2=b.4.4.4 kvar=150
        new capacitor.delta bus1=b kvar=200 conn=delta
        new capacitor.one bus1=b.2.3 phases=1 kvar=60 conn=delta
        new capacitor.open bus1=b.1.2.3 phases=2 kvar=60 conn=delta
        new capacitor.matrix bus1=b cmatrix=[2|-0.5 2|0.3 -0.4 2]
        new capacitor.filter bus1=b numsteps=2 kvar=[90 90] harm=[4.7 6.8] r=[2 3]
        new capacitor.deltafilter bus1=b kvar=90 conn=delta xl=30 r=2
        new capacitor.off bus1=b kvar=900 states=[0]
        new capacitor.switched bus1=b kvar=300
        new capcontrol.c element=line.feed capacitor=switched type=voltage ptratio=60 on=90 off=100
        {unbalanced("b", 7.2)}""",
    "two windings": "".join(
        two_windings(name, settings) + between_phases(name, 4.16)
        for name, settings in {
            "yy": "conns=[y y]",
            "dy": "conns=[d y]",
            "yd": "conns=[y d]",
            "dd": "conns=[d d]",
            "dylead": "conns=[d y] leadlag=lead",
            "ydlead": "conns=[y d] leadlag=euro",
            "fifty": "conns=[d y] basefreq=50",
            "constant": "conns=[d y] basefreq=50 xrconst=yes",
            "anchored": "conns=[d d] ppm=-200",
        }.items()
    )
    + "".join(
        two_windings(name, f"conns=[{conns}]", "12.47 33") + between_phases(name, 33)
        for name, conns in (("updy", "d y"), ("upyd", "y d"))
    ),
    "neutrals": "".join(
        two_windings(name, f"conns=[d y] wdg=2 {settings}", bus=f"{name}.1.2.3.4")
        + unbalanced(name, 2.4, 4 * (name == "floating"))
        for name, settings in {
            "rx": "rneut=2 xneut=3",
            "x": "rneut=0 xneut=3",
            "solid": "rneut=0 xneut=0",
            "floating": "",
        }.items()
    ),
    "open banks and centre taps": f"""
        new transformer.o1 phases=1 buses=[a.1.0 b.1.2] kvs=[7.2 4.16] ppm=300
        new transformer.o2 phases=1 buses=[a.2.0 b.2.3] kvs=[7.2 4.16] ppm=300
        {between_phases("b", 4.16)}
        new transformer.v phases=2 buses=[a.1.2.0 c.1.2.3] conns=[y d] kvs=[12.47 4.16] ppm=300
        {between_phases("c", 4.16)}
        new transformer.vv phases=2 buses=[a.1.2.3 d.1.2.3] conns=[d d] kvs=[12.47 4.16] ppm=300
        {between_phases("d", 4.16)}
        new xfmrcode.ct phases=1 windings=3 kvs=[7.2 .12 .12] kvas=[50 50 50] %rs=[.6 1.2 1.2]
        ~ xhl=2 xht=2 xlt=1.4 %imag=0.5 %noloadloss=0.2
        new transformer.ct xfmrcode=ct buses=[a.3 e.1.0 e.0.2]
        new load.e1 bus1=e.1 phases=1 kv=0.12 kw=9
        new load.e2 bus1=e.1.2 phases=1 kv=0.24 kw=14
        new transformer.ct4 xfmrcode=ct buses=[a.1 f.1.4 f.4.2]
        new reactor.rod bus1=f.4 phases=1 r=25 x=0
        new load.f bus1=f.2.4 phases=1 kv=0.12 kw=9""",
    "many windings": f"""
        new transformer.three windings=3 buses=[a b c] conns=[y y d] kvs=[12.47 4.16 2.4]
        ~ kvas=[2000 1500 500] xhl=7 xht=11 xlt=3.5 %imag=1 ppm=300
        {unbalanced("b", 2.4)}{between_phases("c", 2.4)}
        new transformer.four windings=4 buses=[a d e f] conns=[d y d y] kvs=[12.47 4.16 2.4 0.48]
        ~ xscarray=[6 8 9 5 7 6] %rs=[.2 .3 .4 .5] ppm=300
        {unbalanced("d", 2.4)}{between_phases("e", 2.4)}{unbalanced("f", 0.277)}""",
    "autotransformers": f"""
        new autotrans.two buses=[a b] conns=[s w] kvs=[12.47 8] kvas=[900 900] xhx=4 %imag=1
        ~ %noloadloss=0.2 taps=[1.03 1] ppm=300
        {unbalanced("b", 4.6)}
        new autotrans.three windings=3 buses=[a c d] conns=[s w d] kvs=[12.47 4.16 2.4]
        ~ kvas=[900 900 300] xhx=7 xht=24 xxt=18 ppm=300
        {unbalanced("c", 2.4)}{between_phases("d", 2.4)}
        new autotrans.one phases=1 buses=[a.1 e.1] conns=[s w] kvs=[7.2 4.8] xhx=3
        new load.e bus1=e.1 phases=1 kv=4.8 kw=70""",
    "regulators": f"""
        new transformer.r phases=1 buses=[a.1 b.1] kvs=[7.2 7.2] xhl=0.01 %loadloss=0.01
        new regcontrol.r transformer=r winding=2 vreg=126 band=1 ptratio=60
        new load.b bus1=b.1 phases=1 kv=7.2 kw=300
        new transformer.gang buses=[a c] xhl=0.1
        new regcontrol.gang transformer=gang winding=2 vreg=115 band=1 ptratio=60
        {unbalanced("c", 7.2)}""",
    "sources": """
        new line.b bus1=a bus2=b
        new line.c bus1=b bus2=c
        new line.d bus1=c bus2=d
        new generator.g bus1=b kv=12.47 kw=300 pf=0.95
        new pvsystem.p bus1=c.1 phases=1 kv=7.2 pmpp=50 kva=60
        new storage.s bus1=c conn=delta kv=12.47 kwrated=90 kva=90 state=discharging
        new isource.i bus1=d amps=3 angle=20
        new indmach012.m bus1=d kv=12.47 kw=100 kva=150
        new line.e bus1=d bus2=e
        new vsource.second bus1=e basekv=12.47 pu=0.99 mvasc3=20 mvasc1=20""",
}


@pytest.mark.parametrize("name", CASES)
def test_the_network_and_its_operating_point_are_the_engines(name, tmp_path):
    script = SOURCE + CASES[name]
    network = build_network(loaded(tmp_path, script), shunts="keep")
    solution = engine_solution(script)
    assert_matches(network, solution)
    assert not noted(network, "built_from_admittance")
    assert gap(port_voltages(network), [solution.voltage[x] for x in network.boundary]) < 1e-6
    assert gap(port_currents(network), [solution.current[x] for x in network.boundary]) < 1e-7
    source = network.grid.source
    assert gap(source.ybus @ source.voltage, source.current) < 1e-7


def test_the_reduced_model_of_each_gives_the_engines_solution(tmp_path, capsys):
    from cases import sweep_feeders

    for name, script in CASES.items():
        lines = (line.strip() for line in (SOURCE + script).splitlines())
        (tmp_path / f"{name}.dss").write_text("\n".join(lines))
    assert sweep_feeders.main([str(tmp_path), "--steps", "6400"]) == 0
    assert f"{len(CASES)} of {len(CASES)} feeders pass" in capsys.readouterr().out


def test_filters_and_damped_reactors_hold_at_a_harmonic(tmp_path):
    from dss import DSS

    script = """
        new circuit.test bus1=a basekv=12.47
        new reactor.damped bus1=a bus2=b r=0.2 x=2 rp=30
        new reactor.parallel bus1=b bus2=c parallel=y rmatrix=[9|2 9|1 3 9] xmatrix=[3|1 3|.8 .9 3]
        new capacitor.filter bus1=b numsteps=2 kvar=[90 90] harm=[4.7 6.8] r=[2 3]
        new capacitor.delta bus1=c kvar=90 conn=delta xl=30 r=2
        new transformer.t buses=[c d.1.2.3.4] conns=[d y] %imag=2 ppm=0 wdg=2 rneut=1 xneut=4"""
    network = build_network(loaded(tmp_path, script), shunts="keep")
    engine_solution(script)
    DSS.Text.Command = "disable vsource.source"
    DSS.Text.Command = "set frequency=300"
    DSS.YMatrix.BuildYMatrixD(2, True)
    order = [node.lower() for node in DSS.ActiveCircuit.YNodeOrder]
    at = [order.index(node) for node in network.nodes]
    expected = DSS.ActiveCircuit.SystemY.view(complex).reshape(len(at), -1)[np.ix_(at, at)]
    assert np.allclose(nodal_admittance(network, 300), expected, rtol=1e-5, atol=1e-12)


def test_what_has_no_form_of_its_own_is_built_from_its_matrix_with_a_note(tmp_path):
    script = SOURCE + "new capacitor.odd bus1=a cmatrix=[2|-0.5 2|-0.3 -0.4 2] xl=40 r=3"
    network = build_network(loaded(tmp_path, script), shunts="keep")
    assert noted(network, "built_from_admittance") == {("capacitor", "odd")}
    assert_matches(network, engine_solution(script))


def test_an_asymmetric_reactor_is_noted(tmp_path):
    script = SOURCE + "new reactor.z bus1=a bus2=b z1=[1 2] z2=[1 3] z0=[1 4]"
    assert noted(build_network(loaded(tmp_path, script)), "asymmetry_averaged") == {
        ("reactor", "z")
    }


def test_dropping_shunts_keeps_every_way_back_to_ground(tmp_path):
    kept = f"""{SOURCE.replace("c1=300 c0=150", "c1=0 c0=0")}
        new transformer.t buses=[a b.1.2.3.4] conns=[d y] kvs=[12.47 4.16] ppm=0
        new line.wire bus1=b.4 bus2=rod.1 phases=1 c1=0 c0=0
        new reactor.rod bus1=rod.1 phases=1 r=2 x=1
        new reactor.jumper bus1=b.1 bus2=b.11 phases=1 r=0.01 x=0
        new load.jumped bus1=b.11 phases=1 kv=2.4 kw=20
        new transformer.u buses=[a c.1.2.3.4] conns=[d y] kvs=[12.47 4.16] ppm=0 wdg=2 rneut=3
        new capacitor.series bus1=c bus2=d cuf=2000
        {unbalanced("b", 2.4)}{unbalanced("d", 2.4)}"""
    shunts = """
        new capacitor.star bus1=b bus2=b.5.5.5 kv=4.16 kvar=100
        new reactor.shunt bus1=c kv=4.16 kvar=100
        edit line.feed c1=300 c0=100
        edit transformer.t %imag=2 ppm=1"""
    network = build_network(loaded(tmp_path, kept + shunts))
    assert_matches(network, engine_solution(kept))
    assert noted(network, "shunt_dropped") == {
        ("capacitor", "star"),
        ("reactor", "shunt"),
        ("line", "feed"),
        ("transformer", "t"),
    }


def test_what_is_open_or_off_is_named(tmp_path):
    script = SOURCE + CASES["switches"]
    feeder = loaded(tmp_path, f"{script}\nnew load.cut bus1=b kv=12.47 kw=200\nopen load.cut 1")
    network = build_network(feeder, shunts="keep")
    assert_matches(network, engine_solution(script))
    assert noted(network, "out_of_service") == {("line", "off"), ("load", "cut")}
    assert {("line", "tie"), ("line", "blown")} < noted(network, "open_end")
    assert noted(network, "control_frozen") == {("swtcontrol", "both")}
    assert "line blown end 1.2" in network.interior
    assert sorted(name for _, name in branch_elements(feeder)) == ["blown", "closed", "feed", "t"]
