import math
from dataclasses import replace

import pytest

from controller.cispr.ambient import superposition_db
from controller.cispr.verdict import Evidence, combine, judge

AT_LIMIT = Evidence(30.0, "qp", 30.0, "qp", 120e3, 120e3, ambient_below_limit_db=4.0)


def judged(level_db, **changes):
    judgement = judge(replace(AT_LIMIT, level_db=level_db, **changes))
    if judgement.code:
        assert judgement.reason
        assert judgement.advice
    return judgement.verdict, judgement.code


PASS, FAIL, DETECTOR = ("pass", None), ("fail", None), ("inconclusive", "detector")
MASKED, TIPPED = ("inconclusive", "ambient"), ("fail", "ambient-may-tip")


@pytest.mark.parametrize(
    ("limit", "detector", "at_limit", "over"),
    [
        ("peak", "peak", PASS, FAIL),
        ("peak", "qp", DETECTOR, FAIL),
        ("peak", "av", DETECTOR, FAIL),
        ("qp", "peak", PASS, DETECTOR),
        ("qp", "qp", PASS, FAIL),
        ("qp", "av", DETECTOR, FAIL),
        ("qp", "sample", DETECTOR, DETECTOR),
        ("qp", "rms", DETECTOR, DETECTOR),
        ("qp", "min", DETECTOR, FAIL),
        ("av", "peak", PASS, DETECTOR),
        ("av", "qp", PASS, DETECTOR),
        ("av", "av", PASS, FAIL),
        ("av", "sample", DETECTOR, DETECTOR),
        ("av", "log-av", DETECTOR, FAIL),
        ("av", "min", DETECTOR, FAIL),
    ],
)
def test_detectors(limit, detector, at_limit, over):
    assert judged(30, detector=detector, limit_detector=limit) == at_limit
    assert judged(30.001, detector=detector, limit_detector=limit) == over


@pytest.mark.parametrize(
    ("sum_db", "ambient_db", "below_db", "expected"),
    [
        (30, 30, 4, PASS),
        (30, 45, 4, PASS),
        (31, 25, 4, TIPPED),
        (31, 25.01, 4, MASKED),
        (30.3, 24.3, 4, TIPPED),
        (50, 26, 4, FAIL),
        (50, 26.01, 4, MASKED),
        (50, 25.2, 4.8, FAIL),
        (50, 25.21, 4.8, MASKED),
        (31, 31, 4, MASKED),
        # 31.62 µV/m is the limit and 35.48 the sum: the ambient tips it from 3.86, or 11.73 dB.
        (31, 11.7, 4, FAIL),
        (31, 11.8, 4, TIPPED),
    ],
)
def test_the_ambient_rule(sum_db, ambient_db, below_db, expected):
    assert judged(sum_db, ambient_db=ambient_db, ambient_below_limit_db=below_db) == expected


def test_annex_a5():
    assert superposition_db(36, 30) == pytest.approx(6.04, abs=0.005)
    assert superposition_db(36, 30, average=True) == pytest.approx(1.26, abs=0.005)
    assert superposition_db(30, 30) == math.inf


@pytest.mark.parametrize(
    ("level_db", "changes", "expected"),
    [
        (10, {"overload": True}, ("inconclusive", "overload")),
        (50, {"overload": True}, ("inconclusive", "overload")),
        (10, {"rbw_hz": 100e3}, ("inconclusive", "bandwidth")),
        (31, {"rbw_hz": 100e3}, FAIL),
        (30, {"rbw_hz": 1e6}, PASS),
        (31, {"rbw_hz": 1e6}, ("inconclusive", "bandwidth")),
        (31, {"rbw_hz": 10e3, "cispr_rbw_hz": 9e3}, FAIL),
        (31, {"rbw_hz": 112.0, "cispr_rbw_hz": 100.0}, FAIL),
        (31, {"rbw_hz": 113.0, "cispr_rbw_hz": 100.0}, ("inconclusive", "bandwidth")),
        (30, {"rbw_hz": 99.0, "cispr_rbw_hz": 100.0}, PASS),
        (0.1 + 0.2, {"limit_db": 0.3}, PASS),
    ],
)
def test_doubts(level_db, changes, expected):
    assert judged(level_db, **changes) == expected


@pytest.mark.parametrize("level_db", [math.nan, -math.inf])
def test_a_level_that_is_no_number_gets_no_verdict(level_db):
    with pytest.raises(ValueError, match="finite"):
        judged(level_db)
    with pytest.raises(ValueError, match="finite"):
        judged(0, limit_db=-level_db)


def test_a_run():
    assert combine(["pass", "inconclusive", "fail"]) == "fail"
    assert combine(["pass", "inconclusive"]) == "inconclusive"
    assert combine(["pass", "pass"]) == "pass"
    assert combine([]) == "inconclusive"


def test_a_reading_is_not_overloaded_unless_it_says_so():
    assert judge(Evidence(30.0, "qp", 30.0, "qp", 120e3, 120e3, 4.0)).verdict == "pass"
