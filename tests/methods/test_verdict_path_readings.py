"""The final reading, from a receiver whose levels are given in advance. The limit is 30 dBµV/m."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from controller.cispr.outcome import Outcome
from controller.methods.equipment.bench import Eut
from controller.methods.equipment.meter import Front
from controller.methods.stages import judging
from controller.methods.stages.final import measure_final
from controller.methods.stages.measured import Measured
from controller.methods.stages.reduction import Sighting
from controller.methods.stages.watch import final_dwell_s, rises, without_spike
from hal.devices import Envelope, Reading, Sweep
from hal.sim.clock import run_virtual
from tests.verdict_path import FACTOR_DB, LINE, PORT, POSE, SECTION, suspect


class Scripted:
    """The bench, and all on it. The last level of each list goes on for ever."""

    def __init__(self, levels_db, peaks_db, bursts_s=(), overloaded=(), detectors=None):
        self.meter = self.motion = self.receiver = self.abilities = self
        self.detectors = detectors or ("peak", "qp", "av")
        self.levels_db = {"qp": levels_db, "av": levels_db, "peak": peaks_db}
        self.bursts_s, self.overloaded_at, self.cycle_s = bursts_s, overloaded, {}
        self.compressed, self.reads, self.switched = set(), [], []

    async def read(self, section, frequency_hz, detector, dwell_s):
        count = sum(each == detector for each, _ in self.reads)
        self.reads.append((detector, dwell_s))
        level_db = self.levels_db[detector][min(count, len(self.levels_db[detector]) - 1)]
        return Reading(level_db - FACTOR_DB, 0.0, count in self.overloaded_at)

    async def sweep_around(self, section, frequency_hz, reach_hz, dwell_s):
        """The line is 60 kHz higher each time."""
        at_hz = frequency_hz + 60e3 * np.arange(-1, 4)
        level_db = self.levels_db["peak"][-1] - 6.02 * np.arange(-2, 3) ** 2
        return Sweep(at_hz, level_db - FACTOR_DB, np.zeros(5), False)

    async def watch(self, section, frequency_hz, duration_s):
        level_db = np.zeros(round(duration_s))
        level_db[[at_s for at_s in self.bursts_s if at_s < duration_s]] = self.levels_db["peak"][-1]
        return Envelope(level_db - FACTOR_DB, 1.0, False)

    async def power(self, on):
        self.switched.append((on, asyncio.get_running_loop().time()))

    async def quiet(self):
        return ()

    async def locate(self):
        return POSE

    def front(self, section, frequency_hz):
        return Front(10, False)


def taken(levels_db, peaks_db=None, sought_db=None, of=None, eut=None, **options):
    bench = Scripted(levels_db, peaks_db or levels_db[:1], **options)
    sought_db = sought_db or bench.levels_db["peak"][-1]
    each = suspect(sought_db, **of or {})
    final = run_virtual(measure_final(bench, each, sought_db, Eut.model_validate(eut or {})))
    emissions = judging.finals(Outcome(), [Measured(each, final)], bench)
    return SimpleNamespace(final=final, emissions=emissions, bench=bench)


def summary(*args, **options):
    """The level, the seconds that it was read for, and the code or else the verdict."""
    (found,) = taken(*args, **options).emissions
    time_s = len(found.details["readings_dbuv"]) * found.details["dwell_s"]
    return found.evidence.level_db, time_s, found.judgement.code or found.judgement.verdict


def ramp(start_db, step_db, count):
    return [start_db + step_db * n for n in range(count)]


def prescanned(level_db, section=PORT, **changes):
    return {"of": {"section": section, "sightings": (Sighting(level_db, POSE),)} | changes}


def bursts_every(period_s):
    return {"of": {"period_s": period_s, "intermittent": True}}


BURSTY, NOISE = {"of": {"intermittent": True}}, {"of": {"broadband": True}}
UNREST = ramp(20, 0.5, 15) + [26, 27] * 292
DIP = ramp(28, -0.4, 7) + ramp(25.6, 0.4, 7)
# It swings by 1.2 dB, and its top grows by 0.6 dB a minute for nine minutes.
GROWING = ramp(10, 0.5, 15) + [
    round(16 + min(s, 539) / 100 + 1.2 * (s % 2), 2) for s in range(15, 599)
]


@pytest.mark.parametrize(
    ("levels_db", "options", "expected"),
    [
        # A steady line is read thrice within 3 dB of the limit, any other for 15 s within 6 dB.
        ([27], {}, (27, 1, "pass")),
        ([30], {}, (30, 3, "pass")),
        ([30], NOISE, (30, 3, "pass")),
        ([27.25], {}, (27.25, 3, "pass")),
        ([27.25], {"peaks_db": [27]}, (27.25, 3, "pass")),
        ([25], {"peaks_db": [25.95]}, (25, 1, "pass")),
        ([25], {"peaks_db": [26]}, (25, 3, "pass")),
        ([25], {"sought_db": 24.05}, (25, 1, "pass")),
        ([25], {"sought_db": 24}, (25, 15, "pass")),
        ([24], BURSTY, (24, 1, "pass")),
        ([24.25], BURSTY, (24.25, 15, "pass")),
        # Pulsed, fluctuating, or 2 dB under what the search saw.
        ([26], {"peaks_db": [28]}, (26, 3, "pass")),
        ([26], {"peaks_db": [28.125]}, (26, 15, "pass")),
        ([26, 25.75], {"peaks_db": [28]}, (26, 3, "pass")),
        ([28], {"of": {"period_s": 1.0}}, (28, 6, "pass")),
        ([28, 28.5, 28, 31], {}, (28.5, 3, "pass")),
        ([28, 28.53, 28, 31, 30], {}, (31, 15, "fail")),
        ([26], {"sought_db": 27.875}, (26, 3, "pass")),
        ([26], {"sought_db": 28}, (26, 15, "pass")),
        # What the search saw over the limit, by more than 0.7 dB, is awaited for a minute.
        ([29.5], {"sought_db": 30.675}, (29.5, 3, "pass")),
        ([29.5], {"sought_db": 30.725}, (29.5, 60, "not-repeated")),
        ([30], {"sought_db": 31}, (30, 60, "not-repeated")),
        ([29.5] * 8 + [31], {"sought_db": 31}, (31, 9, "fail")),
        ([29.5], {"sought_db": 31} | NOISE, (29.5, 3, "pass")),
        ([28], {"sought_db": 31}, (28, 60, "not-repeated")),
        ([28], {"sought_db": 31.25}, (28, 15, "vanished")),
        # One spike in a minute is left out, unless a peak as high was seen before it.
        ([25, 35, 25], {}, (25, 1, "pass")),
        ([28, 35, 28], {}, (28, 60, "pass")),
        ([27.5, 30, 27.5], {}, (30, 15, "pass")),
        ([28, 35, *[28] * 56, 35, 28], {}, (35, 60, "fail")),
        ([28, 35, 28], {"peaks_db": [34]}, (28, 60, "pass")),
        ([28, 35, 28], {"peaks_db": [34.05]}, (28, 60, "not-repeated")),
        # A drift of 2 dB in 15 s is followed until a minute stays within 1 dB.
        # A slower rise is followed too: to its top at 40 s, and until 15 s rise by under 0.3 dB.
        (ramp(28, 0.125, 40), BURSTY, (32.875, 51, "fail")),
        (ramp(20, 0.03, 700), {"peaks_db": [25]} | BURSTY, (37.97, 600, "fail")),
        (ramp(8, 0.03, 700), {"peaks_db": [25]} | BURSTY, (25.97, 600, "unsettled")),
        # Three readings that rise by over 0.3 dB are not steady.
        ([28, 28.15, 28.29], {}, (28.29, 3, "pass")),
        ([28, 28.15, 28.31, 28], {}, (28.31, 15, "pass")),
        # Both ends of the window are alike, but it swings by 2.4 dB between them.
        (DIP + [28.0] * 10 + ramp(28, 0.25, 13), BURSTY, (31, 105, "fail")),
        (ramp(28, 0.140625, 20), BURSTY, (30.671875, 75, "fail")),
        (ramp(29, -0.25, 17), BURSTY, (25.25, 75, "pass")),
        (ramp(32, -0.25, 17), {"peaks_db": [30]} | BURSTY, (28.25, 75, "unsettled")),
        (ramp(20, 1, 6), {"peaks_db": [25]} | BURSTY, (25, 75, "pass")),
        (ramp(20, 1.0625, 6), {"peaks_db": [25]} | BURSTY, (25.3125, 18, "pass")),
        (
            ramp(0, 1, 9) + ramp(8, 1 / 32, 600),
            {"peaks_db": [25]} | BURSTY,
            (26.4375, 600, "unsettled"),
        ),
        # With dwells of 2.5 s, 15 s hold six readings.
        (ramp(26, 0.5, 9), bursts_every(1.5), (30, 90, "pass")),
        ([28, 28, 28.9, *[29.75] * 9, 28.9, 29.75, 29.75], BURSTY, (29.75, 75, "pass")),
        (ramp(26, 0.5, 9), bursts_every(1.75), (30, 93.5, "pass")),
        # A level that swings is watched until its top has stayed within 0.3 dB for two minutes.
        (UNREST, {"peaks_db": [25]} | BURSTY, (27, 180, "pass")),
        ([*UNREST[:170], 27.29, *UNREST[171:]], {"peaks_db": [25]} | BURSTY, (27.29, 180, "pass")),
        # After ten minutes it is unsettled if its last minute is over 0.3 dB above all before.
        ([*GROWING, 22.59 + 0.29], {"peaks_db": [25]} | BURSTY, (22.59 + 0.29, 600, "pass")),
        ([*GROWING, 22.59 + 0.31], {"peaks_db": [25]} | BURSTY, (22.59 + 0.31, 600, "unsettled")),
        # At a port, 0.5 dB from the prescan is a swing, beyond the 1.505 dB that its steps lose.
        ([28], prescanned(26), (28, 3, "pass")),
        ([28], prescanned(25.99), (28, 15, "pass")),
        ([28], prescanned(25, broadband=True), (28, 3, "pass")),
        ([28], prescanned(25, SECTION), (28, 3, "pass")),
        ([28], prescanned(28) | {"sought_db": 28.5}, (28, 3, "pass")),
        ([28], prescanned(28) | {"sought_db": 28.55}, (28, 15, "pass")),
        # There only 0.3 dB is scatter.
        ([29.5], prescanned(30) | {"sought_db": 30.29}, (29.5, 15, "pass")),
        ([29.5], prescanned(30) | {"sought_db": 30.31}, (29.5, 60, "not-repeated")),
        # A later step may add 5 dB.
        ([22], {"of": {"section": replace(SECTION, later_rise_db=5.0)}}, (22, 1, "pass")),
        ([22.25], {"of": {"section": replace(SECTION, later_rise_db=5.0)}}, (22.25, 3, "pass")),
        # A level that falls from within 3 dB of the limit is watched for a minute.
        (ramp(27, -0.05, 15), BURSTY, (27, 15, "pass")),
        (ramp(27.05, -0.05, 15), BURSTY, (27.05, 60, "pass")),
        (ramp(28, -0.2, 6), bursts_every(1.5), (28, 60, "pass")),
        # Four readings in 15 s can't show which way it goes, so moving by over 0.5 dB is enough.
        ([28, 28.5, 28], bursts_every(3.0), (28.5, 16, "pass")),
        ([28, 28.55, 28], bursts_every(3.0), (28.55, 60, "pass")),
        ([28, 28.55, 28], bursts_every(2.0), (28.55, 15, "pass")),
        # No watch ends on a rise: of five readings, of a minute, or of a swing.
        ([25.4] * 10 + ramp(25, 0.1, 5), BURSTY, (25.4, 17, "pass")),
        (
            ramp(20, -0.25, 15) + ramp(18.3, 0.01, 600),
            {"peaks_db": [25]} | BURSTY,
            (24.14, 600, "unsettled"),
        ),
        (
            [*UNREST[:175], *ramp(26, 0.25, 5), *UNREST[180:]],
            {"peaks_db": [25]} | BURSTY,
            (27, 195, "pass"),
        ),
        # It swings, but not up to where it has been.
        (UNREST[:15] + [24, 25] * 300, {"peaks_db": [25]} | BURSTY, (27, 600, "pass")),
        # What comes at the end of a watch is a spike only if it has gone for the next 15 s.
        ([*ramp(25, 0.03, 80), 35], BURSTY, (35, 96, "fail")),
        ([*ramp(25, 0.03, 80), 35, 27], BURSTY, (27.37, 96, "pass")),
        (
            [*ramp(25, 0.08, 30), 35],
            bursts_every(1.0),
            (35, 78, "fail"),
        ),
        # A rise is followed after a spike too.
        ([28, 35, *[28] * 48, *ramp(28, 0.125, 21)], {}, (30.5, 82, "fail")),
        ([25, 35, *[20] * 18, *ramp(10, 0.03, 700)], BURSTY, (27.37, 600, "unsettled")),
        ([28], {"overloaded": [1]}, (28, 3, "overload")),
        ([28], {"detectors": ("peak",)}, (28, 3, "pass")),
        ([31], {"detectors": ("peak",)}, (31, 3, "detector")),
    ],
)
def test_how_long_a_final_is_read_and_what_counts(levels_db, options, expected):
    level_db, time_s, word = summary(levels_db, **options)
    assert (level_db, time_s, word) == (pytest.approx(expected[0]), *expected[1:])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        # The first dwell misses a burst, and the watch of 15 s meets it.
        ({"peaks_db": [0, 35]}, (20, 60, "not-repeated")),
        ({"peaks_db": [31.75, 35]}, (20, 60, "not-repeated")),
        ({"peaks_db": [32, 35]}, (20, 15, "pass")),
        ({"peaks_db": [0, 30]}, (20, 15, "pass")),
        ({"peaks_db": [0, 29.5], "sought_db": 31.5}, (20, 15, "pass")),
        ({"peaks_db": [0, 31], "sought_db": 40}, (20, 15, "vanished")),
        ({"peaks_db": [35]} | BURSTY, (20, 60, "not-repeated")),
        ({"peaks_db": [35], "of": {"intermittent": True, "period_s": 2.0}}, (20, 15, "pass")),
        # Bursts 4 s apart give a period of 5 s, and so a dwell of 6 s.
        ({"peaks_db": [0, 35], "bursts_s": range(0, 15, 4)}, (20, 18, "pass")),
    ],
)
def test_a_burst_over_the_limit_must_be_timed(options, expected):
    assert summary([20], **options) == expected


def test_a_burst_that_repeats_has_its_duration():
    bursts = {"of": {"intermittent": True, "period_s": 10.0}, "bursts_s": [0, 8, 9, 10, 18, 19, 20]}
    (found,) = taken([20], **bursts).emissions
    assert (found.details["duration_s"], found.details["duration_resolution_s"]) == (3, 1)
    assert "duration_s" not in taken([20]).emissions[0].details


def test_a_burst_without_a_period_keeps_the_usual_dwell():
    assert taken([20], [0, 35]).final.observations[0].dwell_s == 1


def test_an_average_far_under_its_peak_is_no_sign_of_pulses():
    spans = tuple(replace(s, segment=replace(s.segment, detector="av")) for s in LINE.spans)
    average = {"section": replace(SECTION, lines=[replace(LINE, detector="av", spans=spans)])}
    assert summary([20], [28], of=average) == (20, 3, "pass")


@pytest.mark.parametrize(("start_hz", "final_hz"), [(100e6, 100.96e6), (229.5e6, 230e6)])
def test_a_drifting_line_is_followed_before_each_reading(start_hz, final_hz):
    """As far as its limit goes."""
    section = replace(SECTION, lines=[replace(LINE, spans=LINE.spans[:1])])
    of = {"drifting": True, "intermittent": True, "frequency_hz": start_hz, "section": section}
    found = taken([20], [35], of=of)
    assert found.final.frequency_hz == pytest.approx(final_hz)
    assert found.emissions[0].judgement.verdict == "pass"


def test_a_missed_peak_is_awaited_for_15_s_or_its_period():
    for period_s, wait_s in ((0.0, 15), (20.0, 20)):
        bench = taken([20], [0, 25], of={"period_s": period_s}).bench
        assert bench.reads[:2] == [("peak", period_s or 0.05), ("peak", wait_s)]


def test_an_eut_that_is_often_switched_is_read_for_its_first_minute():
    levels_db = ramp(29, -0.25, 15) + [25] * 59 + [31, 40]
    found = taken(levels_db, eut={"often_switched": True}, **BURSTY)
    (off, off_s), (on, on_s) = found.bench.switched
    assert (off, on, on_s - off_s) == (False, True, 10)
    assert found.emissions[0].evidence.level_db == 31


def detectors_read(**changes):
    found = taken([20], of={"section": replace(SECTION, **changes)})
    return [(each.limit_detector, each.detector) for each in found.final.observations]


def test_each_limit_is_read_with_its_own_detector_and_a_narrow_look_with_two():
    average, above = replace(LINE, detector="av"), replace(LINE, spans=LINE.spans[1:])
    assert detectors_read(lines=[LINE, average]) == [("qp", "qp"), ("av", "av")]
    assert detectors_read(lines=[above, average]) == [("av", "av")]
    assert detectors_read(parts_hz=((99e6, 101e6),)) == [("qp", "peak"), ("qp", "av")]


def test_a_dwell_holds_a_whole_period():
    assert [final_dwell_s(s) for s in (0, 0.45, 0.5, 3)] == [1, 1, 1.5, 4]


@pytest.mark.parametrize(
    ("readings_db", "counted_db"),
    [
        ([20] * 5 + [30, 29.475] + [20] * 4 + [21], 21),
        ([20] * 5 + [30, 29.5] + [20] * 5, 30),
        ([20] * 5 + [30, 20, 28] + [20] * 5, 30),
        ([20] * 5 + [30, 20, 27.9] + [20] * 5, 27.9),
        ([20] * 5 + [30, 20, 20, 29.9] + [20] * 5, 30),
        ([20] * 5 + [30, 20] + [20] * 4, 30),
        ([20] * 10 + [30], 20),
        ([20] * 5 + [30, 29.7, 20] + [20] * 5, 30),
    ],
)
def test_a_spike_is_brief_and_2_db_over_ten_other_readings(readings_db, counted_db):
    assert without_spike(readings_db) == counted_db


@pytest.mark.parametrize(
    ("rise_db", "scatter_db", "expected"),
    [(0.29, 0, False), (0.31, 0, True), (0.68, 0.1, False), (0.7, 0.1, True)],
)
def test_a_rise_is_over_0_3_db_and_three_standard_errors(rise_db, scatter_db, expected):
    """That error is √(10 / 3 / 0.625), or 2.309, times the scatter."""
    readings_db = [rise_db * n / 4 + scatter_db * off for n, off in enumerate((1, -2, 0, 2, -1))]
    assert rises(readings_db) is expected
    assert not rises(ramp(0, 1, 4))


@pytest.mark.parametrize(
    ("levels_db", "options", "rule", "shortfall_db"),
    [
        ([28, 35, 28], {"peaks_db": [34.05]}, "spike", 7),
        ([28, 35, *[28] * 20, 35], {}, None, 0),
        # It settles at 22.25 dB, and was seen at 28.9 dB less 0.7 dB of scatter.
        (ramp(26, -0.25, 17), {"sought_db": 28.9} | BURSTY, "settled", 5.95),
        (ramp(26, -0.25, 17), BURSTY, "settled", 0),
    ],
)
def test_a_shortfall_counts_from_the_level_that_is_recorded(levels_db, options, rule, shortfall_db):
    (seen,) = taken(levels_db, **options).final.observations
    assert (seen.rule, seen.shortfall_db) == (rule, pytest.approx(shortfall_db))


@pytest.mark.parametrize(
    ("level_db", "peaks_db", "expected"),
    [
        # The search saw 28 dB. A peak that has moved by over 1 dB is unsteady.
        (28, [28, 29], (3, 0)),
        (28, [28, 29.05], (15, 0)),
        (28, [28, 26.95], (15, 0.35)),
        # The quasi-peak reading is evidence of the peak.
        (29, [28], (3, 0.3)),
        # A burst that one short reading missed before is not expected in the next.
        (28, [0, 28, 0], (15, 0)),
        (28, [0, 27, 0], (15, 0.3)),
        (28, [0, 27, 28], (15, 0)),
    ],
)
def test_the_peak_is_read_again_before_the_second_detector(level_db, peaks_db, expected):
    both = {"section": replace(SECTION, lines=[LINE, replace(LINE, detector="av")])}
    _, average = taken([level_db], peaks_db, 28, both).final.observations
    assert (len(average.readings_dbuv), average.shortfall_db) == pytest.approx(expected)


def test_a_final_begins_with_the_peak_whatever_the_search_used():
    assert taken([20], of={"detector": "av"}).bench.reads[0] == ("peak", 0.05)
