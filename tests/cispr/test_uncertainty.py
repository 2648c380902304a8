"""The printed figures of CISPR 16-2-3 annexes C and D, and CISPR 16-4-2's rule."""

import math

import numpy as np
import pytest

from controller.cispr.bands import BAND_A, BAND_B, BAND_CD
from controller.cispr.uncertainty import RaisedChain, combined_db, excess_db, standard_db


@pytest.mark.parametrize(
    ("phase_centre_db", "site_db", "mismatch_db", "printed_db"),
    [(0.0, 3.0, 1.1, 2.405), (0.5, 2.5, 0.5, 2.114)],
    ids=["biconical", "log-periodic"],
)
def test_annex_c(phase_centre_db, site_db, mismatch_db, printed_db):
    terms = [(2.0, "normal"), (0.5, "normal"), (mismatch_db, "u-shaped")]
    terms += [(db, "rectangular") for db in (1.5, 1.0, phase_centre_db, 0.3, 0.1, site_db)]
    assert combined_db(standard_db(*each) for each in terms) == pytest.approx(printed_db, abs=5e-4)


def test_a_better_laboratory_gets_nothing_back():
    assert [excess_db(u_db, 5.2) for u_db in (4.0, 5.2, 6.2)] == pytest.approx([0, 0, 1])


def test_where_budgets_meet_or_end_the_larger_excess_holds():
    chain = RaisedChain((), "bilog", ((30e6, 200e6, 2.0), (200e6, 1e9, 0.0)))
    at_hz = np.array([30e6, 200e6, 201e6, 1e9, 1.001e9])
    assert chain.correction_db(at_hz).tolist() == [2, 2, 0, 0, 2]


@pytest.mark.parametrize(
    ("band", "k", "printed_hz_s", "suppression_db"),
    [(BAND_A, 1.15, 17.4e3, 6.0), (BAND_B, 1, 0.9e6, 39.0), (BAND_CD, 1, 12e6, 61.5)],
)
def test_table_d1(band, k, printed_hz_s, suppression_db):
    """At a video bandwidth of 100 Hz. Band A's printed rate follows only from k = 1.15."""
    assert band.average_hz_per_s == printed_hz_s
    assert band.rbw_hz * 100 / k == pytest.approx(printed_hz_s, rel=1e-3)
    assert band.average_dwell_s == pytest.approx(k / 200, rel=1e-3)
    assert 20 * math.log10(band.rbw_hz / 100) == pytest.approx(suppression_db, abs=0.1)
