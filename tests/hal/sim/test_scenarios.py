import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.sim.fields import Pose
from hal.sim.scenarios import radiated_site, reference_site, true_maximum


def limit(frequency_hz, distance_m):
    return np.where(frequency_hz <= 230e6, 30, 37) + {10: 0, 3: 10.458}[distance_m]


def field(site, frequency_hz, t_s):
    frequency_hz, port = np.atleast_1d(frequency_hz), site.ports[site.port_name]
    times_s = np.full(len(frequency_hz), float(t_s))
    level, _ = site.receive(frequency_hz, times_s, 0.02, 120e3, "peak", 10, False)
    for table in (port.factor_table, port.loss_table):
        level += np.interp(frequency_hz, *zip(*table, strict=True))
    return level


@settings(max_examples=25)
@given(st.integers(), st.sampled_from(["pass", "fail"]), st.sampled_from([3, 10]))
def test_every_seed_gives_the_promised_margins(seed, eut, distance_m):
    emitters = radiated_site(eut, seed, distance_m).ports["bilog"].emitters
    margins = {e: limit(e.frequency_hz, distance_m) - true_maximum(e) for e in emitters}
    lines = sorted((e for e in emitters if not e.ambient), key=margins.get)
    over = [-margins[e] for e in lines if margins[e] < 0]
    if eut == "pass":
        assert 2.5 <= margins[lines[0]] <= 4
    else:
        assert len(over) in (1, 2)
        assert 2 <= min(over) <= max(over) <= 5
    assert (len(lines), sum(margins[e] < 10 for e in lines)) == (12, 6)
    assert [bool(e.pulse) for e in lines].index(True) > 2
    for ambient in set(emitters) - set(lines):
        assert 8 <= margins[ambient] <= 15
        gap_hz = min(abs(ambient.frequency_hz - e.frequency_hz) for e in lines)
        assert gap_hz > ambient.span_hz / 2 + 1e6


def test_the_true_maximum_is_what_a_search_of_every_pose_finds():
    poses = [Pose(a, h / 10, p) for a in range(0, 361, 3) for h in range(10, 41) for p in (0, 90)]
    for emitter in radiated_site("pass", 3).ports["bilog"].emitters:
        assert -1e-3 < true_maximum(emitter) - max(map(emitter.pattern, poses)) < 0.3


def test_a_dead_eut_stays_dead_after_a_power_cycle():
    site = radiated_site("dead", 1)
    site.scatter_db = 0
    line_hz = site.ports["bilog"].emitters[0].frequency_hz
    for on, t_s in [(True, 50), (False, 200), (True, 210)]:
        site.set_eut_power(on, t_s)
    off, alive, dead, cycled = (field(site, line_hz, t_s)[0] for t_s in (10, 149, 151, 220))
    assert alive > off == dead == cycled


def test_two_antennas_share_the_range_with_a_low_floor():
    site = radiated_site("pass", 1, antennas=2)
    ranges = {name: (port.start_hz, port.stop_hz) for name, port in site.ports.items()}
    assert ranges == {"biconical": (30e6, 200e6), "log-periodic": (200e6, 1e9)}
    for name, ends_hz in ranges.items():
        site.select_port(name, 0)
        assert (limit(np.array(ends_hz), 10) - field(site, np.array(ends_hz), 1)).min() > 14


@pytest.mark.parametrize("number", ["01", "06", "12"])
def test_the_reference_site_shows_the_table_over_its_floor(shared, number):
    path = shared / "fields" / f"eut-{number}.npz"
    with np.load(path) as data:
        lines_hz, distance_m = data["frequency_hz"], float(data["distance_m"])
        truth = data["field_dbuv_m"][:, 1, 45, 20].astype(float)
    site = reference_site(path, 0)
    site.scatter_db = 0
    band_hz = np.linspace(30e6, 1e9, 971)
    assert field(site, band_hz, 0) == pytest.approx(limit(band_hz, distance_m) - 25, abs=0.01)
    site.set_eut_power(True, 1)
    site.table.seek(90, 1)
    site.mast.seek(2, 1)
    site.polarizer.swing("vertical", 1)
    power = 10 ** (truth / 10) + 10 ** ((limit(lines_hz, distance_m) - 25) / 10)
    assert field(site, lines_hz, 20) == pytest.approx(10 * np.log10(power), abs=0.01)


GOOD = {
    "frequency_hz": [100e6],
    "azimuth_deg": [0, 180],
    "height_m": [1, 4],
    "distance_m": 10,
    "field_dbuv_m": np.zeros((1, 2, 2, 2)),
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"height_m": None}, "no array named height_m"),
        ({"height_m": [4, 1]}, "height_m must rise"),
        ({"azimuth_deg": [0, 360]}, "azimuth_deg must rise"),
        ({"frequency_hz": [100]}, "in hertz"),
        ({"frequency_hz": []}, "none empty"),
        ({"frequency_hz": np.array([{}], dtype=object)}, "plain real numbers"),
        ({"distance_m": 5}, "3 or 10"),
        ({"field_dbuv_m": np.zeros((2, 2, 2, 2))}, "axes call for"),
        ({"field_dbuv_m": np.full((1, 2, 2, 2), np.nan)}, "not a finite number"),
    ],
)
def test_a_malformed_field_file_is_refused(tmp_path, change, message):
    np.savez(tmp_path / "f.npz", **{k: v for k, v in (GOOD | change).items() if v is not None})
    with pytest.raises(ValueError, match=message):
        reference_site(tmp_path / "f.npz", 0)


def test_huge_foreign_and_absent_files_are_refused(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    with zipfile.ZipFile(tmp_path / "huge", "w") as z, z.open("frequency_hz.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    (tmp_path / "text").write_text("hello")
    for name, message in [("huge", "too large"), ("text", "not a readable"), ("no", "no such")]:
        with pytest.raises(ValueError, match=message):
            reference_site(tmp_path / name, 0)
