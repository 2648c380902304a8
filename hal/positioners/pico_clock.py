"""Places a Pico's millisecond ticks on the event loop's clock."""

import math

_WRAP = 2**30
_TICK_S = 0.001
# Two crystals, and a system clock that NTP is slewing.
_DRIFT = 600e-6


class TickClock:
    """Each tick was read between its request and its reply, and those bounds carry forward.

    So one prompt exchange places the reports that follow it, however late their replies come.
    """

    def __init__(self) -> None:
        self._ticks_ms = 0
        self._earliest_s, self._latest_s = -math.inf, math.inf

    def place(self, ticks_ms: int, sent_s: float, received_s: float) -> float:
        elapsed_s = (ticks_ms - self._ticks_ms) % _WRAP * _TICK_S
        # The bounds are those of the tick's beginning.
        earliest_s = max(self._earliest_s + elapsed_s * (1 - _DRIFT), sent_s - _TICK_S)
        latest_s = min(self._latest_s + elapsed_s * (1 + _DRIFT), received_s)
        if earliest_s > latest_s:
            # The Pico has restarted, or the loop has changed its pace.
            earliest_s, latest_s = sent_s - _TICK_S, received_s
        self._ticks_ms, self._earliest_s, self._latest_s = ticks_ms, earliest_s, latest_s
        return min(max((earliest_s + latest_s + _TICK_S) / 2, sent_s), received_s)
