import cmath
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.limits import Geometry
from controller.errors import InputError
from controller.formats.calibration_kinds import describe_table
from controller.formats.limit_files import load_limits_or_file
from controller.formats.transducers import read_for_both_polarizations, read_transducer

BAND_HZ = (30e6, 1e9)
BY_POLARIZATION = [
    "Frequency (MHz),H_AF (dB/m),V_AF (dB/m)\n30,10,13\n1000,24,22",
    "주파수 (MHz),수평 (dB/m),수직 (dB/m)\n30,10,13\n1000,24,22",
    "Frequency (MHz),Pol,AF (dB/m)\n30,H,10\n30,V,13\n1000,H,24\n1000,V,22",
    "Horizontal\nf (MHz),AF\n30,10\n1000,24\n\nVertical\nf (MHz),AF\n30,13\n1000,22",
]
PAD = "# MHz S DB R 50\n30 -30 0 -6 0 -40 0 -30 0\n1000 -30 0 -7 0 -40 0 -30 0\n"


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="t.csv"):
        (tmp_path / name).write_text(text + "\n", encoding="utf-8")
        return tmp_path / name

    return saved


@pytest.mark.parametrize("text", BY_POLARIZATION)
def test_a_factor_by_polarization(saved, text):
    path = saved(text)
    with pytest.raises(InputError, match="--polarization"):
        read_transducer(path, "antenna-factor", BAND_HZ)
    vertical = read_transducer(path, "antenna-factor", BAND_HZ, polarization="vertical")
    assert vertical.value_db.tolist() == [13, 22]
    both = read_for_both_polarizations(path, BAND_HZ)
    assert both.value_db.tolist() == [13, 24]
    assert "3.00 dB high (at 30 MHz)" in both.notes[-1]
    assert read_for_both_polarizations(path, BAND_HZ, sending=True).value_db.tolist() == [10, 22]


def test_a_site_cannot_choose_one_polarization_for_both(saved):
    path = saved("f (MHz),AF H 3m,AF V 3m,AF H 10m,AF V 10m\n30,1,2,3,4\n1000,8,7,6,5")
    assert read_for_both_polarizations(path, BAND_HZ, column="10m").value_db.tolist() == [4, 6]
    for column, message in (
        (None, "--column"),
        (2, "horizontal polarization alone"),
        (9, "no col"),
    ):
        with pytest.raises(InputError, match=message):
            read_for_both_polarizations(path, BAND_HZ, column=column)


@pytest.mark.parametrize(("heading", "gain"), [("Gain (dBi)", 2.15), ("Gain [dBd]", 0)])
def test_a_dipoles_factor_from_its_gain(saved, heading, gain):
    path = saved(f"f (MHz),{heading}\n30,{gain}\n1000,{gain}")
    factor = read_transducer(path, "antenna-factor", BAND_HZ)
    # A half-wave dipole without loss: 20 lg f - 31.9.
    assert factor.correction_db(np.array([1e8, 1e9])) == pytest.approx([8.1, 28.1], abs=0.03)


@settings(max_examples=25, derandomize=True)
@given(st.floats(0.01, 70), st.floats(-180, 180), st.sampled_from(["DB", "MA", "RI"]))
def test_s21_round_trip(tmp_path_factory, gain_db, angle_deg, form):
    s21 = cmath.rect(10 ** (gain_db / 20), math.radians(angle_deg))
    pair = {"DB": (gain_db, angle_deg), "MA": (abs(s21), angle_deg), "RI": (s21.real, s21.imag)}
    rows = [f"{ghz} .1 0 {pair[form][0]} {pair[form][1]} .01 0 .1 0 ! x" for ghz in (0.03, 1)]
    path = tmp_path_factory.mktemp("s") / "a.s2p"
    path.write_text("\n".join([f"# GHz S {form} R 50", *rows, "0.5 2 .3 40 .2\n"]))
    assert read_transducer(path, "gain", BAND_HZ).value_db == pytest.approx([gain_db] * 2)


