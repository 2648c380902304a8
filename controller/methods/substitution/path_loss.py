"""How far substitution would raise a level at frequencies where no emission was measured."""

import itertools
from dataclasses import dataclass

from controller.cispr import substitution as rules
from controller.cispr.limits import Span
from controller.cispr.outcome import Departure, Json, Outcome, rounded
from controller.cispr.ranges import Range
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Heard, Tone
from controller.methods.substitution import levelling
from controller.methods.substitution.quiet_tones import quiet_tones
from controller.methods.substitution.setup import Setup
from hal.devices import POLARIZATIONS

# A wall's loss changes slowly with frequency.
STEP_SHARE = 0.25
WALKED_AZIMUTHS_DEG = (0.0, 120.0, 240.0)


@dataclass(frozen=True)
class PathLoss:
    """An obstacle can keep a strong emission out of the survey's window, and spare the others."""

    bench: Bench
    setup: Setup
    range_hz: Range
    sections: list[Section]

    async def run(self, outcome: Outcome) -> float:
        """Returns the highest rise, or zero."""
        bench, kept = self.bench, self.bench.journal.next_part()
        rows = outcome.details.setdefault("substitution_path", [])
        nominal_hz = rules.stepped_hz(self.range_hz, STEP_SHARE)
        pairs, barred_hz = quiet_tones(bench, self.setup, outcome, nominal_hz)
        azimuths_deg = WALKED_AZIMUTHS_DEG if self.setup.walked else (None,)
        await self.setup.power(bench, False)
        for pair, azimuth_deg, polarization in itertools.product(
            pairs, azimuths_deg, POLARIZATIONS
        ):
            if (key := f"{pair}/{azimuth_deg}/{polarization}") not in kept:
                new = await self._measure(pairs[pair], azimuth_deg, polarization)
                kept[key] = Checkpoint({"rows": new})
                await bench.journal.keep({key: kept[key]})
            rows += kept[key].about["rows"]
        if lost_hz := sorted({*barred_hz, *(r["frequency_hz"] for r in rows if not r["heard"])}):
            text = f"The path's loss is not known at {carrier.listed(lost_hz)}."
            outcome.departures.append(Departure("path-unchecked", "CISPR 16-2-3 7.5.4.2.2", text))
        return float(max([0.0, *(row["rise_db"] for row in rows)]))

    async def _measure(
        self, levels_dbm: dict[Tone, float], azimuth_deg: float | None, polarization: str
    ) -> list[Json]:
        bench, setup, first = self.bench, self.setup, next(iter(levels_dbm))
        bench.journal.stage("final", f"measuring the path, {polarization}")
        await bench.connect(first.section.input)
        await bench.motion.go(Pose(azimuth_deg))
        where = setup.place(first.frequency_hz)
        await carrier.ask_to_place(bench, first.sender, polarization, setup.sender_m, where)
        best = await levelling.climb(
            bench, levels_dbm, setup.distance_m, setup.sender_m, polarization
        )
        return [
            {
                "frequency_hz": round(tone.frequency_hz),
                "polarization": polarization,
                "azimuth_deg": azimuth_deg,
                "rise_db": rounded(self._rise_db(tone, levels_dbm[tone], heard, polarization)),
                "heard": heard.clearance_db >= levelling.HEARD_DB and not heard.overload,
            }
            for tone, heard in best.items()
        ]

    def _rise_db(self, tone: Tone, level_dbm: float, heard: Heard, polarization: str) -> float:
        """With a carrier that was lost in the noise, it is at least this."""
        at_hz = tone.frequency_hz
        section = next(each for each in self.sections if each.start_hz <= at_hz <= each.stop_hz)
        span = next(span for line in section.lines for span in line.spans if _holds(span, at_hz))
        power_dbpw = levelling.power_dbpw_of(tone, level_dbm, self.setup.flat_face)
        field_db, _ = rules.field_for_limit_dbuv_m(power_dbpw, at_hz, polarization, span)
        correction_db = sum(float(each["db"]) for each in tone.section.input.chain.terms(at_hz))
        return field_db + span.offset_db - (heard.level_dbuv + correction_db)


def _holds(span: Span, frequency_hz: float) -> bool:
    return span.segment.start_hz <= frequency_hz <= span.segment.stop_hz
