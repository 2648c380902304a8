from functools import partial

import numpy as np
import pytest

from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import Pattern, Pose, Source, tabulated, uniform
from hal.sim.scenarios import ambient_line, antenna_port, lobed_line, open_site
from hal.sim.site import SimulatedSite

near = partial(pytest.approx, abs=0.05)
# 12 dB from the field to the input, and a floor of 0 dBµV.
FLAT = {"factor_table": [(1e6, 10)], "loss_table": [(1e6, 2)], "floor_table": [(1e6, 0)]}


def site_of(*emitters, **changes):
    return open_site(emitters, **{"eut_on": True, "scatter_db": 0, **FLAT, **changes})


def line(level_db=72, frequency_hz=100e6, **traits):
    return Emitter(frequency_hz, uniform(level_db), **traits)


def receive(site, hz=100e6, t=1.0, dwell=0.01, rbw=120e3, detector="peak", att=10, preamp=False):
    hz, t = np.broadcast_arrays(np.atleast_1d(hz), np.atleast_1d(t))
    return site.receive(hz.astype(float), t.astype(float), dwell, rbw, detector, att, preamp)


def read(site, **settings):
    return receive(site, **settings)[0].tolist()


def test_the_bandwidth_is_the_6_db_width():
    levels = read(site_of(line()), hz=[99e6, 99.94e6, 100e6, 100.12e6])
    assert levels == near([0, 53.98, 60, 35.92])


@pytest.mark.parametrize(
    ("settings", "floor_dbuv"),
    [
        ({"att": 30}, 20),
        ({"rbw": 12e3}, -10),
        ({"detector": "qp"}, -5),
        ({"detector": "av"}, -10),
        ({"preamp": True}, -10),
    ],
)
def test_the_floor_follows_the_settings(settings, floor_dbuv):
    assert read(site_of(), **settings) == near([floor_dbuv])


def test_signals_add_by_voltage_or_power_and_noise_by_power():
    assert read(site_of(line(12))) == near([3.01])
    both = site_of(line(), line())
    assert [read(both, detector=d)[0] for d in ("peak", "qp", "av")] == near([66.02, 66.02, 63.01])


def test_scatter_is_seeded():
    first, again, other = (
        read(site_of(line(), seed=seed, scatter_db=0.1), t=np.arange(2000)) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert np.std(first) == pytest.approx(0.1, abs=0.01)


def test_broadband_levels_scale_with_the_bandwidth():
    noise = site_of(line(kind="noise", span_hz=10e6))
    impulses = site_of(line(kind="impulses", span_hz=10e6, pulse=Pulse(0, 0.01)))
    assert read(noise, hz=[96e6, 105.5e6, 120e6], rbw=12e3) == near([50, 43.98, -10])
    assert read(impulses, rbw=12e3) == near([40])
    assert read(impulses, detector="qp", dwell=1) == pytest.approx([48], abs=0.5)


def test_a_dwell_sees_a_pulse_only_if_one_falls_in_it():
    site = site_of(line(pulse=Pulse(0.1, 1, 0.5)))
    assert read(site, t=[0.48, 0.495, 0.59, 0.61, 1.55]) == near([0, 60, 60, 0, 60])


def test_each_point_is_seen_at_its_own_pose():
    site = site_of(Emitter(100e6, Pattern(lambda pose: 52 + pose.azimuth_deg / 10, 88)))
    site.table.seek(360, 0)
    assert read(site, t=np.linspace(0.995, 15.495, 5000))[::4999] == near([40.6, 58])


def test_drift_variation_and_active_times():
    assert read(site_of(line(drift_hz=lambda t: 1e4 * t)), hz=101e6, t=[1, 100]) == near([0, 60])
    assert read(site_of(line(variation_db=lambda t: -t)), t=[1, 10]) == near([59, 50])
    assert read(site_of(line(active_s=(5, 6))), t=[4, 5.5, 6.1]) == near([0, 60, 0])


def test_power_silences_the_eut_and_not_the_ambient():
    site = site_of(line(), line(frequency_hz=200e6, ambient=True))
    site.set_eut_power(False, 10)
    site.set_eut_power(True, 20)
    assert read(site, t=[9, 15, 21]) == near([60, 0, 60])
    assert read(site, hz=200e6, t=15) == near([60])
    assert site.power_cycles == 1


def test_a_reading_comes_from_the_port_selected_at_its_time():
    ports = {"a": antenna_port([line()], **FLAT), "b": antenna_port([], **FLAT)}
    site = SimulatedSite(ports, scatter_db=0, eut_on=True)
    site.select_port("b", 5)
    assert read(site, t=4) + read(site, t=6) == near([60, 0])
    with pytest.raises(ValueError, match="choose from a, b"):
        site.select_port("c", 7)


def test_overload_is_flagged_near_a_strong_signal_and_cured_by_attenuation():
    site = site_of(line(122), line(92, 105e6), line(92, 300e6))
    settings = [{}, {"hz": 105e6}, {"hz": 300e6}, {"att": 30}, {"att": 30, "preamp": True}]
    found = [receive(site, **each) for each in settings]
    assert [flag for _, flag in found] == [True, True, False, False, True]
    assert [level[0] for level, _ in found] == near([103, 73, 80, 110, 103])


def test_an_outside_preamplifier_compresses_everything_without_a_flag():
    site = site_of(line(73), line(32, 500e6), gain_table=[(1e6, 30)], compression_dbuv=90)
    levels, overload = receive(site, hz=[100e6, 500e6])
    assert (levels.tolist(), overload) == (near([90, 49]), False)


def test_the_ground_reflection_changes_sign_with_polarization():
    # The rays differ by half a wavelength at 300 MHz: hypot(10, 3.59) − hypot(10, 1.59) = 0.5 m.
    pattern = lobed_line(300e6, 40, Source(0, 1, 1.0, 0)).pattern
    assert pattern(Pose(0, 2.59, 0)) == pytest.approx(40, abs=0.1)
    assert pattern(Pose(0, 2.59, 90)) < 25


def test_an_ambient_varies_with_the_antenna_and_not_the_table():
    pattern = ambient_line(100e6, 40).pattern
    poses = [Pose(0, 4, 90), Pose(123, 4, 90), Pose(0, 1, 90), Pose(0, 4, 0), Pose(0, 4, 45)]
    assert [pattern(pose) for pose in poses] == near([40, 40, 33.98, 34, 37.96])


def test_a_table_is_bilinear_and_wraps():
    horizontal = np.array([[0.0, 6], [10, 16], [20, 26]])
    pattern = tabulated([0, 120, 240], [1, 4], np.array([horizontal, horizontal + 50]))
    poses = [Pose(60, 2.5, 0), Pose(330, 1, 0), Pose(360, 4, 90)]
    assert [pattern(pose) for pose in poses] == near([8, 5, 56])
