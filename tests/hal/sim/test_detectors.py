import math

import pytest

from hal.sim.detectors import band_at, impulse_response, pulse_response

# CISPR 16-1-1: frequency, bandwidth, reference rate, and peak less quasi-peak at that rate.
BANDS = {"A": (50e3, 200, 25, 6.1), "B": (1e6, 9e3, 100, 6.6), "C": (100e6, 120e3, 100, 12.0)}
# The rise in input that keeps the reading constant: rate, dB, tolerance. 0.01 Hz is isolated.
RESPONSE = {
    "A": [(100, -4, 1), (60, -3, 1), (10, 4, 1), (5, 7.5, 1), (2, 13, 2), (1, 17, 2)],
    "B": [(1000, -4.5, 1), (20, 6.5, 1), (10, 10, 1.5), (2, 20.5, 2), (1, 22.5, 2)],
    "C": [(1000, -8, 1), (20, 9, 1), (10, 14, 1.5), (2, 26, 2), (1, 28.5, 2)],
}
ISOLATED = [("A", 0.01, 19, 2), ("B", 0.01, 23.5, 2), ("C", 0.01, 31.5, 2)]


def reading_db(band, rate_hz, detector="qp"):
    frequency_hz, rbw_hz, *_ = BANDS[band]
    return 20 * math.log10(impulse_response(1 / rate_hz, rbw_hz, detector, band_at(frequency_hz)))


@pytest.mark.parametrize(
    ("band", "rate_hz", "rise_db", "tolerance_db"),
    [(band, *row) for band, rows in RESPONSE.items() for row in rows] + ISOLATED,
)
def test_quasi_peak_follows_the_pulse_response_table(band, rate_hz, rise_db, tolerance_db):
    found_db = reading_db(band, BANDS[band][2]) - reading_db(band, rate_hz)
    assert found_db == pytest.approx(rise_db, abs=tolerance_db)


@pytest.mark.parametrize("band", BANDS)
def test_peak_exceeds_quasi_peak_by_the_standard_figure(band):
    _, _, rate_hz, excess_db = BANDS[band]
    assert reading_db(band, rate_hz, "peak") == pytest.approx(0, abs=0.01)
    # The standard allows 1.5 dB on the amplitude of its reference pulse.
    assert reading_db(band, rate_hz) == pytest.approx(-excess_db, abs=1.5)


@pytest.mark.parametrize(("frequency_hz", "meter_s"), [(1e6, 0.16), (100e6, 0.1)])
def test_cispr_average_of_a_burst_as_long_as_the_meter_constant(frequency_hz, meter_s):
    reading = pulse_response(meter_s, 1.6, 9e3, "av", band_at(frequency_hz))
    assert reading == pytest.approx(0.353, abs=0.005)


@pytest.mark.parametrize("period_s", [1e-6, 1e-5, 1e-4, 1e-2, 1, 100])
@pytest.mark.parametrize("duty", [0.001, 0.1, 0.9, 0.9999])
def test_the_detectors_keep_their_order(period_s, duty):
    peak, quasi_peak, average = (
        pulse_response(duty * period_s, period_s, 120e3, detector, band_at(100e6))
        for detector in ("peak", "qp", "av")
    )
    assert 1.001 >= peak >= quasi_peak * 0.999
    assert quasi_peak >= average * 0.995
    assert average >= duty * 0.999