def test_touchstone_2_may_put_s12_first(saved):
    path = saved(f"[Version] 2.0\n[Two-Port Data Order] 12_21\n{PAD}[End]", "a.ts")
    assert read_transducer(path, "loss", BAND_HZ).value_db.tolist() == [40, 40]
    assert read_transducer(saved(PAD), "loss", BAND_HZ).value_db.tolist() == [6, 7]


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        (PAD[:-8], "loss", "line 3.*cut off"),
        (PAD.replace("-6", "x"), "loss", "line 2"),
        (PAD.replace("R 50", "R 75"), "loss", "50 Ω"),
        (PAD.replace(" S ", " Z "), "loss", "not S-parameters"),
        (PAD.replace("DB", "MA"), "loss", "not above zero"),
        (PAD.replace("-6", "20"), "loss", "is a gain"),
        (PAD, "gain", "negative gain"),
        (PAD, "antenna-factor", "a loss or a gain"),
    ],
)
def test_touchstone_refusals(saved, text, kind, message):
    with pytest.raises(InputError, match=message):
        read_transducer(saved(text, "a.s2p"), kind, BAND_HZ)


@pytest.mark.parametrize("order", [1, -1])
def test_a_limit_table_with_a_slope_and_a_step(saved, order):
    rows = ["0.15,66,56", "0.5,56,46", "5,56,46", "5,60,50", "30,60,50"][::order]
    path = saved("\n".join(["f (MHz),QP (dBuV),AV (dBuV)", *rows]))
    qp, av = load_limits_or_file(str(path)).lines(150e3, 30e6, Geometry())
    at_hz = np.array([math.sqrt(150e3 * 500e3), 5e6, 5.01e6])
    assert (qp.detector, av.detector) == ("qp", "av")
    assert [*qp.level_db(at_hz), *av.level_db(at_hz)] == pytest.approx([61, 56, 60, 51, 46, 50])


def test_a_limit_table_keeps_its_distance_and_is_peak_unless_it_says(saved):
    limits = load_limits_or_file(str(saved("f (MHz),Limit at 10 m (dBuV/m)\n30,30\n230,30")))
    assert [(s.detector, s.distance_m) for s in limits.segments] == [("peak", 10)]
    with pytest.raises(InputError, match="not at 3 m"):
        limits.lines(30e6, 230e6, Geometry(3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f (MHz),Limit\n1,60\n2,60", "no unit"),
        ("RBW,9 kHz\nf (MHz),dBuV\n1,60\n2,60", "no column of limits"),
        ("f,dBuV\n1,60\n2,60", "no frequency unit"),
        ("f (MHz),dBuV\n0,60\n2,60", "logarithmic"),
        ("f (MHz),dBuV\n1,600\n2,60", "implausible"),
        ("f (MHz),dBuV\n1,60\n2,60\n2,50", "table's end"),
        ("f (MHz),dBuV\n1,60\n2,60\n2,50\n2,55\n3,55", "three times"),
        ("f (MHz),Class A (dBuV),Class B (dBuV)\n1,70,60\n2,70,60", "could each be"),
    ],
)
def test_limit_table_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_limits_or_file(str(saved(text)))


def test_samples_are_described_as_their_manifest_says(shared):
    manifest = json.loads((shared / "samples/manifest.json").read_text())
    for entry in manifest:
        path, notes = shared / "samples" / entry["file"], entry["notes"]
        freq_unit = "Hz" if "not stated" in notes else None
        unit = entry["unit"] if "Units are not stated" in notes else None
        if entry["file"].startswith("traces/"):
            assert describe_table(path, None, entry["unit"]) is None, path
            continue
        found = describe_table(path, freq_unit, unit)
        keys = ("kind", "points", "f_first_hz", "f_last_hz", "unit", "max_value", "f_at_max_hz")
        assert {k: found[k] for k in keys} == pytest.approx({k: entry[k] for k in keys}, abs=1e-3)
