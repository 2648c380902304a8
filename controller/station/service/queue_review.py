"""Putting the queue right between runs: after a crash, damage, or a step of the clock."""

import time
from collections.abc import Awaitable, Callable
from functools import partial

from controller import wall
from controller.station.damaged_runs import end_damaged_runs
from controller.station.files.site_file import SiteFile
from controller.station.ledger import Event, Ledger
from controller.station.schedule import Entry
from controller.station.standing import Standing


class QueueReview:
    """`write` stores its steps in one transaction."""

    def __init__(self, ledger: Ledger, write: Callable[..., Awaitable[None]]) -> None:
        self._ledger, self._write = ledger, write
        self.met_damage = False
        # Interrupted runs that are known not to be manual mode.
        self._resumable: set[str] = set()
        self._clock_offset_s = _clock_offset_s()
        # The minute and the site file of the last look at the site's standing.
        self._reviewed: tuple[int, SiteFile] | None = None

    async def run(self) -> None:
        ledger = self._ledger
        if self.met_damage:
            await ledger.store.call(end_damaged_runs, ledger)
            self.met_damage = False
        await ledger.store.call(ledger.recover)
        self._resumable &= ledger.entries.keys()
        await self._end_manual_mode()
        await self._mend_schedule()

    async def review_standing(self, file: SiteFile) -> None:
        """A calibration or a check falls due while nothing runs."""
        if (due := (int(wall.now().timestamp() // 60), file)) != self._reviewed:
            await self._write(Standing(self._ledger, file).review)
            self._reviewed = due

    def has_missed(self, entry: Entry) -> bool:
        """Whether its hour has passed, by a step of the clock since the last review too."""
        step_s = _clock_offset_s() - self._clock_offset_s
        return entry.status == "queued" and entry.timing.missed(wall.now(), step_s)

    async def _end_manual_mode(self) -> None:
        """It would switch the EUT on again, while someone may be holding its cables."""
        ledger = self._ledger
        for run_id, entry in ledger.entries.items():
            if entry.status == "interrupted" and run_id not in self._resumable:
                stored = await ledger.store.call(ledger.store.result, run_id)
                if stored["setup"]["plan"]["method"] == "jog":
                    reason = f"{stored['error']} Manual mode is never resumed."
                    await self._write(partial(ledger.end_unstarted, run_id, "aborted", reason))
                else:
                    self._resumable.add(run_id)

    async def _mend_schedule(self) -> None:
        ledger, offset_s = self._ledger, _clock_offset_s()
        for entry in ledger.entries.values():
            missed, now = self.has_missed(entry), wall.now()
            if missed or (entry.status == "queued" and entry.timing.too_far(now)):
                why = "Its hour has passed" if missed else "The clock has gone back"
                event = Event("run-rescheduled", f"{why}, so {entry.plan} has a new start.")
                await self._write(
                    partial(ledger.amend, entry.run_id, timing=entry.timing.moved_on(now)),
                    partial(ledger.announce, event, entry.run_id),
                )
        self._clock_offset_s = offset_s


def _clock_offset_s() -> float:
    """It changes only when the wall clock is set."""
    return wall.now().timestamp() - time.monotonic()
