"""The sending antenna in the EUT's place: the generator's level that matches each emission."""

from dataclasses import asdict, dataclass

from controller.cispr import substitution as rules
from controller.cispr.outcome import Emission, Json, Outcome, rounded
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.motion import Pose
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Tone
from controller.methods.stages.signals import SAME_DB
from controller.methods.substitution import judging, levelling, placement
from controller.methods.substitution.placement import Offset
from controller.methods.substitution.setup import Setup, is_ambient, takes_horn
from controller.methods.substitution.site_check import check_site

# 7.5.4.1: within one or two bandwidths.
NEARBY_RBW = (1.0, -1.0, 1.5, -1.5, 2.0, -2.0)


@dataclass(frozen=True)
class Substituting:
    bench: Bench
    setup: Setup

    async def run(
        self, outcome: Outcome, emissions: list[Emission], path_rise_db: float
    ) -> float | None:
        """Returns the most that any level may rise, or None if nothing was substituted."""
        bench, kept = self.bench, self.bench.journal.next_part()
        groups: dict[str, list[Emission]] = {}
        for each in emissions:
            if is_ambient(each):
                continue
            if carrier.source_of(bench).bars(round(each.frequency_hz)):
                outcome.emissions.append(judging.invalid(each, "barred"))
            else:
                groups.setdefault(self._group_key(each), []).append(each)
        await self.setup.power(bench, False)
        rises_db = []
        for key, group in sorted(groups.items()):
            readings = [[each.frequency_hz, each.evidence.level_db] for each in group]
            if key not in kept or kept[key].about["readings"] != readings:
                kept[key] = Checkpoint(await self._substitute(group) | {"readings": readings})
                await bench.journal.keep({key: kept[key]})
            about = kept[key].about
            outcome.details.setdefault("substitution_site_check", []).extend(about["checks"])
            for each, match in zip(group, about["matches"], strict=True):
                tone = self.setup.tone(bench, each, match.get("sent_hz"))
                outcome.emissions.append(
                    new := judging.judged(outcome, self.setup, each, tone, match)
                )
                rises_db.append(new.evidence.level_db - each.evidence.level_db)
        rise_db = max([path_rise_db, *rises_db])
        outcome.emissions += [judging.ambient(e, rise_db) for e in emissions if is_ambient(e)]
        return rise_db if groups else None

    def _group_key(self, emission: Emission) -> str:
        """Emissions that one placing of both antennas serves. Each way around has its own path."""
        tone = self.setup.tone(self.bench, emission)
        parts = [tone.section.input.name, tone.sender.name, str(emission.polarization)]
        if takes_horn(emission):
            parts.append("horn")
        if self.setup.walked:
            parts.append(f"{emission.azimuth_deg:05.1f}")
        return "/".join(parts)

    async def _substitute(self, group: list[Emission]) -> Json:
        bench, setup, polarization = self.bench, self.setup, group[0].polarization or "horizontal"
        tones = [setup.tone(bench, each) for each in group]
        bench.journal.stage("final", f"substituting, {polarization}")
        await bench.connect(tones[0].section.input)
        if setup.walked:
            await bench.motion.go(Pose(group[0].azimuth_deg))
        sent: list[Tone | None] = list(tones)
        if setup.stays_on:
            sent = [await self._nearby(each, tone) for each, tone in zip(group, tones, strict=True)]
        due = {tone: each for tone, each in zip(sent, group, strict=True) if tone}
        rows, checks = await self._match(due, polarization) if due else ({}, [])
        matches = [rows[tone] if tone else {"code": "no-quiet-frequency"} for tone in sent]
        return {"matches": matches, "checks": checks}

    async def _nearby(self, seen: Emission, tone: Tone) -> Tone | None:
        """7.5.4.1: beside the emission, where the EUT is 20 dB lower or lost in the noise."""
        bench, own, final = self.bench, tone.section.input, seen.final
        await bench.motion.go(Pose(seen.azimuth_deg, seen.height_m, seen.polarization))
        peak_db = final.level_db if final.peak_db is None else final.peak_db
        quiet_db = max(peak_db - rules.NEARBY_LOWER_DB, seen.details["ambient_peak_db"] + SAME_DB)
        dwell_s = max(1.0, *bench.meter.cycle_s.values())
        for offset_rbw in NEARBY_RBW:
            at_hz = round(tone.frequency_hz + offset_rbw * tone.section.rbw_hz)
            covered = all(each.start_hz <= at_hz <= each.stop_hz for each in (own, tone.sender))
            if not covered or carrier.source_of(bench).bars(at_hz):
                continue
            nearby = self.setup.tone(bench, seen, at_hz)
            reading = await bench.meter.read(nearby.section, at_hz, "peak", dwell_s)
            level_db = reading.level_dbuv + final.level_db - seen.details["reading_db"]
            if nearby.sender == tone.sender and level_db <= quiet_db and not reading.overload:
                return nearby
        return None

    async def _match(
        self, due: dict[Tone, Emission], polarization: str
    ) -> tuple[dict[Tone, Json], list[Json]]:
        """Each tone's row, and the rows of the site check."""
        bench, setup, first = self.bench, self.setup, next(iter(due))
        await carrier.ask_to_place(
            bench, first.sender, polarization, setup.sender_m, setup.place(first.frequency_hz)
        )
        fields_db = {
            tone: max(e.evidence.level_db, (e.evidence.ambient_db or 0) + levelling.LEAST_CLEAR_DB)
            for tone, e in due.items()
        }
        guesses_dbm = levelling.first_guesses_dbm(bench, fields_db, setup.distance_m)
        best = await levelling.climb(
            bench, guesses_dbm, setup.distance_m, setup.sender_m, polarization
        )
        places = {Offset(): list(due)}
        if setup.installed:
            places = await placement.find_best(bench, guesses_dbm, best, self._moves(due))
        matches, rows = {}, {}
        for offset, tones in places.items():
            if setup.installed:
                await placement.ask_to_move(bench, offset)
            if offset != Offset():
                moved_dbm = {tone: guesses_dbm[tone] for tone in tones}
                height_m = setup.sender_m + offset.z_m
                best |= await levelling.climb(
                    bench, moved_dbm, setup.distance_m, height_m, polarization
                )
            for tone in sorted(tones, key=lambda tone: best[tone].height_m or 0.0):
                await bench.motion.go(Pose(None, best[tone].height_m, polarization))
                wanted_dbuv = due[tone].details["reading_db"]
                matches[tone] = await levelling.level(bench, tone, wanted_dbuv, guesses_dbm[tone])
                rows[tone] = {
                    "reading_dbuv": wanted_dbuv,
                    "sent_hz": round(tone.frequency_hz),
                    "sender_offset": asdict(offset),
                    "generator_dbm": matches[tone].level_dbm,
                    "carrier_dbuv": rounded(matches[tone].heard.level_dbuv),
                    "carrier_height_m": rounded(matches[tone].heard.height_m),
                    "code": matches[tone].code,
                }
        if setup.installed:
            return rows, []
        levelled = {tone: match for tone, match in matches.items() if not match.code}
        checks = await check_site(bench, levelled, polarization)
        for tone, check in zip(levelled, checks, strict=True):
            rows[tone]["code"] = None if check["verdict"] == "pass" else "site-check"
        return rows, checks

    def _moves(self, due: dict[Tone, Emission]) -> dict[str, list[float]]:
        if any(map(takes_horn, due.values())):
            return placement.HORN_MOVES
        setup, lowest_hz = self.setup, min(tone.frequency_hz for tone in due)
        return placement.trial_moves(
            lowest_hz, setup.distance_m, setup.sender_m, setup.radius_m, setup.flat_face
        )
