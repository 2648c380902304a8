import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller.report.plot import thin


@given(st.lists(st.floats(-50, 150), min_size=1, max_size=200))
def test_thinning_loses_no_peak(levels):
    x, level_db = thin(np.arange(len(levels)) / 10, np.array(levels))
    assert level_db.tolist() == [max(levels[n : n + 10]) for n in range(0, len(levels), 10)]
    assert len(x) == len(level_db)
