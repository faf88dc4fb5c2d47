"""Units in any letter case."""

import pytest
from grid_samples import write

import sparsekron as sk


def circuit(folder, header):
    return sk.read_case(write(folder, "e.csv", f"{header}\nx,gnd,4,2.5,80\n"), keep=["x"])


@pytest.mark.parametrize("case", [str, str.upper, str.lower, str.title])
@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("from,to,r [Ω],l [mH],c [uF]", (4, 2.5e-3, 80e-6)),
        ("from,to,r (in kohm),l (µH),c (nF)", (4e3, 2.5e-6, 80e-9)),
        ("from,to,r_milliohm,l_mH,c_pF", (4e-3, 2.5e-3, 80e-12)),
        ("from,to,r,l,c\n,,megohms,in mH,mF", (4e6, 2.5e-3, 80e-3)),
    ],
)
def test_units_of_an_edge_list(tmp_path, case, header, values):
    found = circuit(tmp_path, case(header))
    assert (*found.resistance, *found.inductance, *found.capacitance) == pytest.approx(values)
    assert not found.notes


def test_milli_or_mega_is_never_guessed_in_silence(tmp_path):
    for header in ("FROM,TO,R [MΩ],L,C", "From,To,R [MOHM],L,C"):
        with pytest.raises(sk.SparseKronError, match="milli or mega"):
            circuit(tmp_path, header)
    found = circuit(tmp_path, "From,To,R [MΩ],L,C")
    assert (found.resistance[0], [note.kind for note in found.notes]) == (4e6, ["unit_assumed"])
    with pytest.raises(sk.SparseKronError, match="millivolts or megavolts"):
        sk.Samples.from_csv(write(tmp_path, "v.csv", "T,X [MV]\n0,1\n1,2\n"), found)


def test_units_of_a_voltage_file(tmp_path):
    network = circuit(tmp_path, "from,to,r,l,c")
    drive = sk.Samples.from_csv(write(tmp_path, "v.csv", "T (IN MS),X [KV]\n0,1\n4,2\n"), network)
    assert (drive.t.tolist(), drive.values.ravel().tolist()) == ([0, 0.004], [1000, 2000])


def test_a_row_of_dashes_states_no_unit(tmp_path):
    assert circuit(tmp_path, "from,to,r,l [mH],c\n,,-,-,-").inductance.tolist() == [2.5e-3]
