"""Write small PSS/E files, in each version's layout, from records given by field name."""

import json

_RATES = {False: "RATE1=0 RATE2=0 RATE3=0", True: " ".join(f"RATE{k}=0" for k in range(1, 13))}
_OWNERS = "O1=1 F1=1 O2=0 F2=1 O3=0 F3=1 O4=0 F4=1"


def _layouts(version):
    def since(first, fields):
        return fields if version >= first else ""

    def until(last, fields):
        return fields if version <= last else ""

    rates = _RATES[version >= 34]
    return {
        "BUS": "I NAME='' BASKV=230 IDE=1 AREA=1 ZONE=1 OWNER=1 VM=1 VA=0"
        if version > 30
        else "I NAME='' BASKV=230 IDE=1 GL=0.0 BL=0.0 AREA=1 ZONE=1 VM=1 VA=0 OWNER=1"
        if version > 23
        else "I IDE=1 PL=0 QL=0 GL=0 BL=0 AREA=1 VM=1 VA=0 NAME='' BASKV=230 ZONE=1",
        "LOAD": "I ID='1' STAT=1 AREA=1 ZONE=1 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 OWNER=1 SCALE=1 "
        f"{since(33, 'INTRPT=0')} {since(34, 'DGENP=0 DGENQ=0 DGENF=0')}",
        "FIXED SHUNT": "I ID='1' STAT=1 GL=0 BL=0",
        "GENERATOR": f"I ID='1' PG=0 QG=0 QT=999 QB=-999 VS=1 IREG=0 {since(35, 'NREG=0')} "
        "MBASE=100 ZR=0 ZX=0.2 RT=0 XT=0 GTAP=1 STAT=1 RMPCT=100 PT=999 PB=0 "
        f"{since(35, 'BASLOD=0')} {_OWNERS} WMOD=0 WPF=1",
        "BRANCH": f"I J CKT='1' R=0 X B=0 {since(34, 'NAME=' + repr(''))} {rates} "
        f"{until(26, 'RATIO=0 ANGLE=0')} GI=0 BI=0 GJ=0.0 BJ=0 STAT=1 {since(31, 'MET=1')} LEN=0",
        "SYSTEM SWITCHING DEVICE": f"I J CKT='1' X=0.0001 {rates} STAT=1 NSTAT=1 MET=1 STYPE=1",
        "SWITCHED SHUNT": f"I {since(35, 'ID=' + repr('1'))} MODSW=1 "
        f"{since(32, 'ADJM=0 STAT=1')} VSWHI=1.1 VSWLO=0.9 SWREG=0 {since(35, 'NREG=0')} "
        f"{since(30, 'RMPCT=100')} {since(29, 'RMIDNT=' + repr(''))} BINIT "
        f"{since(35, 'S1=1')} N1=4 B1=25",
        "head": "I J K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 NAME='' STAT=1 "
        f"{_OWNERS} {since(33, 'VECGRP=' + repr(''))} {since(35, 'ZCOD=0')}",
        "winding": f"WINDV=1 NOMV=0 ANG=0 {rates} COD=0 CONT=0 {since(35, 'NOD=0')} RMA=1.1 "
        "RMI=0.9 VMA=1.1 VMI=0.9 NTP=33 TAB=0 CR=0 CX=0 CNXA=0",
    }


def _line(layout, values):
    fields = [field.partition("=") for field in layout.split()]
    assert set(values) <= {name for name, _, _ in fields}
    return ", ".join(str(values.get(name, default)) for name, _, default in fields)


def _record(layouts, section, record):
    if isinstance(record, str):
        return record
    if section != "TRANSFORMER":
        return _line(layouts[section], record)
    head, impedances, *windings = record
    lines = [_line(layouts["winding"], winding) for winding in windings]
    if len(windings) == 2:
        lines[1] = ",".join(lines[1].split(",")[:2])
    return "\n".join([_line(layouts["head"], head), ", ".join(map(str, impedances)), *lines])


def raw_text(sections, version=33, frequency=50):
    """A record is a dictionary, or its text; a transformer is (head, impedances, *windings)."""
    order = ["BUS", *["LOAD"] * (version > 23), *["FIXED SHUNT"] * (version > 30)]
    order += ["GENERATOR", "BRANCH", *["SYSTEM SWITCHING DEVICE"] * (version >= 34)]
    order += ["TRANSFORMER" if version > 26 else "TRANSFORMER ADJUSTMENT", "AREA"]
    order += ["TWO-TERMINAL DC", *["VSC DC LINE"] * (version > 26)]
    order += [*["SWITCHED SHUNT"] * (version <= 30), "IMPEDANCE CORRECTION"]
    order += ["MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"]
    order += ["FACTS DEVICE", *["SWITCHED SHUNT", "GNE"] * (version > 30)]
    order += ["INDUCTION MACHINE"] * (version >= 33) + ["SUBSTATION"] * (version >= 34)
    assert set(sections) <= set(order)
    lines = ["@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ"] * (version >= 34)
    lines += [f"0, 100.0, {version}, 0, 1, {frequency} / a test", "Title, it's 1/2", ""]
    if version >= 34:
        lines += ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA"]
    layouts = _layouts(version)
    for section, following in zip(order, [*order[1:], ""], strict=True):
        lines += [_record(layouts, section, record) for record in sections.get(section, ())]
        lines.append(f"0 / END OF {section} DATA" + f", BEGIN {following} DATA" * bool(following))
    return "\n".join([*lines, "Q", ""])


def rawx_text(**tables):
    """Each table is a list of dictionaries; what a row lacks is null."""
    network = {"caseid": {"fields": ["sbase", "rev", "basfrq"], "data": [100.0, 35, 50.0]}}
    for name, rows in tables.items():
        fields = list(dict.fromkeys(field for row in rows for field in row))
        network[name] = {"fields": fields, "data": [[row.get(f) for f in fields] for row in rows]}
    return json.dumps({"network": network}, indent=1)
