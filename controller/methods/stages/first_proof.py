"""The proof of life with which a survey starts: the choice of its marker."""

from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

from controller.methods.equipment.bench import Bench, Marker
from controller.methods.stages.ambients import widened
from controller.methods.stages.holds import Hold
from controller.methods.stages.life import Life
from controller.methods.stages.markers import FADE_DB, MARKER_DWELL_S, find_marker, find_weak_marker
from controller.methods.stages.memory import Work
from controller.methods.stages.reach import (
    has_bursts,
)
from controller.methods.stages.search import Search
from controller.methods.stages.sightings import with_bursts_of
from controller.methods.stages.survey_plan import SurveyPlan
from controller.methods.stages.timing import check_timing
from controller.methods.stages.transmission import (
    Transmission,
    clearest,
    find_plc_signal,
    is_plc_signal,
)
from controller.methods.stages.turning import Turn, can_turn

# Of the markers that one set of sweeps shows.
MOST_TRIED = 3


@dataclass(frozen=True)
class FirstProof:
    bench: Bench
    plan: SurveyPlan
    search: Search
    wide: list[Work]
    life: Life
    # Markers that did not change as the table turned.
    _unturned: list[Marker] = field(default_factory=list)

    async def begin(self) -> None:
        """After the timing check."""
        bench = self.bench
        markers = [self._marker(work, work.timing) for work in self.wide]
        if not any(markers) and self.plan.eut.proof_of_life == "marker":
            markers = [await self._hunt_marker()]
        if not any(markers):
            markers = [self._marker(work, work.timing, channels=True) for work in self.wide]
        if self._needs_plc_signal:
            markers = [self._plc_signal() or clearest(markers)]
        life = self.life
        await life.begin([marker for marker in markers if marker], self.named_hz is not None)
        if life.marker and self._needs_second_proof and not life.failure:
            life.transmission = Transmission(bench, self.plan.eut, checks=life.checks)
            await life.transmission.start()
            life.failure = life.transmission.failure

    @property
    def named_hz(self) -> float | None:
        """The plan's marker, if these sections can see it."""
        marker_hz = self.plan.eut.marker_hz or 0
        sections = (work.section for work in self.wide)
        return marker_hz if any(s.start_hz <= marker_hz <= s.stop_hz for s in sections) else None

    @property
    def _needs_plc_signal(self) -> bool:
        """No marker that a plan has named, and so vouched for, proves the transmission."""
        earlier = self.bench.transmission_marker
        named = self.named_hz or (earlier and earlier.kind == "named")
        by_marker = self.plan.eut.proof_of_life == "marker"
        return self.bench.condition.prove_transmission and by_marker and not named

    @property
    def _needs_second_proof(self) -> bool:
        """The operator's word and the EUT's own signal are about its test mode already."""
        bench, marker = self.bench, self.life.marker
        if not (bench.condition.prove_transmission and marker) or is_plc_signal(marker):
            return False
        # A named line above the modem's band may be a clock. It serves if there is nothing better.
        return marker.kind == "any" or bench.transmission_marker is not None

    def _plc_signal(self) -> Marker | None:
        return clearest(find_plc_signal(w.section, w.ambient, w.timing) for w in self.wide)

    async def _hunt_marker(self) -> Marker | None:
        """The timing check may have stood in a null: turn once in each polarisation."""
        for work in self.wide:
            if marker := await self._turning(partial(self._weak_marker, work, work.timing)):
                return marker
        for work in self.wide:
            await self.bench.connect(work.section.input)
            starts = {start.polarization: start for start in self.search.passes(work.section)}
            for start in starts.values():
                # A marker is steady, so this turn need not wait for bursts.
                hurried = self.bench.meter.without_cycle(work.section)
                with hurried if has_bursts(self.plan.eut) else nullcontext():
                    turn = await self.search.prescan(work.section, start)
                work.timing = with_bursts_of(work.section, work.timing, [turn])
                if marker := await self._turning(partial(self._marker_of_turn, work, turn)):
                    return marker
        # An EUT's pattern may have no null.
        return next(iter(self._unturned), None)

    async def _marker_of_turn(self, work: Work, turn: Hold) -> Marker | None:
        if glimpse := self._marker(work, [replace(turn, min_db=turn.steady_db)]):
            await self.bench.motion.go(glimpse.pose)
            work.timing.append(await check_timing(self.bench, work.section))
            if marker := self._marker(work, work.timing):
                return marker
        return await self._weak_marker(work, [turn])

    async def _turning(self, find: Callable[[], Awaitable[Marker | None]]) -> Marker | None:
        """A weak ambient may have hidden in the noise of its scan, or show only up the mast."""
        for _ in range(MOST_TRIED):
            marker = await find()
            if marker is None or self.named_hz or await self._turns(marker):
                return marker
            self._unturned.append(marker)
        return None

    async def _turns(self, marker: Marker) -> bool:
        bench, section = self.bench, marker.section
        if not can_turn(bench, section):
            return True
        await bench.motion.go(marker.pose)
        turn = Turn(bench, section, marker.frequency_hz, marker.detector, MARKER_DWELL_S)
        return await turn.changes(FADE_DB)

    async def _weak_marker(self, work: Work, holds: list[Hold]) -> Marker | None:
        ambient = self._no_markers(work, holds)
        return await find_weak_marker(self.bench, work.section, ambient, holds, self.named_hz)

    def _marker(self, work: Work, holds: list[Hold], channels: bool = False) -> Marker | None:
        ambient = self._no_markers(work, holds, channels)
        return find_marker(work.section, ambient, holds, self.named_hz)

    def _no_markers(self, work: Work, holds: list[Hold], channels: bool = False) -> list[Hold]:
        """The ambient scan with the known ambients, and what looks like a transmitter's channel."""
        if self.named_hz:
            return work.ambient
        ambients = replace(work.ambients(self.bench), on=holds)
        over = ambients.on_db > ambients.limit_db
        likely = [r for r in ambients.channels() if ambients.is_allocated(r) or over[r].any()]
        at_hz = (each.frequency_hz for each in self._unturned if each.section is work.section)
        unturned = [widened(ambients.run_at(each_hz)) for each_hz in at_hz]
        return ambients.with_known(unturned + ([] if channels else likely))
