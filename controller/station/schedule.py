"""A run's place in the queue, and when it is due."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from typing import Self

from controller import wall
from controller.cispr.outcome import Json
from controller.station.states import Status

DAY_S = 86400.0
# A repeat that is tied to an hour of the day is worth nothing at another.
LATEST_S = 3600.0


@dataclass(frozen=True)
class Timing:
    start_epoch_s: float | None = None
    # "03:00", in the site's own time zone.
    hour: str | None = None
    every_s: float | None = None
    # Runs still to come after this one; None for no end.
    more: int | None = None
    is_repeat: bool = False
    # The clock has gone back since it was queued, and may yet be corrected.
    clock_went_back: bool = False

    @classmethod
    def first(cls, start: datetime | str | None, every_s: float | None, count: int | None) -> Self:
        hour = start if isinstance(start, str) else None
        start = _next_hour(start, wall.now()) if isinstance(start, str) else start
        more = None if count is None else count - 1
        return cls(start.timestamp() if start else None, hour, every_s if more != 0 else None, more)

    def due(self, now: datetime) -> bool:
        return self.start_epoch_s is None or self.start_epoch_s <= now.timestamp()

    def missed(self, now: datetime, clock_step_s: float = 0.0) -> bool:
        """A single run may start late behind others, but not because the clock has just stepped."""
        late_s = now.timestamp() - (self.start_epoch_s or math.inf)
        keeps_hour = (
            self.every_s or self.is_repeat or self.clock_went_back or late_s <= clock_step_s
        )
        return bool(self.hour and keeps_hour) and late_s > LATEST_S

    def moved_on(self, now: datetime) -> Self:
        """The first turn after `now`. Turns that were missed are not made up."""
        if self.hour and not self.is_repeat and self.too_far(now):
            start_s = _next_hour(self.hour, now).timestamp()
            return replace(self, start_epoch_s=start_s, clock_went_back=True)
        every_s = self.every_s or DAY_S
        start_s = self.start_epoch_s or now.timestamp()
        start_s += every_s * (math.floor((now.timestamp() - start_s) / every_s) + 1)
        if self.hour and every_s % DAY_S == 0:
            # Summer time makes a day longer or shorter.
            noon_before = datetime.fromtimestamp(start_s - DAY_S / 2, UTC)
            start_s = _next_hour(self.hour, max(noon_before, now)).timestamp()
        return replace(self, start_epoch_s=start_s)

    def following(self, now: datetime) -> Self | None:
        if self.every_s is None or self.more == 0:
            return None
        more = None if self.more is None else self.more - 1
        return replace(self.moved_on(now), more=more, is_repeat=True)

    def too_far(self, now: datetime) -> bool:
        """Further off than it was ever set, so the clock has gone back."""
        longest_s = self.every_s if self.is_repeat else DAY_S if self.hour else None
        ahead_s = (self.start_epoch_s or 0) - now.timestamp()
        return longest_s is not None and ahead_s > longest_s + (LATEST_S if self.hour else 0) + 1


def _next_hour(hour: str, after: datetime) -> datetime:
    today = after.astimezone().date()
    turns = (datetime.combine(today + timedelta(n), time.fromisoformat(hour)) for n in range(3))
    return next(turn.astimezone() for turn in turns if turn.astimezone() > after)


@dataclass(frozen=True)
class Entry:
    run_id: str
    plan: str
    status: Status
    timing: Timing = Timing()
    # Begun in the foreground: the daemon takes it up only when told to.
    parked: bool = False
    # An abort was acknowledged, so the run must not come back after a crash.
    aborting: bool = False
    # Since the last checkpoint.
    resumes: int = 0
    # It was last waiting for a person, who may have a hand on the EUT or the antenna.
    prompting: bool = False

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return replace(cls(**stored), timing=Timing(**stored["timing"]))

    def as_listed(self) -> Json:
        start_s = self.timing.start_epoch_s
        at = None if start_s is None else wall.label(datetime.fromtimestamp(start_s, UTC))
        return {"run_id": self.run_id, "plan": self.plan, "status": self.status, "start_at": at}
