"""Which suspects the fast search follows, where their maps start, and whether one fails."""

from dataclasses import replace

import numpy as np

from controller.cispr.outcome import Samples
from controller.cispr.peaks import RECORD_COUNT
from controller.methods.equipment.bench import Bench
from controller.methods.searches.fast.prior import Scene
from controller.methods.searches.fast.reader import place_of
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import Probe
from controller.methods.stages.search import Brief
from controller.methods.stages.watch import DWELL_S

# A peak this far under those that count is not followed: no prescan has missed so much.
DEEPEST_DB = 13.0


async def is_over_limit(bench: Bench, suspect: Suspect) -> bool:
    """By the limit's detector. A line that looks steady may be modulated, or lie among pulses."""
    section, at_hz = suspect.section, suspect.frequency_hz
    detector = section.lines[0].detector
    if detector not in bench.meter.receiver.abilities.detectors:
        return False
    # As for the final, or a drive's noise could put it over.
    await bench.motion.quiet()
    probe = Probe(bench, replace(suspect, detector=detector), DWELL_S, at_rest=True)
    return probe.corrected_db(await probe.read()) > section.lowest_limit_at_db(at_hz)


def rivals(due: list[Suspect], brief: Brief) -> list[Suspect]:
    """Those that a better place could bring into the record."""
    others = sorted((s for s in brief.others if not s.like_ambient), key=lambda s: s.margin_db)
    margins_db = sorted(s.margin_db for s in due + brief.finished + others if not s.on_ambient)
    sixth_db = margins_db[RECORD_COUNT - 1] if len(margins_db) >= RECORD_COUNT else np.inf
    return [s for s in others if s.margin_db < max(brief.window_db, sixth_db) + DEEPEST_DB]


def best_sighting(suspect: Suspect, scene: Scene) -> Samples:
    """Where the sweeps are lost, or missed most bursts, the search starts from their highest."""
    own = (s for s in suspect.sightings if place_of(s.pose).vertical == scene.vertical)
    seen = next(own, suspect.seen)
    place = place_of(seen.pose)
    columns = (np.array([each]) for each in (place.azimuth_deg, max(place.height_m, scene.low_m)))
    return Samples.of(next(columns), next(columns), scene.vertical, np.array([seen.level_db]))
