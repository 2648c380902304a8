"""Telling the EUT from the ambient: KS X 3141 clause 7 and CISPR 16-2-3 annex A."""

import math

import numpy as np
from numpy.typing import NDArray

from controller.cispr.units import Floats

# A site is suitable where its ambient is this far under the limit.
SUITABLE_BELOW_LIMIT_DB = 6.0
BELOW_SUM_DB = 6.0
# Sums of decimal fractions miss a threshold by about 1e-15; equality must count.
ROUNDING_DB = 1e-9


def due_to_eut(
    sum_db: Floats | float,
    ambient_db: Floats | float,
    limit_db: Floats | float,
    below_limit_db: float,
) -> NDArray[np.bool_]:
    """Whether a reading over the limit may be put down to the EUT: clause 7 a) and b)."""
    highest_db = np.minimum(sum_db - BELOW_SUM_DB, limit_db - below_limit_db)
    return np.asarray(ambient_db <= highest_db + ROUNDING_DB)


def superposition_db(sum_db: float, ambient_db: float, *, average: bool = False) -> float:
    """How much the ambient adds to a reading (A.5); infinite if it may be all of it.

    Voltages add under the peak detector, which is also the most that quasi-peak can see.
    """
    factor = 10 if average else 20
    share = 10 ** ((ambient_db - sum_db) / factor)
    return -factor * math.log10(1 - share) if share < 1 else math.inf
