from itertools import zip_longest

import pytest

from hal.drivers import RECEIVERS
from hal.sim.faults import FAULTS
from tests.link_faults import MOTORS, trial

# A receiver and a positioner share each run and half the faults. The benchmark tries all.
PAIRS = [list(filter(None, pair)) for pair in zip_longest(RECEIVERS, MOTORS)]


@pytest.mark.parametrize("drivers", PAIRS, ids="+".join)
def test_link_faults_give_the_truth_or_an_error_and_mostly_the_truth(drivers):
    faults = FAULTS[PAIRS.index(drivers) % 2 :: 2]
    outcomes = [trial(drivers, fault, 0) for fault in faults]
    # Not every device sends blocks, or decimal numbers.
    assert sum(each.fired for each in outcomes) >= (len(faults) - 2) * len(drivers)
    assert sum(each.error is None for each in outcomes) >= len(faults) / 2, outcomes
