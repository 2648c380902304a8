"""The sending antenna in the EUT's place: matching its readings, and the site check of 7.4."""

import math
from dataclasses import dataclass

from controller.cispr import substitution as rules
from controller.cispr.outcome import Json, rounded
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Heard, Tone
from hal.devices import Prompt

MATCH_DB = 0.2
MOST_STEPS = 10
# A carrier is levelled at least this far over the ambient, which then moves it by under 0.3 dB.
CLEAR_DB = 30.0
# With less, which the ceiling may force, its level is not trusted.
LEAST_CLEAR_DB = 20.0
LOWEST_DBM = -110.0
# One step of the loop, so that a bad reading can't throw the generator to its ceiling.
MOST_RISE_DB = 10.0
SHIFTS = {
    "toward the receiving antenna": (1, 0, 0),
    "away from the receiving antenna": (-1, 0, 0),
    "to the left": (0, 1, 0),
    "to the right": (0, -1, 0),
    "up": (0, 0, 1),
    "down": (0, 0, -1),
}


@dataclass(frozen=True)
class Match:
    """`code` says why the generator's level can't stand for the EUT's."""

    level_dbm: float
    heard: Heard
    code: str | None


def first_guess_dbm(
    tone: Tone, field_dbuv_m: float, distance_m: float, ceiling_dbm: float
) -> float:
    """What gives this field in free space."""
    power_dbpw = field_dbuv_m - rules.free_field_dbuv_m(0.0, distance_m)
    return min(max(power_dbpw - power_dbpw_of(tone, 0.0), LOWEST_DBM), ceiling_dbm)


def power_dbpw_of(tone: Tone, level_dbm: float, flat_face: bool = False) -> float:
    at_hz = tone.frequency_hz
    fed_dbpw = level_dbm + rules.DBPW_PER_DBM - carrier.part_db(tone.sender, "loss", at_hz)
    gain_dbd = rules.gain_dbd(at_hz, carrier.part_db(tone.sender, "antenna-factor", at_hz))
    return rules.radiated_power_dbpw(fed_dbpw, gain_dbd, flat_face)


async def level(bench: Bench, tone: Tone, wanted_dbuv: float, level_dbm: float) -> Match:
    """Adjust the generator until the receiver reads `wanted_dbuv`, or is clear of the ambient."""
    ceiling_dbm, aim_dbuv = carrier.source_of(bench).max_dbm, None
    for _ in range(MOST_STEPS):
        heard = await carrier.hear(bench, tone, level_dbm)
        aim_dbuv = aim_dbuv or max(wanted_dbuv, heard.off_dbuv + CLEAR_DB)
        short_db = aim_dbuv - heard.level_dbuv
        if heard.overload:
            return Match(level_dbm, heard, "overload")
        if abs(short_db) <= MATCH_DB:
            return Match(level_dbm, heard, None)
        if short_db > 0 and level_dbm >= ceiling_dbm:
            if heard.clearance_db < 6:
                return Match(level_dbm, heard, "no-carrier")
            enough = heard.level_dbuv >= wanted_dbuv and heard.clearance_db >= LEAST_CLEAR_DB
            return Match(level_dbm, heard, None if enough else "ceiling")
        last = Match(level_dbm, heard, "no-carrier" if heard.clearance_db < 6 else "not-levelled")
        level_dbm = round(level_dbm + min(short_db, MOST_RISE_DB), 2)
        level_dbm = min(max(level_dbm, LOWEST_DBM), ceiling_dbm)
    return last


async def check_site(bench: Bench, matches: dict[Tone, Match], polarization: str) -> list[Json]:
    """7.4: 100 mm any way may change the reading by 1.5 dB. Each tone is read at its own height."""
    changes: dict[Tone, dict[str, float]] = {tone: {} for tone in matches}
    lost: set[Tone] = set()
    for direction, unit in SHIFTS.items() if matches else ():
        x_m, y_m, z_m = (rules.SITE_SHIFT_M * each for each in unit)
        text = f"Move the sending antenna to 100 mm {direction}, counted from its first place."
        facts = {"x_m": x_m, "y_m": y_m, "z_m": z_m}
        await bench.operator.ask(Prompt("shift-sender", text, facts=facts))
        rising = sorted(matches, key=lambda tone: matches[tone].heard.height_m or 0.0)
        for tone in rising[:: 1 if sum(unit) > 0 else -1]:
            match = matches[tone]
            await bench.motion.go(Pose(None, match.heard.height_m, polarization))
            heard = await carrier.hear(bench, tone, match.level_dbm)
            changes[tone][direction] = heard.level_dbuv - match.heard.level_dbuv
            if heard.overload or heard.clearance_db < 6:
                lost.add(tone)
    rows = []
    for tone, by_direction in changes.items():
        direction, change_db = max(by_direction.items(), key=lambda pair: math.fabs(pair[1]))
        verdict = "pass" if abs(change_db) <= rules.SITE_TOLERANCE_DB else "fail"
        rows.append(
            {
                "frequency_hz": round(tone.frequency_hz),
                "polarization": polarization,
                "direction": direction,
                "change_db": rounded(change_db),
                "verdict": "inconclusive" if tone in lost else verdict,
            }
        )
    return rows
