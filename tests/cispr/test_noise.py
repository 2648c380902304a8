"""Against sampled Rayleigh noise. A bandwidth of 120 kHz gives 90,000 samples in a second."""

from functools import cache

import numpy as np
import pytest

from controller.cispr import noise

RBW_HZ, SAMPLES_PER_S = 120e3, 90e3


@cache
def sampled_peaks(line, samples, count=1000):
    """Of a line in noise whose rms is 1."""
    parts = np.random.default_rng(1).normal(0, np.sqrt(0.5), (2, count, samples))
    return np.hypot(line + parts[0], parts[1]).max(axis=1)


def peaks_of_a_second(line):
    return sampled_peaks(line, 900, 2000).reshape(-1, 100).max(axis=1)


def line_error_db(line, peaks, dwell_s):
    """With the noise at 12 dB."""
    found_db = noise.line_in_noise_db(12 + 20 * np.log10(peaks.mean()), 12.0, dwell_s, RBW_HZ)
    return found_db - 12 - 20 * np.log10(line)


def test_the_noise_bandwidth_is_that_of_a_gaussian_filter():
    """Its voltage is halved at half a bandwidth from the middle."""
    gain = 0.5 ** ((2 * np.arange(-3, 3, 0.01)) ** 2)
    assert (gain**2).sum() * 0.01 == pytest.approx(noise.NOISE_BANDWIDTH, abs=0.005)


@pytest.mark.parametrize("samples", [4, 60, 900])
def test_the_noise_and_a_line_in_it_are_worked_out_from_peak_readings(samples):
    alone, dwell_s = 7 * sampled_peaks(0, samples), samples / SAMPLES_PER_S
    assert noise.rms_of(alone.mean(), alone.std()) == pytest.approx(7, rel=0.1)
    peaks = sampled_peaks(5, samples)
    assert line_error_db(5, peaks, dwell_s) == pytest.approx(0, abs=0.25)
    assert noise.jitter_rms(dwell_s, RBW_HZ) == pytest.approx(peaks.std(), rel=0.15)


def test_a_line_is_worked_out_from_peak_readings_of_a_second():
    assert line_error_db(5, peaks_of_a_second(5), 1.0) == pytest.approx(0, abs=0.2)


def test_the_rms_follows_from_gumbels_law():
    """A square of 16 ± 1.283 times the noise's power is 4 ± 1.283 / 8 times its voltage."""
    assert noise.rms_of(7 * 4, 7 * 1.283 / 8) == pytest.approx(7, rel=0.001)


@pytest.mark.parametrize("dwell_s", [1e-6, 1 / SAMPLES_PER_S])
def test_the_shortest_dwell_holds_one_sample(dwell_s):
    assert line_error_db(1.5, sampled_peaks(1.5, 1, 100_000), dwell_s) == pytest.approx(0, abs=0.1)
    assert noise.jitter_rms(dwell_s, RBW_HZ) == pytest.approx(np.sqrt(0.5), abs=0.01)


@pytest.mark.parametrize("samples", [1, 900])
def test_a_peak_no_higher_than_the_noise_is_taken_for_a_line_of_half_of_it(samples):
    found_db = noise.line_in_noise_db(9.0, 12.0, samples / SAMPLES_PER_S, RBW_HZ)
    assert found_db == pytest.approx(12 - 6.02, abs=0.01)


def test_noise_adds_three_times_its_rms_to_a_seconds_peak_and_nothing_to_an_average():
    assert noise.ADDED_RMS["peak"] == pytest.approx(peaks_of_a_second(20).mean() - 20, abs=0.15)
    assert noise.ADDED_RMS["av"] == pytest.approx(sampled_peaks(20, 1).mean() - 20, abs=0.1)


@pytest.mark.parametrize(
    ("times", "expected_db"),
    # The line has 100 µV and the noise 10 µV. That gives 130, 100 and 50 µV, and never under 1 µV.
    [(3, 42.28), (0, 40), (-5, 33.98), (-10, 0), (-20, 0)],
)
def test_noise_adds_to_a_level_as_a_voltage(times, expected_db):
    assert noise.with_noise_db(40.0, 20.0, times) == pytest.approx(expected_db, abs=0.01)


def test_a_longer_hold_raises_the_peak_of_noise():
    """The highest of n squares has a mean of 1 + 1/2 + ... + 1/n times the noise's power."""
    short_db, long_db = (12 + 10 * np.log10((1 / np.arange(1, n + 1)).sum()) for n in (100, 40_000))
    assert noise.longer_hold_db(short_db, 12.0, 400) == pytest.approx(long_db, abs=0.01)
