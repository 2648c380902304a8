import math

import pytest

from hal.sim.scenarios import ambient_line, lobed_line, open_site
from tests.running import Person, codes, measure

pytestmark = pytest.mark.usefixtures("slow_instruments")


@pytest.mark.parametrize(
    ("answers", "verdict"),
    [
        (("yes", "yes"), "pass"),
        (("yes", "no"), "inconclusive"),
        (("yes",), "inconclusive"),
        (("no",), "inconclusive"),
        ((), "inconclusive"),
    ],
)
def test_a_silent_eut_passes_only_on_the_operators_word_at_both_ends(answers, verdict):
    world = open_site([])
    assert measure(world, operator=Person(world, *answers))["verdict"] == verdict


@pytest.mark.parametrize("dies_s", [30, 60, 100, 130, 150])
def test_an_eut_that_dies_at_any_stage_is_inconclusive(dies_s):
    result = measure(open_site([lobed_line(125e6, 25.0, active_s=(0, dies_s))]))
    assert (result["verdict"], codes(result)) == ("inconclusive", ["no-proof-of-life"])


def test_an_ambient_that_starts_with_the_eut_is_no_marker():
    result = measure(open_site([ambient_line(125e6, 25.0, active_s=(40, math.inf))]))
    assert result["verdict"] == "inconclusive"
    assert "still there" in result["findings"][0]["reason"]


@pytest.mark.parametrize(("marker", "verdict"), [("125 MHz", "pass"), ("150 MHz", "inconclusive")])
def test_a_named_marker_must_be_there(marker, verdict):
    result = measure(open_site([lobed_line(125e6, 25.0)]), eut={"marker": marker})
    assert result["verdict"] == verdict
