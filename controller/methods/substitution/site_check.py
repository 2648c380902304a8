"""The site check of 7.4.1: 100 mm any way may change the reading by 1.5 dB."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.cispr import substitution as rules
from controller.cispr.outcome import Departure, Finding, Json, Outcome, rounded
from controller.cispr.ranges import Range
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.motion import Pose
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Tone
from controller.methods.substitution import levelling
from controller.methods.substitution.levelling import Match
from controller.methods.substitution.placement import Offset, ask_to_move
from controller.methods.substitution.quiet_tones import quiet_tones
from controller.methods.substitution.setup import Setup
from hal.devices import POLARIZATIONS

SHIFTS = [
    Offset(**{axis: sign * rules.SITE_SHIFT_M})
    for axis in ("x_m", "y_m", "z_m")
    for sign in (1, -1)
]


async def check_site(bench: Bench, matches: dict[Tone, Match], polarization: str) -> list[Json]:
    """A row for each tone, which is read at the height where it was levelled."""
    changes: dict[Tone, dict[str, float]] = {tone: {} for tone in matches}
    lost: set[Tone] = set()
    tones = sorted(matches, key=lambda tone: matches[tone].heard.height_m or 0.0)
    for shift in SHIFTS if matches else ():
        await ask_to_move(bench, shift)
        ((_, direction),) = shift.moves()
        for tone in tones:
            match = matches[tone]
            await bench.motion.go(Pose(None, match.heard.height_m, polarization))
            heard = await carrier.hear(bench, tone, match.level_dbm)
            changes[tone][direction] = heard.level_dbuv - match.heard.level_dbuv
            if heard.overload or heard.clearance_db < levelling.HEARD_DB:
                lost.add(tone)
        tones.reverse()
    rows = []
    for tone, by_direction in changes.items():
        direction, change_db = max(by_direction.items(), key=lambda pair: abs(pair[1]))
        verdict = "pass" if abs(change_db) <= rules.SITE_TOLERANCE_DB else "fail"
        rows.append(
            {
                "frequency_hz": round(tone.frequency_hz),
                "polarization": polarization,
                "height_m": rounded(matches[tone].heard.height_m),
                "direction": direction,
                "change_db": rounded(change_db),
                "verdict": "inconclusive" if tone in lost else verdict,
            }
        )
    return rows


@dataclass(frozen=True)
class RangeCheck:
    """The check over a plan's whole range, where emissions were found or not."""

    bench: Bench
    setup: Setup
    range_hz: Range

    async def run(self, outcome: Outcome) -> None:
        bench, kept = self.bench, self.bench.journal.next_part()
        rows = outcome.details.setdefault("substitution_range_check", [])
        nominal_hz = rules.stepped_hz(self.range_hz, rules.SITE_STEP_SHARE)
        pairs, unchecked_hz = quiet_tones(bench, self.setup, outcome, nominal_hz)
        await bench.power(False)
        for pair, polarization in itertools.product(pairs, POLARIZATIONS):
            if (key := f"{pair}/{polarization}") not in kept:
                kept[key] = Checkpoint({"rows": await self._check(pairs[pair], polarization)})
                await bench.journal.keep({key: kept[key]})
            rows += kept[key].about["rows"]
        if failed_hz := sorted({row["frequency_hz"] for row in rows if row["verdict"] == "fail"}):
            reason = f"The site did not pass its check at {carrier.listed(failed_hz)}."
            advice = "Move away from whatever reflects, or narrow the plan's start and stop."
            outcome.findings.append(Finding("site-check", reason, advice))
        unchecked_hz += {row["frequency_hz"] for row in rows if row["verdict"] == "inconclusive"}
        if unchecked_hz:
            text = (
                "The site was not checked where the carrier was barred or not clear of the "
                f"ambient: {carrier.listed(sorted(unchecked_hz))}."
            )
            outcome.departures.append(Departure("site-unchecked", "CISPR 16-2-3 7.4.1", text))

    async def _check(self, levels_dbm: dict[Tone, float], polarization: str) -> list[Json]:
        """With both antennas at one height, as the clause has it.

        Over reflecting ground that height lies in a null at some frequencies. No emission is read
        there, since the mast scans, so those are checked again where the carrier is highest.
        """
        bench, setup, first = self.bench, self.setup, next(iter(levels_dbm))
        bench.journal.stage("final", f"checking the site, {polarization}")
        await bench.connect(first.section.input)
        where = "in the EUT's place"
        await carrier.ask_to_place(bench, first.sender, polarization, setup.sender_m, where)
        rows = await self._check_at(
            levels_dbm, dict.fromkeys(levels_dbm, setup.sender_m), polarization
        )
        if again := {t: dbm for t, dbm in levels_dbm.items() if rows[t]["verdict"] != "pass"}:
            await ask_to_move(bench, Offset())
            best = await levelling.climb(
                bench, again, setup.distance_m, setup.sender_m, polarization
            )
            heights_m = {tone: heard.height_m for tone, heard in best.items()}
            for tone, row in (await self._check_at(again, heights_m, polarization)).items():
                # A carrier that is lost the second time does not undo a failure.
                rows[tone] = rows[tone] if row["verdict"] == "inconclusive" else row
        return list(rows.values())

    async def _check_at(
        self,
        levels_dbm: dict[Tone, float],
        heights_m: Mapping[Tone, float | None],
        polarization: str,
    ) -> dict[Tone, Json]:
        matches, rows = {}, {}
        for tone in sorted(levels_dbm, key=lambda tone: heights_m[tone] or 0.0):
            await self.bench.motion.go(Pose(None, heights_m[tone], polarization))
            matches[tone] = await levelling.level(self.bench, tone, -math.inf, levels_dbm[tone])
            rows[tone] = {"frequency_hz": round(tone.frequency_hz), "polarization": polarization}
            rows[tone] |= {"verdict": "inconclusive"}
        levelled = {tone: match for tone, match in matches.items() if not match.code}
        checked = await check_site(self.bench, levelled, polarization)
        return rows | dict(zip(levelled, checked, strict=True))
