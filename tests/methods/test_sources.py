"""Sources within a band. The points are 60 kHz apart."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.methods.stages.sources import further_sources
from tests.verdict_path import held

POINTS = np.arange(101)
HUMP_DB = 30 - ((POINTS - 30) / 25) ** 2
EVERYWHERE = np.ones(101, dtype=bool)


def found(mean_db, chosen, near_limit=EVERYWHERE):
    return further_sources([replace(held(), mean_db=mean_db)], 120e3, near_limit, chosen)


def plateau_db(height_db, width=12):
    return np.where((POINTS >= 60) & (60 + width > POINTS), height_db, 0.0)


def test_a_plateau_on_the_flank_of_a_hump_is_a_source_of_its_own():
    (top,) = found(HUMP_DB + plateau_db(2.5), [30])
    assert 60 <= top < 72


@pytest.mark.parametrize(
    ("added_db", "chosen", "near_limit"),
    [
        (plateau_db(0.5), [30], EVERYWHERE),
        (plateau_db(10, width=3), [30], EVERYWHERE),
        (plateau_db(2.5), [30, 66], EVERYWHERE),
        (plateau_db(2.5), [30], POINTS < 50),
    ],
    ids=["too low", "a line", "has a suspect", "far under the limit"],
)
def test_what_is_no_further_source(added_db, chosen, near_limit):
    assert found(HUMP_DB + added_db, chosen, near_limit) == []


def test_a_hump_whose_suspect_lies_off_it_gets_one():
    assert found(HUMP_DB, [95]) == [pytest.approx(30, abs=2)]


@given(st.floats(0.05, 2.0), st.integers(0, 1000))
def test_scatter_makes_no_source(scatter_db, seed):
    mean_db = HUMP_DB + np.random.default_rng(seed).normal(0, scatter_db, 101)
    assert len(found(mean_db, [])) == 1
