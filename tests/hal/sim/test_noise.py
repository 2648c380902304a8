"""Rayleigh noise against sampled noise and textbook figures, and the kinds of emission."""

import math
import random

import numpy as np
import pytest

from hal.sim import noise
from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.products import Product, true_levels_db, tunings_hz, with_receiver_noise
from hal.sim.scenarios import open_site


def volts(signal, detector, dwell_s, count=4000):
    power = noise.read_power(
        np.full(count, signal**2),
        np.ones(count),
        detector,
        tuned_hz=100e6,
        rbw_hz=120e3,
        dwell_s=dwell_s,
        chance=np.random.default_rng(1),
    )
    return np.sqrt(power)


@pytest.mark.parametrize("signal", [0.0, 1.0, 3.0, 30.0])
@pytest.mark.parametrize("samples", [4, 256])
def test_a_peak_reads_as_the_highest_of_sampled_noise(signal, samples):
    parts = np.random.default_rng(2).normal(0, math.sqrt(0.5), (2, 4000, samples))
    sampled = np.hypot(signal + parts[0], parts[1]).max(axis=1)
    read = volts(signal, "peak", samples / 90.4e3)
    assert read.mean() == pytest.approx(sampled.mean(), rel=0.08)
    assert read.std() == pytest.approx(sampled.std(), rel=0.15)


def test_noise_alone_has_the_textbook_average_and_a_higher_quasi_peak():
    assert volts(0, "av", 1).mean() == pytest.approx(math.sqrt(math.pi) / 2, rel=0.01)
    assert 20 * math.log10(volts(0, "qp", 1).mean()) == pytest.approx(4.0, abs=0.2)
    assert volts(0, "av", 1).std() < volts(0, "av", 1e-3).std() / 10


def test_the_floor_is_13_db_under_class_b_at_1_ghz_and_11_db_higher_without_the_preamplifier():
    world, at_hz = with_receiver_noise(open_site([])), np.full(500, 1e9)
    for preamp, under_db in ((True, 13), (False, 2)):
        levels_dbuv, _ = world.receive(at_hz, np.zeros(500), 0.02, 120e3, "peak", 0, preamp)
        assert 37 - (levels_dbuv.mean() + 23.8 + 3.4) == pytest.approx(under_db, abs=0.5)


def test_spreading_a_clock_takes_about_10_db_off_at_500_mhz():
    """2.5 MHz holds 83 sidebands 30 kHz apart, of which the filter adds three or four."""
    clock = Emitter(500e6, uniform(0), "swept", 2.5e6)
    assert 20 * math.log10(clock.weight(500e6, 120e3, "qp")) == pytest.approx(-9.6, abs=1.5)
    assert 20 * math.log10(clock.weight(500e6, 9e3, "peak")) == pytest.approx(-19.2, abs=0.1)


def test_uneven_spikes_peak_higher_the_longer_they_are_watched():
    spikes, first = noise.SpikeHeights(3.0, 1), np.arange(0, 7000, 100)
    one, hundred = (20 * np.log10(spikes.read("peak", first, count)) for count in (1, 100))
    assert (one.mean(), one.std()) == pytest.approx((0, 3), abs=0.8)
    # The highest of 100 normal samples lies 2.5 standard deviations up.
    assert hundred.mean() == pytest.approx(7.5, abs=0.5)


@pytest.mark.parametrize("kind", ["hump", "gated_hump", "impulses"])
def test_a_hump_is_built_at_its_level(kind):
    emitters = getattr(Product(random.Random(1)), kind)(50e6, 2.5, 12e6)
    assert true_levels_db(emitters, tunings_hz(emitters, 30e6, 1e9)).max() == pytest.approx(32.5)
