"""Validating a site by its normalised attenuation: KS X 3141 9.2.3.2 and 9.2.3.5."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from controller.cispr import site_attenuation as theory
from controller.cispr.heights import GROUND_CLEARANCE_M
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Finding, Json, Outcome, rounded
from controller.cispr.units import format_frequency
from controller.errors import InputError
from controller.methods.chamber_volume import Volume, ask_to_align
from controller.methods.equipment.bench import Bench, Plan, Procedure
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.steps import Need, Step
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Heard, Tone
from controller.methods.stages.needs import PLACE_SENDER
from controller.schema import Frequency, Length
from hal.devices import POLARIZATIONS, Prompt

USUAL_DBM = -20.0
# The most that the direct reading may move across a scan, or miss a step of the generator by.
STEADY_DB = 1.0
LINEARITY_STEP_DB = 10.0
_DOUBTS = {
    "overload": (
        "The receiver or its preamplifier was overloaded, or did not follow the generator's level",
        "Lower level_dbm in the plan, and repeat.",
    ),
    "no-carrier": (
        "The generator's carrier was not found 6 dB over the ambient",
        "Check the generator, the cables and the antennas. Else raise level_dbm, or move the "
        "frequency off the ambient.",
    ),
    "direct-drift": (
        f"The direct reading moved by more than {STEADY_DB:g} dB across the scan",
        "Check the connectors, let the instruments warm up, and repeat.",
    ),
    "ambient": (
        "The ambient or the noise is near enough to decide the verdict",
        "Raise level_dbm in the plan, or move the frequency off the ambient.",
    ),
}
_CABLES = (
    Need("join-cables", "join the antennas' cables"),
    Need("part-cables", "put the cables back"),
)
_ALIGN = Need("align-antennas", "align the antennas")


class _Place(NamedTuple):
    """Where and how the sending antenna stands."""

    position: str
    height_m: float
    polarization: str


class SiteAttenuationPlan(Plan):
    frequencies_hz: (
        Annotated[
            list[Annotated[Frequency, Field(ge=30e6, le=1e9)]], Field(min_length=1, max_length=1000)
        ]
        | None
    ) = Field(None, alias="frequencies")
    sender_m: Annotated[Length, Field(ge=0.5, le=3)] = Field(1.0, alias="sending_height")
    level_dbm: Annotated[float, Field(ge=-90, le=30)] | None = None
    test_volume: Volume | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.modes or self.supplies_v:
            raise ValueError("a site check has no EUT. Leave modes and supply_voltages out.")
        return self

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        source, mast = carrier.source_of(bench), bench.motion.mast
        if bench.site_type not in ("open-area", "semi-anechoic", "fully-anechoic"):
            raise InputError(
                f"A site of type {bench.site_type} has no theoretical attenuation. This plan is "
                "for open-area, semi-anechoic and fully-anechoic sites."
            )
        if bench.distance_m is None or mast is None:
            raise InputError("This plan needs a distance and a mast. Add them to the site file.")
        free = bench.site_type == "fully-anechoic"
        if self.test_volume:
            self.test_volume.require_fit(bench.distance_m, free, self.sender_m)
        low_m, high_m = (self.sender_m, self.sender_m) if free else theory.SCAN_M
        if mast.travel.low > low_m or mast.travel.high < high_m:
            raise InputError(
                f"The mast travels from {mast.travel.low:g} m to {mast.travel.high:g} m, but this "
                f"plan needs {low_m:g} m to {high_m:g} m. Check the mast's lowest and highest in "
                "the site file, and the plan's sending_height."
            )
        level_dbm = min(USUAL_DBM, source.max_dbm) if self.level_dbm is None else self.level_dbm
        usual_hz = [each for each in theory.FREQUENCIES_HZ if not source.bars(each)]
        frequencies_hz = sorted(set(self.frequencies_hz or usual_hz or theory.FREQUENCIES_HZ))
        for frequency_hz in frequencies_hz:
            source.require(frequency_hz, level_dbm)
        tones = [carrier.tone_at(bench, each) for each in frequencies_hz]
        for tone in tones:
            antenna = tone.section.input
            # An error of either sign could pass a bad site.
            for part in (*antenna.chain.parts, *tone.sender.chain.parts):
                if part.polarizations_apart_db:
                    raise InputError(
                        f"{part.name} has a factor for each polarization. Site attenuation "
                        "needs one for both: give the antenna's free-space factor."
                    )
            if antenna.half_length_m + GROUND_CLEARANCE_M > high_m:
                raise InputError(
                    f"{antenna.name} is too long to stand upright at {high_m:g} m. Check its "
                    "length in the site file, and the plan's sending_height."
                )
        return _Validation(bench, self, tones, bench.distance_m, (low_m, high_m), level_dbm)


@dataclass(frozen=True)
class _Validation:
    bench: Bench
    plan: SiteAttenuationPlan
    tones: list[Tone]
    distance_m: float
    scan_m: tuple[float, float]
    level_dbm: float

    @property
    def _free(self) -> bool:
        return self.bench.site_type == "fully-anechoic"

    def _pairs(self) -> list[list[Tone]]:
        groups = itertools.groupby(self.tones, lambda t: (t.section.input.name, t.sender.name))
        return [list(group) for _, group in groups]

    def _scan_m(self, tone: Tone, polarization: str) -> tuple[float, float]:
        upright_m = tone.section.input.half_length_m + GROUND_CLEARANCE_M
        return max(self.scan_m[0], upright_m * (polarization == "vertical")), self.scan_m[1]

    def _heights_m(self, tones: list[Tone], polarization: str, sender_m: float) -> list[float]:
        scan_m, top_hz = self._scan_m(tones[0], polarization), tones[-1].frequency_hz
        return carrier.heights_m(scan_m, top_hz, self.distance_m, sender_m)

    def _planes(self) -> list[tuple[str, float]]:
        """Each polarisation, with each height of the sending antenna."""
        volume, middle_m = self.plan.test_volume, self.plan.sender_m
        if volume is None:
            return [(each, middle_m) for each in POLARIZATIONS]
        return [(each, at_m) for each in POLARIZATIONS for at_m in volume.heights_m(each, middle_m)]

    @property
    def _positions(self) -> list[str]:
        return list(theory.POSITIONS) if self.plan.test_volume else ["centre"]

    def steps(self) -> list[Step]:
        first, *others = (
            step
            for tones, plane in itertools.product(self._pairs(), self._planes())
            for step in self._steps(tones, *plane)
        )
        return [replace(first, power=("off",)), *others]

    def _steps(self, tones: list[Tone], polarization: str, sender_m: float) -> list[Step]:
        count = len(self._heights_m(tones, polarization, sender_m))
        each_s, inputs = len(tones) * carrier.POINT_S, (tones[0].section.input,)
        text = "Take direct readings, with the cables joined"
        steps = [Step("set-up", text, 3 * each_s, inputs, asks=_CABLES)]
        asks = (PLACE_SENDER, _ALIGN) if self.plan.test_volume else (PLACE_SENDER,)
        for position in self._positions:
            text = (
                f"Read {len(tones)} frequencies from {tones[0].sender.name} ({position}, "
                f"{sender_m:g} m high), {polarization}, at {count} heights"
            )
            steps.append(Step("maximize", text, count * (each_s + 2), inputs, asks=asks))
        return steps

    async def run(self, outcome: Outcome) -> None:
        bench, rows = self.bench, outcome.details.setdefault("site_attenuation", [])
        outcome.details["distance_m"] = self.distance_m
        if volume := self.plan.test_volume:
            outcome.details["test_volume"] = dict(volume)
        kept = bench.journal.next_part()
        await bench.power(False)
        numbers, count = itertools.count(1), len(self._pairs()) * len(self._planes())
        for number, tones in enumerate(self._pairs()):
            before = None
            for polarization, sender_m in self._planes():
                key = f"{number}/{polarization}" + (f"/{sender_m:g}" if volume else "")
                bench.journal.begin(self._steps(tones, polarization, sender_m))
                name = f"{tones[0].sender.name}, {polarization}, {sender_m:g} m high"
                part = bench.journal.part("set-up", next(numbers), count, name)
                if key in kept:
                    rows += kept[key].about["rows"]
                    continue
                places = [_Place(each, sender_m, polarization) for each in self._positions]
                with part:
                    await bench.connect(tones[0].section.input)
                    before = before or await self._direct(tones)
                    site = {place: await self._site(tones, place) for place in places}
                    after = await self._direct(tones)
                new = [
                    self._row(tone, place, before[tone], site[place][tone], after[tone])
                    for place, tone in itertools.product(places, tones)
                ]
                rows += new
                await bench.journal.keep({key: Checkpoint({"rows": new})})
                before = after
            text = f"Connect the receiver's cable to {tones[0].section.input.name} again."
            if volume:
                text += " Stand it in its usual place."
            await bench.operator.ask(Prompt("part-cables", text))
        self._conclude(outcome, rows)

    async def _direct(self, tones: list[Tone]) -> dict[Tone, Heard]:
        bench, names = self.bench, f"{tones[0].sender.name} and {tones[0].section.input.name}"
        bench.journal.stage("set-up", "direct readings")
        text = f"Take the cables off {names}, and join them with an adapter."
        await bench.operator.ask(Prompt("join-cables", text))
        heard = {}
        for tone in tones:
            full = await carrier.hear(bench, tone, self.level_dbm)
            # An analyser has no overload flag, and this is the strongest signal that it meets.
            less = await carrier.hear(bench, tone, self.level_dbm - LINEARITY_STEP_DB)
            bent = abs(full.level_dbuv - less.level_dbuv - LINEARITY_STEP_DB) > STEADY_DB
            heard[tone] = Heard(full.level_dbuv, full.off_dbuv, full.overload or bent, None)
        return heard

    async def _site(self, tones: list[Tone], place: _Place) -> dict[Tone, Heard]:
        bench, sender, (position, sender_m, polarization) = self.bench, tones[0].sender, place
        bench.journal.stage("maximize", f"{sender.name}, {position}, {polarization}")
        where = f"{self.distance_m:g} m from the receiving antenna"
        if volume := self.plan.test_volume:
            where = f"at the {position} of the test volume"
        await carrier.ask_to_place(bench, sender, polarization, sender_m, where)
        if volume:
            await ask_to_align(bench, volume, position, self.distance_m)
        at_m = self._heights_m(tones, polarization, sender_m)
        return await carrier.climb(bench, dict.fromkeys(tones, self.level_dbm), at_m, polarization)

    def _row(self, tone: Tone, place: _Place, before: Heard, site: Heard, after: Heard) -> Json:
        polarization = place.polarization
        at_hz, readings = tone.frequency_hz, (before, site, after)
        sending_db = carrier.part_db(tone.sender, "antenna-factor", at_hz)
        receiving_db = carrier.part_db(tone.section.input, "antenna-factor", at_hz)
        direct_dbuv = (before.level_dbuv + after.level_dbuv) / 2
        measured_db = direct_dbuv - site.level_dbuv - sending_db - receiving_db
        if self._free:
            theory_db = theory.free_space_db(at_hz, self.distance_m)
        else:
            set_up = (place.height_m, polarization, self._scan_m(tone, polarization))
            theory_db = theory.ground_plane_db(at_hz, self.distance_m, *set_up)
        verdict = theory.judge_deviation(measured_db - theory_db, site.clearance_db)
        doubts = {
            "no-carrier": any(each.clearance_db < theory.CLEAR_DB for each in readings),
            "overload": any(each.overload for each in readings),
            "direct-drift": abs(after.level_dbuv - before.level_dbuv) > STEADY_DB,
            "ambient": verdict == "inconclusive",
        }
        code = next((code for code, applies in doubts.items() if applies), None)
        found = not doubts["no-carrier"]
        return {
            "frequency_hz": round(at_hz),
            "polarization": polarization,
            "position": place.position,
            "sending_height_m": place.height_m,
            "height_m": rounded(site.height_m),
            "generator_dbm": self.level_dbm,
            "direct_dbuv": rounded(direct_dbuv),
            "direct_drift_db": rounded(after.level_dbuv - before.level_dbuv),
            "site_dbuv": rounded(site.level_dbuv),
            "ambient_dbuv": rounded(site.off_dbuv),
            "sending_factor_db": rounded(sending_db),
            "receiving_factor_db": rounded(receiving_db),
            "measured_db": rounded(measured_db) if found else None,
            "theory_db": rounded(theory_db),
            "deviation_db": rounded(measured_db - theory_db) if found else None,
            "verdict": "inconclusive" if code else verdict,
            "code": code,
        }

    def _conclude(self, outcome: Outcome, rows: list[Json]) -> None:
        measured_hz = [tone.frequency_hz for tone in self.tones]
        outcome.checks += [row["verdict"] for row in rows]
        outcome.judged_hz.append((measured_hz[0], measured_hz[-1]))
        for code, (reason, advice) in _DOUBTS.items():
            if at_hz := sorted({row["frequency_hz"] for row in rows if row["code"] == code}):
                outcome.findings.append(
                    Finding(code, f"{reason}: {carrier.listed(at_hz)}.", advice)
                )
        # A frequency may be moved a little, off an ambient or out of a barred band.
        missing_hz = [
            each
            for each in theory.FREQUENCIES_HZ
            if all(abs(at_hz / each - 1) > 0.03 for at_hz in measured_hz)
        ]
        if missing_hz:
            text = f"Barred, or left out of the plan: {carrier.listed(missing_hz)}."
            outcome.departures.append(Departure("range", "KS X 3141 9.2.3.2", text))
        outcome.departures += _volume_left_out(self.plan, self.bench.site_type)
        ground = "in free space" if self._free else "over a ground plane"
        outcome.details["standard"] = f"Site attenuation {ground} at {self.distance_m:g} m"
        if sure := [row for row in rows if not row["code"]]:
            worst = max(sure, key=lambda row: abs(row["deviation_db"]))
            outcome.details["worst_deviation_db"] = worst["deviation_db"]
            outcome.notes.append(
                f"The largest deviation from theory is {worst['deviation_db']:+.1f} dB, at "
                f"{format_frequency(worst['frequency_hz'])}, {worst['polarization']}. "
                f"KS X 3141 9.2.3.2 allows ± {theory.TOLERANCE_DB:g} dB."
            )


def _volume_left_out(plan: SiteAttenuationPlan, site_type: str) -> list[Departure]:
    low_m, high_m = theory.SENDING_HEIGHTS_M
    if plan.test_volume:
        return []
    if site_type != "open-area":
        text = "One sending position does not validate a chamber. Give the plan a test_volume."
        return [Departure("test-volume", "KS X 3141 9.2.3.5", text)]
    if not low_m <= plan.sender_m <= high_m:
        text = f"The sending antenna stood at {plan.sender_m:g} m, not {low_m:g} m to {high_m:g} m."
        return [Departure("sending-height", "KS X 3141 9.2.3.2", text)]
    return []
