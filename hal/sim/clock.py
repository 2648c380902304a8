"""Event loops whose clocks run faster than real time.

`speed` on either loop is how many loop seconds one real second can last. Whatever waits for the
real world multiplies its patience by it.
"""

import asyncio
import math
import select
import selectors
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")
Events = list[tuple[selectors.SelectorKey, int]]

_POLL_EVERY_S = 0.001
# A jump this long could be a timeout, so a signal that is already waiting goes first.
_LONG_JUMP_S = 0.5
# The real time that a paced clock may make up: enough for a sleep rounded up to the millisecond.
_SLACK_S = 0.005
_LONGEST_WAIT_S = 3600.0


class _VirtualSelector(selectors.DefaultSelector):
    """Moves a counter on where the loop would have slept."""

    def __init__(self, speed: float) -> None:
        super().__init__()
        self.now_s = 0.0
        self.holds = 0
        self._speed = speed
        self.paced = speed < math.inf
        # Real times: of the last poll, and up to which waiting has been turned into loop time.
        self._polled_s = self._spent_s = time.monotonic()

    def select(self, timeout: float | None = None) -> Events:
        if timeout is not None and timeout <= 0:
            return self._poll()
        if self.paced:
            return self._pace(math.inf if timeout is None else timeout)
        if timeout is None or self.holds:
            return super().select(None)
        events = super().select(0) if timeout >= _LONG_JUMP_S else self._poll()
        if not events:
            self.now_s += timeout
        return events

    def _poll(self) -> Events:
        if time.monotonic() - self._polled_s < _POLL_EVERY_S:
            return []
        events = super().select(0)
        self._polled_s = time.monotonic()
        return events

    def _pace(self, timeout_s: float) -> Events:
        real_s = time.monotonic()
        self._spent_s = max(self._spent_s, real_s - _SLACK_S)
        wait_s = self._spent_s + timeout_s / self._speed - real_s
        events = super().select(min(wait_s, _LONGEST_WAIT_S)) if wait_s > 0 else self._poll()
        step_s = min(timeout_s, max(0.0, time.monotonic() - self._spent_s) * self._speed)
        self.now_s += step_s
        self._spent_s += step_s / self._speed
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time starts at zero and passes only while the loop has nothing to do.

    At infinite speed it jumps to the next timer, but stands still while an executor job runs; a
    real socket would lose every race with a timeout. At a finite speed it can serve real sockets.
    """

    def __init__(self, speed: float = math.inf) -> None:
        self._clock = _VirtualSelector(speed)
        super().__init__(self._clock)
        if not speed > 0:
            self.close()
            raise ValueError(f"the clock's speed is {speed}; give a number above 0")
        self.speed = speed if speed < math.inf else 1.0
        # asyncio's nanosecond is lost in rounding after 200 days, and timers would stop firing.
        self._clock_resolution = 1e-7

    def time(self) -> float:
        return self._clock.now_s

    def skip(self, duration_s: float) -> bool:
        """Jump ahead at once, if nothing else can happen meanwhile. Returns whether it did."""
        clock, end_s = self._clock, self._clock.now_s + duration_s
        # asyncio has no public view of what is waiting.
        ready, timers = self._ready, self._scheduled  # type: ignore[attr-defined]
        if ready or (timers and timers[0].when() <= end_s + self._clock_resolution):
            return False
        if clock.holds or clock.paced or not 0 < duration_s < _LONG_JUMP_S:
            return False
        clock.now_s += end_s - clock.now_s
        return True

    def run_in_executor(  # type: ignore[override]
        self, executor: Any, func: Callable[..., T], *args: Any
    ) -> asyncio.Future[T]:
        job = super().run_in_executor(executor, func, *args)
        self._clock.holds += 1
        job.add_done_callback(self._release)
        return job

    async def shutdown_default_executor(self, *args: Any, **kwargs: Any) -> None:
        # Newer Pythons join the threads under a timeout, which a jump would trip.
        self._clock.holds += 1
        try:
            await super().shutdown_default_executor(*args, **kwargs)
        finally:
            self._clock.holds -= 1

    def _release(self, _job: object) -> None:
        self._clock.holds -= 1


async def sleep(duration_s: float) -> None:
    """Like `asyncio.sleep`, but cheaper in virtual time, for the wait in every exchange."""
    loop = asyncio.get_running_loop()
    if not (isinstance(loop, VirtualLoop) and loop.skip(duration_s)):
        await asyncio.sleep(duration_s)


def run_virtual(coro: Coroutine[Any, Any, T], speed: float = math.inf) -> T:
    """Like `asyncio.run`, on a `VirtualLoop`."""
    with asyncio.Runner(loop_factory=lambda: VirtualLoop(speed)) as runner:
        return runner.run(coro)


class _ScaledSelector(selectors.DefaultSelector):
    speed = 1.0

    def select(self, timeout: float | None = None) -> Events:
        if timeout is None or timeout <= 0:
            return super().select(timeout)
        # epoll rounds up to a millisecond; select() on its descriptor counts microseconds.
        ready, _, _ = select.select([self], [], [], min(timeout / self.speed, _LONGEST_WAIT_S))
        return super().select(0) if ready else []


class ScaledLoop(asyncio.SelectorEventLoop):
    """Real time multiplied by a speed. It waits for nothing, so two processes keep one pace."""

    def __init__(self) -> None:
        self._clock = _ScaledSelector()
        self._real_origin_s = self._origin_s = time.monotonic()
        super().__init__(self._clock)

    @property
    def speed(self) -> float:
        return self._clock.speed

    def time(self) -> float:
        return self._origin_s + (time.monotonic() - self._real_origin_s) * self.speed

    def set_speed(self, speed: float) -> None:
        """Change the pace from now on. Call it from the loop's own thread."""
        if not 0 < speed < math.inf:
            raise ValueError(f"the clock's speed is {speed}; give a finite number above 0")
        real_s = time.monotonic()
        self._origin_s += (real_s - self._real_origin_s) * self.speed
        self._real_origin_s = real_s
        self._clock.speed = speed
