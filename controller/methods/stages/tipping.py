"""Whether the ambient did tip a reading over the limit, where clause 7 lets it: CISPR 16-2-3 A.5.

Clause 7 fails a reading whose ambient is 6 dB under it, and that can have added 6 dB.
"""

import math

from controller.cispr.ambient import superposition_db
from controller.cispr.final_reading import Doubt
from controller.cispr.verdict import CLOSER
from controller.methods.equipment.bench import Bench
from controller.methods.stages.final import Final
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.watch import DWELL_S, Observation
from hal.devices import Detector

# An ambient that is 4 dB under the limit lifts a level at the limit by no more than this.
MOST_TIPPED_DB = 4.3
# A steady line's average is no further than this under the least that its quasi-peak can be.
STEADY_DB = 1.0
# The quasi-peak of continuous noise lies between these over its average.
NOISE_CREST_DB = 4.0, 6.5
# Noise adds its rms to a carrier's quasi-peak, and by itself reads 1.6 times that.
BEAT = 2 / 1.6
# Less than this is lost in the scatter of two readings.
LEAST_DB = 0.1


async def read_average_dbuv(bench: Bench, suspect: Suspect, final: Final) -> float | None:
    """Straight after a final whose quasi-peak is a little over the limit."""
    section, at_hz, seen = suspect.section, final.frequency_hz, final.observations[0]
    over_db = seen.level_dbuv + section.correction_at_db(at_hz) - section.lowest_limit_at_db(at_hz)
    readable = "av" in bench.meter.receiver.abilities.detectors and len(final.observations) == 1
    if final.vanished or not (readable and seen.detector == "qp" and 0 < over_db <= MOST_TIPPED_DB):
        return None
    return (await bench.meter.read(section, at_hz, "av", DWELL_S)).level_dbuv


def doubts(
    seen: Observation, average_dbuv: float | None, off_dbuv: dict[Detector, float]
) -> list[Doubt]:
    """From the readings with the EUT on and off, what the ambient is shown to have added."""
    if seen.detector not in off_dbuv or seen.level_dbuv <= off_dbuv[seen.detector]:
        return []
    level_dbuv, ambient_dbuv = seen.level_dbuv, off_dbuv[seen.detector]
    # Whatever the two signals are, their powers add.
    added_db = superposition_db(level_dbuv, ambient_dbuv, average=True)
    if average_dbuv is not None and "av" in off_dbuv:
        shown_db = _added_db(level_dbuv, ambient_dbuv, average_dbuv, off_dbuv["av"])
        added_db = max(added_db, shown_db)
    reason = f"Readings with the EUT on and off show that the ambient adds {added_db:.1f} dB."
    return [Doubt("ambient", reason, CLOSER, lower_db=added_db)] if added_db > LEAST_DB else []


def _added_db(on_db: float, off_db: float, average_on_db: float, average_off_db: float) -> float:
    """To a quasi-peak, by the kinds of signal that the averages show. 0 if they show no more."""
    least_db, most_db = NOISE_CREST_DB
    crest_db, in_noise = on_db - average_on_db, off_db - average_off_db >= least_db
    if crest_db > most_db:
        # Pulses, or a carrier that sweeps: on² = own² + BEAT · own · off + off². An ambient that
        # is a carrier adds still more.
        off = 10 ** ((off_db - on_db) / 20)
        return -20 * math.log10(math.sqrt(1 - off**2 + (BEAT * off / 2) ** 2) - BEAT * off / 2)
    if in_noise and crest_db >= least_db:
        # Noise on noise.
        return 0.0
    line_db = average_on_db - superposition_db(average_on_db, average_off_db, average=True)
    voltages_db = superposition_db(on_db, off_db)
    return min(on_db - line_db, voltages_db) if on_db - line_db < voltages_db + STEADY_DB else 0.0
