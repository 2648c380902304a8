"""What the deciding functions take, made by hand: KS X 3141 class B, 30 dBµV/m at 100 MHz."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from controller.cispr.bands import BAND_CD
from controller.cispr.final_reading import FinalReading
from controller.cispr.limits import Geometry
from controller.cispr.outcome import Emission, Outcome
from controller.cispr.transducers import Chain, Transducer
from controller.formats.limit_files import load_limits
from controller.methods.equipment.meter import Front
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Input, Section
from controller.methods.stages import judging
from controller.methods.stages.final import Final
from controller.methods.stages.holds import NO_NOISE_DB, Hold
from controller.methods.stages.measured import Measured
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.watch import Observation

FACTOR_DB = 10.0
_FACTOR = Transducer("af", "antenna-factor", np.array([9e3, 2e9]), np.full(2, FACTOR_DB))
BILOG = Input("bilog", 30e6, 1e9, Chain((_FACTOR,)), "bilog")
(LINE,) = load_limits("ks-x-3141-b").lines(30e6, 1e9, Geometry())
SECTION = Section(BILOG, BAND_CD, 30e6, 1e9, [LINE], 120e3)
# With the same limit, but nothing that moves.
PORT = replace(SECTION, input=replace(BILOG, kind="mains", line="N"))
POSE = Pose(90.0, 2.0, "vertical")
METER = SimpleNamespace(compressed=set(), overloaded=set())


def suspect(level_db=30.0, **changes):
    seen = (Sighting(level_db, POSE),)
    return replace(Suspect(SECTION, 1e8, 1e8, seen, 30 - level_db, -20.0, False, False), **changes)


def emission(level_db, at_hz=100e6, span=LINE.spans[0], details=None, **changes):
    """`changes` are fields of its FinalReading, or `limit_detector`."""
    detector = changes.pop("limit_detector", span.segment.detector)
    span = replace(span, segment=replace(span.segment, detector=detector))
    reading = replace(FinalReading(at_hz, level_db, "qp", 120e3, 120e3), **changes)
    return replace(Emission.of(reading, span), details={"kind": "narrowband"} | (details or {}))


def measured(level_db, *, gone_db=None, of=None, off=None, left_early=False, skipped=False, **seen):
    """`gone_db` is a peak that the search saw and the final did not; `of` changes the suspect."""
    dbuv = level_db - FACTOR_DB
    reading = replace(Observation("qp", "qp", (dbuv,) * 3, 1.0, dbuv, False), **seen)
    sought = (gone_db or level_db, gone_db is not None)
    final = Final(100e6, POSE, Front(10, False), dbuv, *sought, 0.0, (reading,))
    off_dbuv = {detector: db - FACTOR_DB for detector, db in (off or {}).items()}
    facts = {"left_early": True} if left_early else {"maximized": False} if skipped else {}
    return Measured(suspect(level_db, **of or {}), final, off_dbuv=off_dbuv, **facts)


def judged(each, meter=METER):
    (found,) = judging.finals(Outcome(), [each], meter)
    return found


def held(tops=(), floor_db=0.0, lows=None):
    """101 points from 100 MHz, 60 kHz apart. `lows` are the lowest levels, if they differ."""
    max_db, min_db = np.full((2, 101), float(floor_db))
    for level_db, levels in ((max_db, tops), (min_db, tops if lows is None else lows)):
        for index, db in dict(levels).items():
            level_db[index] = db
    places = np.full(101, POSE.azimuth_deg), np.full(101, POSE.height_m)
    levels_db, more_db = (
        (max_db, min_db, min_db),
        (np.full(101, NO_NOISE_DB), np.zeros(101), min_db),
    )
    return Hold(100e6 + 60e3 * np.arange(101), *levels_db, *places, POSE.polarization, *more_db)
