"""Twelve EUTs solved with NEC-2: an independent truth for the search."""

import itertools
import json

import pytest

from tests.fields import height_range_m, scored


def check_verdict_and_levels(shared, number, strategy, **options):
    path = shared / "fields" / f"eut-{number:02}.npz"
    truth = json.loads((shared / "fields" / "baseline.json").read_text())[path.name]
    result = scored(path, 1, strategy=strategy, **options)
    assert result["verdict"] == truth["true_verdict"]
    assert len(result["emissions"]) >= 6
    for each in result["emissions"]:
        assert each["level_db"] == pytest.approx(result["true_db"][each["frequency_hz"]], abs=0.5)
    return result, truth


@pytest.mark.parametrize("number", [7])
def test_the_standard_search_gives_the_true_verdict(shared, number):
    check_verdict_and_levels(shared, number, "standard")


@pytest.mark.parametrize(("number", "sluggish"), [*((n, False) for n in (6, 9, 10)), (4, True)])
def test_the_fast_search_gives_it_sooner_and_can_be_defended(shared, number, sluggish):
    result, truth = check_verdict_and_levels(shared, number, "fast", sluggish=sluggish)
    assert result["site_time_s"] < truth["site_time_s"] / 2
    # From one pose to the next: a pause and, with each axis read twice, twelve commands.
    between_s = 0.25 + 12 * 0.02 if sluggish else 0.4
    for polarization in ("horizontal", "vertical"):
        rows = [row for row in result["path"] if row[3] == polarization]
        for column, ends, speed_per_s in ((1, (0, 360), 12), (2, (1, 4), 0.2)):
            seen = sorted(row[column] for row in rows)
            assert (seen[0], seen[-1]) == ends
            assert max(b - a for a, b in itertools.pairwise(seen)) < 1.02 * speed_per_s * between_s
    for each in result["emissions"]:
        assert each["margin_db"] > 3 or height_range_m(result, each) == pytest.approx(
            (1, 4), abs=0.011
        )
