import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller.cispr.evaluation import evaluate
from controller.cispr.scans import Imported
from controller.cispr.trace import Trace
from controller.cispr.units import Unit
from controller.formats.limit_files import load_limits

LIMITS = load_limits("ks-x-3141-b")
FREQUENCY_HZ = 100e6 + 60e3 * np.arange(40)


@given(st.lists(st.integers(0, 39), min_size=1, max_size=20))
def test_lines_from_overlapping_files_are_listed_once_as_a_plain_search_lists_them(indices):
    """Each file has one line over the 30 dB limit, lower than that of the file before."""
    traces, expected = [], []
    for rank, index in enumerate(indices):
        level_db = np.zeros(len(FREQUENCY_HZ))
        level_db[index] = 60 - rank
        traces.append(Trace(f"{rank}", FREQUENCY_HZ, level_db, Unit.DBUV_M, "qp", 120e3))
        if all(abs(FREQUENCY_HZ[index] - kept_hz) >= 180e3 for kept_hz, _ in expected):
            expected.append((FREQUENCY_HZ[index], rank - 30))
    emissions = evaluate(Imported(traces, LIMITS)).emissions
    assert [(e.frequency_hz, e.margin_db) for e in emissions] == expected
