"""A made-up OpenDSS feeder of any size, with what utilities' own models have in them."""

import numpy as np

_HEAD = """Clear
New Circuit.utility basekv=69 pu=1.02 r1=0.4 x1=2.5 r0=0.9 x0=5
New Transformer.sub buses=[sourcebus t0] conns=[delta wye] kvs=[69 12.47] kvas=[20000 20000] xhl=8
New Linecode.trunk nphases=3 units=km rmatrix=[.21|.06 .22|.06 .06 .21]
~ xmatrix=[.63|.31 .62|.26 .29 .64] cmatrix=[10|-3 10|-1 -2 9]
New Linecode.cable nphases=3 units=km r1=.25 x1=.13 r0=.7 x0=.35 c1=240 c0=240
New Linecode.tap nphases=1 units=km rmatrix=[.9] xmatrix=[.85] cmatrix=[6]
New Linecode.drop nphases=1 units=km rmatrix=[1.1] xmatrix=[.2] cmatrix=[0]
New Linecode.triplex nphases=2 units=km rmatrix=[1.3|.4 1.3] xmatrix=[.55|.4 .55] cmatrix=[0|0 0]
New XYCurve.efficiency npts=3 xarray=[.1 .4 1] yarray=[.88 .95 .97]"""
_CVR = "pf=.97 model=4 cvrwatts=.8 cvrvars=3 vminpu=.7"


def utility_feeder(buses: int, *, hours: int = 8760, seed: int = 0) -> str:
    """Return a script with about that many buses, 5 MW of load and 1.5 MW of PV at any size.

    It has nine regulators, switched capacitors, fused laterals, service transformers with and
    without a centre tap, allocated CVR loads, yearly shapes, monitors and an open tie.
    """
    random, sections = np.random.default_rng(seed), max(12, int(buses**0.5))
    homes = max(1, (buses - sections) // (3 * sections))
    kw = 5000 / (sections * homes)
    lines = [_HEAD, *_shapes(random, hours)]
    for at in range(1, sections + 1):
        start = f"t{at - 1}"
        if at in (1, sections // 3, 2 * sections // 3):
            for phase in (1, 2, 3):
                name = f"reg{at}_{phase}"
                lines += [
                    f"New Transformer.{name} phases=1 buses=[{start}.{phase} r{at}.{phase}] "
                    "kvs=[7.2 7.2] kvas=[5000 5000] xhl=.1 %loadloss=.01",
                    f"New RegControl.{name} transformer={name} winding=2 vreg=123 band=2 "
                    f"ptratio=60 delay={30 + at}",
                ]
            start = f"r{at}"
        code = "cable" if random.random() < 0.2 else "trunk"
        lines.append(
            f"New Line.t{at} bus1={start} bus2=t{at} linecode={code} "
            f"length={12 / sections:.5f} units=km"
        )
        lines += _lateral(random, at, homes, kw)
    for at in (sections // 2, sections - 2):
        lines += [
            f"New Capacitor.c{at} bus1=t{at} kv=12.47 kvar=450",
            f"New CapControl.c{at} capacitor=c{at} element=line.t{at} terminal=2 type=voltage "
            "ptratio=60 on=120 off=126",
        ]
    lines += [
        f"New PVSystem.farm bus1=t{sections - 4} kv=12.47 pmpp=800 kva=850 yearly=sun",
        f"New Line.tie bus1=t2 bus2=t{sections - 1} linecode=trunk length=2 units=km enabled=no",
        "New EnergyMeter.head element=transformer.sub terminal=1",
        "New Monitor.far element=line.t5 terminal=2",
        "Set VoltageBases=[69 12.47 .416 .208]",
        "CalcVoltageBases",
    ]
    return "\n".join([*lines, ""])


def _shapes(random: np.random.Generator, hours: int) -> list[str]:
    hour = np.arange(1, hours + 1)
    day, year = 2 * np.pi * hour / 24, 2 * np.pi * hour / 8760
    shapes = {"sun": (-np.cos(day)).clip(min=0) * random.uniform(0.4, 1, hours)}
    for phase in (1, 2, 3):
        use = 0.6 - 0.2 * np.sin(day + 0.2 * phase) + 0.12 * np.cos(2 * year)
        use += 0.03 * random.standard_normal(hours)
        shapes[f"use{phase}"] = use / use.max()
    return [
        f"New Loadshape.{name} npts={hours} interval=1 mult=[{' '.join(map('{:.3f}'.format, x))}]"
        for name, x in shapes.items()
    ]


def _lateral(random: np.random.Generator, at: int, homes: int, kw: float) -> list[str]:
    """A single-phase tree, with a transformer, a service and a home at each of its poles."""
    phase, lines = 1 + at % 3, []
    for home in range(homes):
        name, size = f"{at}_{home}", kw * random.uniform(0.4, 1.6)
        before = f"p{at}_{max(0, home - random.integers(1, 4))}" if home else f"t{at}"
        kva = size * random.uniform(1.2, 2.5)
        unit = f"New Transformer.x{name} phases=1 %imag=.5 %noloadloss=.2"
        service = f"length={random.uniform(0.05, 0.3) / size:.6f} units=km"
        use = f"xfkva={size / 0.6:.4f} allocationfactor=.6 {_CVR} yearly=use{phase}"
        lines.append(
            f"New Line.p{name} bus1={before}.{phase} bus2=p{name}.{phase} linecode=tap "
            f"length={random.uniform(1, 5) / homes:.5f} units=km"
        )
        if home % 2:
            place = f"bus1=h{name}.1.2 phases=1 conn=delta kv=.24"
            lines += [
                f"{unit} windings=3 buses=[p{name}.{phase} x{name}.1.0 x{name}.0.2] "
                f"kvs=[7.2 .12 .12] kvas=[{kva:.4f} {kva:.4f} {kva:.4f}] "
                "%rs=[.6 1.2 1.2] xhl=2 xht=2 xlt=1.4",
                f"New Line.s{name} bus1=x{name}.1.2 bus2=h{name}.1.2 linecode=triplex {service}",
            ]
        else:
            place = f"bus1=h{name}.1 phases=1 kv=.24"
            lines += [
                f"{unit} buses=[p{name}.{phase} x{name}.1] kvs=[7.2 .24] "
                f"kvas=[{kva:.4f} {kva:.4f}] %loadloss=1.3 xhl=1.8",
                f"New Line.s{name} bus1=x{name}.1 bus2=h{name}.1 linecode=drop {service}",
            ]
        lines.append(f"New Load.h{name} {place} {use}")
        if random.random() < 0.15:
            lines.append(
                f"New PVSystem.h{name} {place} pmpp={size:.4f} kva={1.1 * size:.4f} "
                "effcurve=efficiency yearly=sun"
            )
    return [*lines, f"New Fuse.f{at} monitoredobj=line.p{at}_0 ratedcurrent=400"]
