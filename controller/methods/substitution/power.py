"""From the EUT's readings to its radiated power, and a verdict on the field that this gives."""

import asyncio
from dataclasses import dataclass, replace

from controller.cispr import substitution as rules
from controller.cispr.final_reading import UNBOUNDED_DB, Doubt
from controller.cispr.outcome import Emission, Json, Outcome, rounded
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.motion import Pose
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Tone
from controller.methods.substitution import levelling
from hal.devices import Prompt

# 7.5.4.2.2, at any distance.
SCAN_M = (1.0, 4.0)

_DOUBTS = {
    "barred": ("generator.barred closes this frequency.", "Measure its field strength instead."),
    "ceiling": (
        "The generator reached generator.max_dbm before it matched the reading, clear of noise.",
        "Use a sending antenna with more gain or a shorter cable, or measure closer.",
    ),
    "no-carrier": ("The generator was not heard.", "Check it, its cable and its antenna."),
    "not-levelled": ("The reading did not settle on the EUT's.", "Check the cables, and repeat."),
    "overload": ("The carrier overloaded the receiver.", "Put an attenuator ahead of it."),
    "site-check": (
        "The site did not pass its check here: 100 mm may change the reading by only 1.5 dB.",
        "Move away from whatever reflects, and repeat.",
    ),
    "near-field": ("The antenna was not shown to be in the far field.", "Measure farther away."),
    "ambient": (
        "It is an ambient, and too near the limit to rule out the EUT's power beneath it.",
        "Measure closer, or at an hour when the ambient is quiet.",
    ),
}


