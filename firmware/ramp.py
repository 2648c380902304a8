"""Speed ramps, as bursts of evenly spaced steps. Arithmetic only."""

from firmware.config import MIN_STEPS_S

SLICE_MS = 40


def period_us(steps_s: int) -> int:
    """Rounded up, so that the rate is never exceeded."""
    return -(-1_000_000 // steps_s)


def _slice_steps(period: int) -> int:
    return -(-SLICE_MS * 1000 // period)


class Ramp:
    """A ladder of speeds, one slice of acceleration apart. A burst moves one rung at most.

    A rung is taken only if the steps left allow coming down from it, so an axis never passes a
    target that it was heading for. That is what keeps it within the soft limits.
    """

    def __init__(self, top_steps_s: int, acceleration_steps_s2: int) -> None:
        gain = acceleration_steps_s2 * SLICE_MS
        first = max(MIN_STEPS_S, gain // 1000)
        self._periods: list[int] = []
        # For each rung, the steps in one burst there and one on every rung below.
        self._needs: list[int] = []
        rate = need = 0
        while rate < top_steps_s:
            rate = min(top_steps_s, first + gain * len(self._periods) // 1000)
            need += _slice_steps(period_us(rate))
            self._periods.append(period_us(rate))
            self._needs.append(need)
        # Those of the last burst. Rung -1 is rest; a motor can start and stop dead on rung 0.
        self.rung = -1
        self.period_us = 0
        self._top_rung = 0
        self._least_period_us = self._periods[0]

    def limit(self, steps_s: int) -> None:
        self._least_period_us = max(period_us(max(steps_s, MIN_STEPS_S)), self._periods[-1])
        self._top_rung = 0
        while self._periods[self._top_rung] > self._least_period_us:
            self._top_rung += 1

    def burst(self, steps_left: int) -> int:
        """The steps in the next burst, or 0 at rest. With too few left it brakes and overshoots."""
        rung = self.rung
        if rung < 0:
            if steps_left <= 0:
                return 0
            rung = 0
        elif rung < self._top_rung and steps_left >= self._needs[rung + 1]:
            # A limit may have held it between two rungs; then it first regains its own.
            if self.period_us == self._periods[rung]:
                rung += 1
        elif rung > self._top_rung or steps_left < (self._needs[rung] if rung else 1):
            self.rung = rung - 1
            if rung == 0:
                return 0
            self.period_us = self._periods[rung - 1]
            return _slice_steps(self.period_us)
        self.period_us = max(self._periods[rung], self._least_period_us)
        count = _slice_steps(self.period_us)
        self.rung = rung if count <= steps_left else -1
        return min(count, steps_left)
