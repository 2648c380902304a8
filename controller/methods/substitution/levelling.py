"""Levelling the generator to a reading, and the power that this level radiates."""

from dataclasses import dataclass

from controller.cispr import substitution as rules
from controller.methods.equipment.bench import Bench
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Heard, Tone
from controller.methods.substitution.setup import SCAN_M

MATCH_DB = 0.2
MOST_STEPS = 10
# A carrier is levelled at least this far over the ambient, which then moves it by under 0.3 dB.
CLEAR_DB = 30.0
# With less, which the ceiling may force, its level is not trusted.
LEAST_CLEAR_DB = 20.0
# With less than this, it was not heard at all.
HEARD_DB = 6.0
LOWEST_DBM = -110.0
# One step of the loop, so that a bad reading can't throw the generator to its ceiling.
MOST_RISE_DB = 10.0


@dataclass(frozen=True)
class Match:
    """`code` says why the generator's level can't stand for the EUT's."""

    level_dbm: float
    heard: Heard
    code: str | None


def first_guesses_dbm(
    bench: Bench, fields_dbuv_m: dict[Tone, float], distance_m: float
) -> dict[Tone, float]:
    """What gives these fields in free space."""
    ceiling_dbm, guesses_dbm = carrier.source_of(bench).max_dbm, {}
    for tone, field_db in fields_dbuv_m.items():
        level_dbm = field_db - rules.free_field_dbuv_m(power_dbpw_of(tone, 0.0), distance_m)
        guesses_dbm[tone] = min(max(round(level_dbm, 2), LOWEST_DBM), ceiling_dbm)
    return guesses_dbm


def gain_dbd(tone: Tone) -> float:
    at_hz = tone.frequency_hz
    return rules.gain_dbd(at_hz, carrier.part_db(tone.sender, "antenna-factor", at_hz))


def power_dbpw_of(tone: Tone, level_dbm: float, flat_face: bool = False) -> float:
    """What a half-wave dipole would need at its terminals to radiate as much."""
    loss_db = carrier.part_db(tone.sender, "loss", tone.frequency_hz)
    fed_dbpw = level_dbm + rules.DBPW_PER_DBM - loss_db
    # The face adds to a dipole's gain. 7.5.4.3.2 has no such term for a horn.
    flat_face = flat_face and tone.frequency_hz <= rules.GROUND_UP_TO_HZ
    return rules.radiated_power_dbpw(fed_dbpw, gain_dbd(tone), flat_face)


async def climb(
    bench: Bench,
    levels_dbm: dict[Tone, float],
    distance_m: float,
    sender_m: float,
    polarization: str,
) -> dict[Tone, Heard]:
    top_hz = max(tone.frequency_hz for tone in levels_dbm)
    at_m = carrier.heights_m(SCAN_M, top_hz, distance_m, sender_m)
    return await carrier.climb(bench, levels_dbm, at_m, polarization)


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
            if heard.clearance_db < HEARD_DB:
                return Match(level_dbm, heard, "no-carrier")
            enough = heard.level_dbuv >= wanted_dbuv and heard.clearance_db >= LEAST_CLEAR_DB
            return Match(level_dbm, heard, None if enough else "ceiling")
        last = Match(
            level_dbm, heard, "no-carrier" if heard.clearance_db < HEARD_DB else "not-levelled"
        )
        level_dbm = round(level_dbm + min(short_db, MOST_RISE_DB), 2)
        level_dbm = min(max(level_dbm, LOWEST_DBM), ceiling_dbm)
    return last