@dataclass(frozen=True)
class Substituting:
    bench: Bench
    distance_m: float
    sender_m: float
    size_m: float
    flat_face: bool
    transition_distances_m: list[float]

    def _tone(self, emission: Emission) -> Tone:
        """Where antennas overlap, only the one that read the EUT cancels out."""
        tone = carrier.tone_at(self.bench, round(emission.frequency_hz))
        own = next(each for each in self.bench.inputs if each.name == emission.details["input"])
        return replace(tone, section=replace(tone.section, input=own))

    async def find_transitions(
        self, outcome: Outcome, emissions: list[Emission], warm_up_s: float
    ) -> list[Emission]:
        """7.5.4: the EUT's own level against distance, for its emissions above 1 GHz."""
        bench, at_m = self.bench, sorted(set(self.transition_distances_m))
        high = {
            index: each
            for index, each in enumerate(emissions)
            if at_m and each.frequency_hz > rules.GROUND_UP_TO_HZ and not _is_ambient(each)
        }
        if not high:
            return emissions
        await bench.power(True)
        await asyncio.sleep(warm_up_s)
        levels_db: dict[int, list[float]] = {index: [] for index in high}
        for distance_m in at_m:
            await self._ask_for_distance(distance_m)
            for index, each in high.items():
                tone = self._tone(each)
                await bench.connect(tone.section.input)
                await bench.motion.go(Pose(each.azimuth_deg, each.height_m, each.polarization))
                dwell_s = max(1.0, *bench.meter.cycle_s.values())
                reading = await bench.meter.read(tone.section, tone.frequency_hz, "peak", dwell_s)
                levels_db[index].append(reading.level_dbuv)
        await bench.power(False)
        await self._ask_for_distance(self.distance_m)
        emissions = list(emissions)
        for index, each in high.items():
            found = {"transition_m": rules.transition_distance_m(at_m, levels_db[index])}
            emissions[index] = replace(each, details=each.details | found)
            outcome.details.setdefault("transition", []).extend(
                {"frequency_hz": round(each.frequency_hz), "attitude": each.details["attitude"]}
                | {"distance_m": distance_m, "level_dbuv": rounded(level_db), **found}
                for distance_m, level_db in zip(at_m, levels_db[index], strict=True)
            )
        return emissions

    async def _ask_for_distance(self, distance_m: float) -> None:
        text = f"Stand the receiving antenna {distance_m:g} m from the EUT."
        await self.bench.operator.ask(Prompt("distance", text, facts={"distance_m": distance_m}))

    async def run(self, outcome: Outcome, emissions: list[Emission]) -> float | None:
        """Returns the most that a level was raised, or None if nothing was substituted."""
        bench, kept = self.bench, self.bench.journal.next_part()
        groups: dict[str, list[Emission]] = {}
        for each in emissions:
            tone = self._tone(each)
            if carrier.source_of(bench).bars(tone.frequency_hz):
                outcome.emissions.append(_doubted(each, "barred"))
            elif not _is_ambient(each):
                key = f"{tone.section.input.name}/{tone.sender.name}/{each.polarization}"
                key += "/horn" * _takes_horn(each)
                groups.setdefault(key, []).append(each)
        await bench.power(False)
        rises_db = []
        for key, group in sorted(groups.items()):
            readings = [[each.frequency_hz, each.evidence.level_db] for each in group]
            if key not in kept or kept[key].about["readings"] != readings:
                kept[key] = Checkpoint(await self._substitute(group) | {"readings": readings})
                await bench.journal.keep({key: kept[key]})
            about = kept[key].about
            outcome.details.setdefault("substitution_site_check", []).extend(about["checks"])
            for each, match in zip(group, about["matches"], strict=True):
                outcome.emissions.append(judged := self._judged(outcome, each, match))
                rises_db.append(judged.evidence.level_db - each.evidence.level_db)
        if groups:
            text = "Take the sending antenna away, and put the EUT back."
            await bench.operator.ask(Prompt("remove-sender", text))
        # An ambient is known only as a field, and may rise as the others did.
        rise_db = max([0.0, *rises_db])
        for each in emissions:
            if _is_ambient(each) and not carrier.source_of(bench).bars(round(each.frequency_hz)):
                doubt = Doubt("ambient", *_DOUBTS["ambient"], rise_db, UNBOUNDED_DB)
                outcome.emissions.append(each.rejudged(each.final.doubted(doubt)))
        return rise_db if rises_db else None

    def _place(self, seen: Emission) -> str:
        """7.5.4.3.2, and 7.5.4.2.2 e) and a)."""
        if _takes_horn(seen):
            return "in the EUT's place or right beside it, aimed at the receiving antenna"
        if self.flat_face:
            return "about 1 m before the EUT's flat face, square to it from the receiving antenna"
        return "in the EUT's place (if that can't be moved: before it, within 3 m)"

    async def _substitute(self, group: list[Emission]) -> Json:
        bench, polarization = self.bench, group[0].polarization or "horizontal"
        tones = [self._tone(each) for each in group]
        bench.journal.stage("final", f"substituting, {polarization}")
        await bench.connect(tones[0].section.input)
        where = self._place(group[0])
        await carrier.ask_to_place(bench, tones[0].sender, polarization, self.sender_m, where)
        ceiling_dbm, guesses_dbm = carrier.source_of(bench).max_dbm, {}
        for tone, each in zip(tones, group, strict=True):
            clear_db = (each.evidence.ambient_db or 0.0) + levelling.LEAST_CLEAR_DB
            field_db = max(each.evidence.level_db, clear_db)
            guess_dbm = levelling.first_guess_dbm(tone, field_db, self.distance_m, ceiling_dbm)
            guesses_dbm[tone] = min(round(guess_dbm, 2), ceiling_dbm)
        top_hz = max(tone.frequency_hz for tone in tones)
        at_m = carrier.heights_m(SCAN_M, top_hz, self.distance_m, self.sender_m)
        best = await carrier.climb(bench, guesses_dbm, at_m, polarization)
        matches, wanted_dbuv = {}, {}
        for tone, each in zip(tones, group, strict=True):
            correction_db = sum(
                float(t["db"]) for t in tone.section.input.chain.terms(tone.frequency_hz)
            )
            wanted_dbuv[tone] = each.evidence.level_db - correction_db
        for tone in sorted(tones, key=lambda tone: best[tone].height_m or 0.0):
            await bench.motion.go(Pose(None, best[tone].height_m, polarization))
            matches[tone] = await levelling.level(bench, tone, wanted_dbuv[tone], guesses_dbm[tone])
        levelled = {tone: match for tone, match in matches.items() if not match.code}
        checks = await levelling.check_site(bench, levelled, polarization)
        unsound = {t for t, row in zip(levelled, checks, strict=True) if row["verdict"] != "pass"}
        rows = [
            {
                "reading_dbuv": rounded(wanted_dbuv[tone]),
                "generator_dbm": matches[tone].level_dbm,
                "carrier_dbuv": rounded(matches[tone].heard.level_dbuv),
                "carrier_height_m": rounded(matches[tone].heard.height_m),
                "code": "site-check" if tone in unsound else matches[tone].code,
            }
            for tone in tones
        ]
        return {"matches": rows, "checks": checks}

    def _judged(self, outcome: Outcome, seen: Emission, match: Json) -> Emission:
        at_hz, evidence, code = seen.frequency_hz, seen.evidence, match["code"]
        row: Json = {"frequency_hz": round(at_hz), "polarization": seen.polarization}
        row |= {"attitude": seen.details["attitude"], **match}
        emission = seen
        if code in (None, "site-check"):
            level_dbm = match["generator_dbm"] + match["reading_dbuv"] - match["carrier_dbuv"]
            # The face adds to a dipole's gain. 7.5.4.3.2 has no such term for a horn.
            flat_face = self.flat_face and not _takes_horn(seen)
            power_dbpw = levelling.power_dbpw_of(self._tone(seen), level_dbm, flat_face)
            field_db, equation = self._standard_field(seen, power_dbpw)
            rise_db = field_db + seen.span.offset_db - evidence.level_db
            found = {"erp_dbpw": rounded(power_dbpw), "equation": equation}
            row |= found | {"standard_field_dbuv_m": rounded(field_db)}
            details = seen.details | found | {"substitution_db": rounded(rise_db)}
            emission = replace(seen.rejudged(seen.final.shifted(rise_db)), details=details)
        if code := code or (None if self._far(seen) else "near-field"):
            emission = _doubted(emission, code)
        row |= {"verdict": emission.judgement.verdict, "code": emission.judgement.code}
        outcome.details.setdefault("substitution", []).append(row)
        outcome.notes += [n for part in self._tone(seen).sender.chain.parts for n in part.notes]
        return emission

    def _far(self, seen: Emission) -> bool:
        if "transition_m" not in seen.details:
            return rules.in_far_field(seen.frequency_hz, self.distance_m, self.size_m)
        transition_m: float | None = seen.details["transition_m"]
        return transition_m is not None and transition_m <= self.distance_m

    def _standard_field(self, seen: Emission, power_dbpw: float) -> tuple[float, str]:
        """A limit that is meant for free space takes no ground reflection."""
        segment, polarization = seen.span.segment, seen.polarization or "vertical"
        distance_m = segment.distance_m or self.distance_m
        if seen.frequency_hz > rules.GROUND_UP_TO_HZ or segment.site_types == ("fully-anechoic",):
            return rules.free_field_dbuv_m(power_dbpw, distance_m), "8"
        field_db = rules.standard_field_dbuv_m(
            power_dbpw, distance_m, seen.frequency_hz, polarization
        )
        return field_db, "9a" if polarization == "vertical" else "9b"


def _takes_horn(emission: Emission) -> bool:
    return emission.frequency_hz > rules.GROUND_UP_TO_HZ


def _is_ambient(emission: Emission) -> bool:
    """Nothing is sent on somebody else's frequency."""
    return emission.details.get("origin") == "ambient"


def _doubted(emission: Emission, code: str) -> Emission:
    return emission.rejudged(emission.final.doubted(Doubt.invalid(code, *_DOUBTS[code])))
