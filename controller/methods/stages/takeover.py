"""Taking over what a person set for an earlier run, and proving that it still holds.

Proof of life does not: the wrong antenna shows a marker too, only at a lower level.
"""

import numpy as np

from controller.methods.equipment.bench import Bench, Eut, Marker
from controller.methods.equipment.journal import StartOver
from controller.methods.stages.holds import highest_db
from controller.methods.stages.life import Life
from controller.methods.stages.markers import CLEAR_DB, FADE_DB
from controller.methods.stages.memory import Work

TAKEN_OVER = (
    "What a person had connected or set was taken over from an earlier run, without a prompt."
)
_CHANGED = (
    "The emissions that an earlier run read have fallen, so its connections are not taken over."
)


def witnesses(works: list[Work], life: Life) -> list[Marker]:
    """The marker, and a steady line near each end of the range: antennas differ most there."""
    lines = [line for work in works for line in _steady_lines(work)]
    if not lines:
        return [life.marker] if life.marker else []
    low_hz, high_hz = (end(line.frequency_hz for line in lines) for end in (min, max))
    octaves = (
        [line for line in lines if line.frequency_hz <= 2 * low_hz],
        [line for line in lines if line.frequency_hz >= high_hz / 2],
    )
    ends = [max(octave, key=lambda line: line.clearance_db) for octave in octaves]
    return list({m.frequency_hz: m for m in (*ends, life.marker) if m}.values())


def _steady_lines(work: Work) -> list[Marker]:
    """The clearest of each octave, in each view."""
    lines, ambient_db = [], highest_db(work.ambient)
    for hold in work.timing:
        steady = hold.max_db - hold.min_db < FADE_DB / 2
        clearance_db = np.where(steady, hold.min_db - ambient_db, -np.inf)
        octave = np.log2(hold.frequency_hz / hold.frequency_hz[0]).astype(int)
        for number in range(octave[-1] + 1):
            index = int(np.where(octave == number, clearance_db, -np.inf).argmax())
            if clearance_db[index] >= 2 * CLEAR_DB:
                at_hz, level_db = float(hold.frequency_hz[index]), float(hold.min_db[index])
                clear_db = float(clearance_db[index])
                lines.append(Marker(work.section, at_hz, hold.pose(index), level_db, clear_db))
    return lines


async def require_unchanged(bench: Bench, eut: Eut, markers: list[Marker]) -> None:
    """With the EUT on. Each must read as high as it did, from where it was read."""
    for marker in markers:
        if not await Life(bench, eut, marker).check("start"):
            bench.ask_anew()
            raise StartOver(_CHANGED)
