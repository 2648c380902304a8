"""Keeping one target told, at its own pace."""

import asyncio
import logging
from pathlib import Path

from controller.cispr.outcome import Json
from controller.errors import InputError, StationError
from controller.methods.equipment.tasks import now_s, real
from controller.notify import delivery, notices
from controller.notify.cursors import Cursor
from controller.notify.messages import Backlog, compose
from controller.notify.notices import Notice
from controller.station.files.notify import NotifyTable
from controller.station.service.station import Station
from controller.store.database import StoreError
from controller.store.events import Position, events_after

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0
FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 120.0
# After a burst of messages, one goes out in each interval, with all that has come up meanwhile.
BURST, INTERVAL_S = 10, 60.0
# A page is one turn on the store's thread, where a run's writes wait behind it.
PAGE_EVENTS = 20
STORE_PATIENCE_S = 5.0


class Target:
    """`cursor` moves on only once the target has taken a message, so one may come twice."""

    def __init__(
        self, station: Station, table: NotifyTable, url_file: Path, cursor: Cursor
    ) -> None:
        self.table, self.url_file, self.cursor = table, url_file, cursor
        self._station = station
        self._backlog, self._read_to = Backlog(), cursor.position
        # When each standing condition will have lasted for the delay, by its subject.
        self._due_s: dict[str, float] = {}
        # Only the event says why the queue was paused.
        self._pause_text: str | None = None
        self._problem: str | None = None
        self._retry_s = FIRST_RETRY_S
        self._not_before_s = self._burst_restored_s = 0.0

    async def work(self) -> None:
        while True:
            # First, so that a problem from before a restart is in the state, and not told anew.
            await asyncio.sleep(real(LOOK_EVERY_S))
            try:
                await self.look()
            # An error here would end the daemon, and the run with it.
            except Exception:
                log.exception("Notifying %s broke", self.url_file)
                await asyncio.sleep(real(LONGEST_RETRY_S))

    async def look(self) -> None:
        """Send one message, if there is news and the target is due for one."""
        await self._read_events()
        # After the events, since a condition is in the state before its event is stored.
        state = self._station.state()
        self._pause_text = self._pause_text if state["paused"] else None
        standing = {
            each.subject: each
            for each in notices.standing_notices(state, self._pause_text)
            if each.kind in self.table.kinds
        }
        due_s, told = now_s() + real(self.table.delay_s), self.cursor.told
        self._due_s = {subject: self._due_s.get(subject, due_s) for subject in standing}
        fresh = [
            each
            for subject, each in standing.items()
            if told.get(subject) != each.occurrence
            and not (each.delayed and now_s() < self._due_s[subject])
        ]
        past = [
            each
            for each in self._backlog.listed
            if each.subject not in standing and each.subject not in told
        ]
        # What was only counted needs something to head it.
        news = [*fresh, *past] or (self._backlog.listed[:1] if self._backlog.counted else [])
        if news and not await self._send(news, state):
            return
        told = {subject: told[subject] for subject in told if subject in standing}
        self.cursor = Cursor(self._read_to, told | {n.subject: n.occurrence for n in fresh})
        self._backlog = Backlog()

    async def _send(self, news: list[Notice], state: Json) -> bool:
        if now_s() < self._not_before_s:
            return False
        message = compose(
            self._station.name, news, self._backlog.counted, notices.present_state(state)
        )
        problem = await delivery.send(self.url_file, message)
        if problem and problem != self._problem:
            log.warning("A notification was not delivered, and will be tried again. %s", problem)
        self._problem = problem
        if problem:
            self._not_before_s = now_s() + real(self._retry_s)
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
            return False
        log.info("Notified %s of: %s", self.table.url_file, message.title)
        self._retry_s = FIRST_RETRY_S
        self._burst_restored_s = max(self._burst_restored_s, now_s()) + real(INTERVAL_S)
        self._not_before_s = self._burst_restored_s - real((BURST - 1) * INTERVAL_S)
        return True

    async def _read_events(self) -> None:
        """What stands in the state is told even while the database gives nothing."""
        try:
            while True:
                async with asyncio.timeout(real(STORE_PATIENCE_S)):
                    found, position = await self._station.store.call(self._page, self._read_to)
                if position == self._read_to:
                    return
                self._read_to = position
                for notice in found:
                    self._backlog.add(notice)
        except (StoreError, TimeoutError) as error:
            log.debug("No events could be read: %r", error)

    def _page(self, start: Position) -> tuple[list[Notice], Position]:
        """On the store's thread."""
        events, end = events_after(self._station.store, self._station.name, start, PAGE_EVENTS)
        pauses = [event["text"] for event in events if event["event"] == "paused"]
        self._pause_text = pauses[-1] if pauses else self._pause_text
        found = filter(None, map(self._notice, events))
        return [notice for notice in found if notice.kind in self.table.kinds], end

    def _notice(self, event: Json) -> Notice | None:
        if event["event"] != "run-ended" or "run-ended" not in self.table.kinds:
            return notices.event_notice(event)
        try:
            return notices.run_notice(self._station.store.result(event["run_id"]), event["time"])
        # Archived or damaged since. One bad record must not hold up those behind it.
        except (InputError, StationError, LookupError, TypeError, ValueError, AttributeError):
            return notices.unreadable_run_notice(event)
