"""Manual mode: jog the axes and watch one frequency, to arrange cables (CISPR 16-2-3 8.5)."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field

from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure, Json, Outcome, rounded
from controller.cispr.units import format_frequency, format_range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Plan, Procedure
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.equipment.tasks import now_s, real, together
from controller.schema import Duration, Frequency

DWELL_S, PAUSE_S = 0.1, 0.1
MANUAL_MODE = Departure("manual-mode", "CISPR 16-2-3 8.5", "Manual mode takes no final readings.")


class JogPlan(Plan):
    limit: str
    frequency_hz: Frequency | None = Field(None, alias="frequency")
    # Left alone this long, it gives the site back to the queue.
    timeout_s: Annotated[Duration, Field(ge=1, le=86_400)] = Field(900.0, alias="timeout")

    @property
    def eut_limit(self) -> None:
        return None

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        if self.modes or self.supplies_v:
            raise InputError("Manual mode takes no modes or supply_voltages. Leave them out.")
        limit_set, antennas = limits(self.limit), bench.inputs_of("antenna")
        if not antennas:
            raise InputError("Manual mode needs an antenna. Add one to the site file.")
        wanted = (
            max(30e6, min(each.start_hz for each in antennas)),
            min(max(e.stop_hz for e in antennas), max(s.stop_hz for s in limit_set.segments)),
        )
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        geometry = Geometry(distance_m, bench.site_type)
        return Jog(bench, self, bench.sections(wanted, antennas, limit_set, geometry, "antenna"))


@dataclass(frozen=True)
class Wish:
    """None leaves that as it is."""

    pose: Pose
    frequency_hz: float | None = None
    eut_on: bool | None = None
    clear: bool = False
    end: bool = False


class Jog:
    def __init__(self, bench: Bench, plan: JogPlan, sections: list[Section]) -> None:
        self._bench, self._plan, self._sections = bench, plan, sections
        self._frequency_hz = plan.frequency_hz or max(
            sections[0].start_hz, min(100e6, sections[0].stop_hz)
        )
        self._section = self._section_at(self._frequency_hz)
        self._wish: Wish | None = None
        self._level_db: float | None = None
        self._max_db: float | None = None

    def steps(self) -> list[Step]:
        return [Step("maximize", "Follow the operator's commands", self._plan.timeout_s)]

    def ask(self, wish: Wish) -> None:
        """It is carried out when the move before it has ended."""
        motion = self._bench.motion
        for axis, target in (
            (motion.table, wish.pose.azimuth_deg),
            (motion.mast, wish.pose.height_m),
        ):
            if target is not None and axis is None:
                raise InputError("The site has no such axis. Leave it out of the command.")
            if target is not None and axis and not axis.travel.low <= target <= axis.travel.high:
                raise InputError(
                    f"{target:g}{axis.unit} is outside the {axis.name}'s travel. Choose from "
                    f"{axis.travel.low:g}{axis.unit} to {axis.travel.high:g}{axis.unit}."
                )
        if wish.frequency_hz is not None:
            self._section_at(wish.frequency_hz)
        self._wish = _merged(self._wish, wish) if self._wish else wish

    def as_json(self) -> Json:
        motion = self._bench.motion
        table, mast = (a and [a.travel.low, a.travel.high] for a in (motion.table, motion.mast))
        return {
            "frequency_hz": round(self._frequency_hz),
            "level_db": rounded(self._level_db),
            "max_db": rounded(self._max_db),
            "limit_db": rounded(self._section.lowest_limit_at_db(self._frequency_hz)),
            "unit": self._section.unit.value,
            "azimuth_range_deg": table,
            "height_range_m": mast,
        }

    async def run(self, outcome: Outcome) -> None:
        bench, outcome.judges = self._bench, False
        outcome.departures.append(MANUAL_MODE)
        bench.journal.stage("maximize", "manual mode")
        await bench.connect(self._section.input)
        await bench.power(True)
        while (wish := await self._next_wish()) and not wish.end:
            await self._grant(wish)
        await bench.power(False)

    async def _next_wish(self) -> Wish | None:
        """At rest the door may be open, and nothing moves until it is closed again."""
        deadline_s = now_s() + real(self._plan.timeout_s)
        if self._wish is None:
            async with self._bench.resting("Manual mode."):
                while self._wish is None and now_s() < deadline_s:
                    await self._read()
                    await asyncio.sleep(real(PAUSE_S))
        wish, self._wish = self._wish, None
        return wish

    async def _grant(self, wish: Wish) -> None:
        bench = self._bench
        if wish.frequency_hz is not None:
            self._section, self._frequency_hz = (
                self._section_at(wish.frequency_hz),
                wish.frequency_hz,
            )
            self._level_db = self._max_db = None
            await bench.connect(self._section.input)
        if wish.eut_on is not None:
            await bench.power(wish.eut_on)
        if wish.clear:
            self._max_db = None
        arrived = asyncio.Event()

        async def move() -> None:
            await bench.motion.go(wish.pose)
            arrived.set()

        async def watch() -> None:
            while not arrived.is_set():
                await self._read()

        await together(move(), watch())

    async def _read(self) -> None:
        section, at_hz = self._section, self._frequency_hz
        reading = await self._bench.meter.read(section, at_hz, "peak", DWELL_S)
        self._level_db = level_db = reading.level_dbuv + section.correction_at_db(at_hz)
        self._max_db = level_db if self._max_db is None else max(level_db, self._max_db)

    def _section_at(self, frequency_hz: float) -> Section:
        sections = self._sections
        for section in sections:
            if section.start_hz <= frequency_hz <= section.stop_hz:
                return section
        raise InputError(
            f"{format_frequency(frequency_hz)} is outside what the antennas and the limit cover. "
            f"Choose from {format_range(sections[0].start_hz, sections[-1].stop_hz)}."
        )


def _merged(old: Wish, new: Wish) -> Wish:
    pose = replace(old.pose, **{k: v for k, v in vars(new.pose).items() if v is not None})
    eut_on = old.eut_on if new.eut_on is None else new.eut_on
    frequency_hz = new.frequency_hz or old.frequency_hz
    return Wish(pose, frequency_hz, eut_on, old.clear or new.clear, old.end or new.end)
