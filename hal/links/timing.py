"""How long links wait, and a timer that notices when one has fallen silent."""

import asyncio
import contextlib
from collections.abc import Callable, Iterator

# In real seconds, however fast the loop's clock runs.
CONNECT_S = 2.5
PATIENCE_S = 2.5
QUIET_S = 0.1
# A stop that is unanswered for this long is sent again: well within a second of a link's return.
SILENCE_S = 0.5

_LOOKS = 5


def on_loop_clock(real_s: float) -> float:
    return real_s * float(getattr(asyncio.get_running_loop(), "speed", 1.0))


@contextlib.contextmanager
def on_silence(
    activity: Callable[[], int], act: Callable[[], None], first_s: float | None = None
) -> Iterator[None]:
    """Call `act` whenever the count `activity` has stood still for `SILENCE_S`.

    It is also called if nothing happens in the first `first_s`, which is on the loop's clock.
    """
    loop = asyncio.get_running_loop()
    every_s = max(on_loop_clock(SILENCE_S), first_s or 0.0) / _LOOKS

    timer: asyncio.TimerHandle

    def look(seen: int, looks_left: int) -> None:
        nonlocal timer
        if activity() == seen and looks_left == 1:
            act()
        looks_left = looks_left - 1 if activity() == seen and looks_left > 1 else _LOOKS
        timer = loop.call_later(every_s, look, activity(), looks_left)

    timer = loop.call_later(first_s or every_s, look, activity(), 1 if first_s else _LOOKS)
    try:
        yield
    finally:
        timer.cancel()
