import pytest

from controller.errors import InputError
from controller.formats.transducers import read_transducer

BAND_HZ = (30e6, 1e9)


@pytest.fixture
def read(tmp_path):
    def read(text, kind, needed_hz=BAND_HZ, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_transducer(tmp_path / "t.csv", kind, needed_hz, **options)

    return read


def table(heading, *values):
    rows = [f"{mhz},{value}" for mhz, value in zip((30, 200, 500, 1000), values, strict=True)]
    return "\n".join([f"Frequency (MHz),{heading}", *rows])


def test_the_only_unit_that_covers_is_taken(read):
    factor = read("1000 24\n30 18\n30 18\n", "antenna-factor")
    assert (*factor.frequency_hz, *factor.value_db) == (30e6, 1e9, 18, 24)
    assert "read in MHz" in factor.notes[0]


def test_two_units_that_cover_need_the_option(read):
    with pytest.raises(InputError, match=r"more than one.*unit in the heading"):
        read("0 1\n2000000 2\n", "loss", (1e5, 1e6))
    assert read("0 1\n2000000 2\n", "loss", (1e5, 1e6), freq_unit="kHz").frequency_hz[1] == 2e9


@pytest.mark.parametrize("sign", [1, -1])
def test_loss_never_lowers_a_level(read, sign):
    loss = read(table("S21 (dB)", *(sign * v for v in (-0.04, 1, 2, 3))), "loss")
    assert loss.value_db.tolist() == [0, 1, 2, 3]
    assert any("negative" in note for note in loss.notes) == (sign < 0)


@pytest.mark.parametrize(
    ("heading", "kind"),
    [
        ("AF dB(1/m)", "antenna-factor"),
        ("안테나 인자 [dB/m]", "antenna-factor"),
        ("AF dB(S/m)", "magnetic-antenna-factor"),
        ("Factor [dBS/m]", "magnetic-antenna-factor"),
    ],
)
def test_the_unit_tells_electric_from_magnetic(read, heading, kind):
    assert read(table(heading, 1, 2, 3, 4), "antenna-factor").kind == kind


def test_the_factor_is_picked_from_other_columns(read):
    text = table("Gain (dBi),AF (dB/m),Uncertainty (dB)", *["5,12,1"] * 4)
    assert read(text, "antenna-factor").value_db.tolist() == [12] * 4


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        (table("Gain (dB)", 1, 2, 3, 4), "antenna-factor", "holds gain"),
        (table("Gain (dBi)", 1, 2, 3, 4), "gain", "holds antenna gain"),
        (table("Level (dBuV)", 1, 2, 3, 4), "loss", "dBuV"),
        (table("Zt (Ohm)", 1, 2, 3, 4), "transfer-impedance", "in decibels"),
        ("Cable loss\n30,1\n1000,2", "antenna-factor", "line 1: the title speaks of loss"),
        (table("AF", 1, 300, 3, 4), "antenna-factor", "line 3: '300'.*plausible"),
        (table("dB", -1, -2, -3, -4), "antenna-factor", "implausible"),
        (table("AF H,AF V", *["1,2"] * 4), "antenna-factor", "could each be"),
        (table("Gain", -20, -20, -20, -20), "gain", "negative gain"),
        (table("Loss", 1, -2, 3, 4), "loss", "line 3.*opposite sign"),
        (table("Loss", 1, 2, 3, 4) + "\n1000,5", "loss", "line 6.*twice"),
        ("\n".join([table("Loss", 1, 2, 3, 4)] * 2), "loss", "line 7: a second table"),
        ("f (MHz),Loss\n30,1\n300,2", "loss", "covers 30 MHz to 300 MHz"),
        ("30,1\n300,2", "loss", "none makes it cover.*in MHz it covers 30 MHz to 300 MHz"),
        ("f (MHz),Loss\n30,1", "loss", "two or more"),
    ],
)
def test_refusals(read, text, kind, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(text, kind)


@pytest.mark.parametrize(
    ("name", "kind", "needed_hz", "points", "last_db"),
    [
        ("af-rs-hl562.txt", "antenna-factor", BAND_HZ, 2357, 31.44),
        ("cable-lmk11-decimal-comma.TXT", "loss", BAND_HZ, 2001, 2.509),
        ("pulse-limiter-10db.CSV", "loss", (150e3, 30e6), 1600, 19.265),
        ("preamp-gain.csv", "gain", BAND_HZ, 263, 35.831),
        ("current-probe-ets-94111.csv", "transfer-impedance", BAND_HZ, 93, 14.71),
    ],
)
def test_real_tables(shared, name, kind, needed_hz, points, last_db):
    found = read_transducer(shared / "samples/transducers" / name, kind, needed_hz)
    assert len(found.value_db) == points
    assert found.value_db[-1] == pytest.approx(last_db, abs=1e-3)
