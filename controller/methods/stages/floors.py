"""What the noise and the ambient reach in held sweeps, so that only more counts as a signal."""

from collections.abc import Sequence

import numpy as np

from controller.cispr import noise
from controller.cispr.units import Floats
from controller.methods.stages.holds import NO_NOISE_DB, Hold, floor_db, highest_db

# The held peaks of noise never lie this far over its rms.
MOST_CREST_DB = 14.0
# A prescan holds this many times as many readings as the ambient scan: of one point, and of all.
POINT_HOLDS, ALL_HOLDS = 400, 3e6


def noise_db(holds: Sequence[Hold]) -> Floats:
    rms_db: Floats = np.max([each.noise_db for each in holds], axis=0)
    return rms_db


def rayleigh_noise_db(ambient: Sequence[Hold]) -> Floats:
    """Scatter that lies far under the floor is that of a level, and adds nothing to a peak."""
    rms_db = noise_db(ambient)
    return np.where(rms_db > held_floor_db(ambient) - MOST_CREST_DB, rms_db, NO_NOISE_DB)


def background_db(ambient: Sequence[Hold]) -> Floats:
    """What the ambient and the noise usually reach at each point, in a longer hold than theirs."""
    return noise.longer_hold_db(highest_db(ambient), noise_db(ambient), POINT_HOLDS)


def noise_top_db(ambient: Sequence[Hold]) -> Floats:
    """The most that the floor reaches anywhere in a prescan: only what is higher is a signal."""
    correction_db = ambient[0].correction_db
    rms_db = floor_db(noise_db(ambient) - correction_db) + correction_db
    return noise.longer_hold_db(held_floor_db(ambient), rms_db, ALL_HOLDS)


def held_floor_db(holds: Sequence[Hold]) -> Floats:
    """The floor is flat at the receiver, and follows the antenna's factor however steep that is."""
    correction_db = holds[0].correction_db
    return floor_db(highest_db(holds) - correction_db) + correction_db
