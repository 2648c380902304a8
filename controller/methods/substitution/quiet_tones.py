"""Frequencies for checks over a whole range, chosen where the survey found nothing."""

import math
from dataclasses import replace

import numpy as np

from controller.cispr.outcome import Outcome
from controller.cispr.ranges import Range
from controller.cispr.trace import Trace
from controller.methods.equipment.bench import Bench
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Tone
from controller.methods.substitution import levelling
from controller.methods.substitution.setup import Setup

# A frequency may move by this share, off an ambient or out of a barred band.
MOVE_SHARE = 0.01
# Levels that are this close count as equally quiet.
QUIET_DB = 3.0


def quiet_tones(
    bench: Bench, setup: Setup, outcome: Outcome, nominal_hz: list[float]
) -> tuple[dict[str, dict[Tone, float]], list[float]]:
    """Each tone's generator level, by pair of antennas; and the frequencies that are barred."""
    traces = outcome.traces("ambient") + (outcome.traces("prescan") if setup.stays_on else [])
    pairs: dict[str, dict[Tone, float]] = {}
    barred_hz = []
    for each in nominal_hz:
        quiet = _quietest_near(bench, each, (nominal_hz[0], nominal_hz[-1]), traces)
        if quiet is None:
            barred_hz.append(each)
            continue
        tone = carrier.tone_at(bench, quiet[0])
        antenna = replace(tone.section.input, walked=setup.walked)
        tone = replace(tone, section=replace(tone.section, input=antenna))
        field_db = {tone: quiet[1] + levelling.CLEAR_DB}
        pair = pairs.setdefault(f"{antenna.name}/{tone.sender.name}", {})
        pair |= levelling.first_guesses_dbm(bench, field_db, setup.distance_m)
    return pairs, barred_hz


def _quietest_near(
    bench: Bench, nominal_hz: float, range_hz: Range, traces: list[Trace]
) -> tuple[float, float] | None:
    """A frequency that may be sent on, and the field that is there already."""
    near_hz = np.clip(nominal_hz * (1 + np.linspace(-1, 1, 41) * MOVE_SHARE), *range_hz).round()
    level_db = np.max(
        [np.interp(near_hz, t.frequency_hz, t.level_db, -np.inf, -np.inf) for t in traces], axis=0
    )
    free = [
        (at_hz, db)
        for at_hz, db in zip(near_hz.tolist(), level_db.tolist(), strict=True)
        if math.isfinite(db) and not carrier.source_of(bench).bars(at_hz)
    ]
    quiet_db = min((db for _, db in free), default=0.0) + QUIET_DB
    quiet = [pair for pair in free if pair[1] <= quiet_db]
    return min(quiet, key=lambda pair: abs(pair[0] - nominal_hz), default=None)
