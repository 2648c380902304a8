"""Finding an axis's reference: up to the home switch, slowly off it, then to the soft limit."""

from firmware.config import AxisConfig
from firmware.motor import Stepper

SEEK, RELEASE, PARK, DONE = 0, 1, 2, 3
# A switch must read the same for this long, at rest, so that interference can't set the reference.
_STEADY_MS = 100
# A switch that is being left may chatter until it has been closed for this long.
_CHATTER_MS = 200


class Homing:
    """One attempt. Every leg has a set length, so a dead switch ends in a fault."""

    def __init__(self, stepper: Stepper, config: AxisConfig) -> None:
        self._stepper = stepper
        self._config = config
        self._side = -1 if config.home_side == "low" else 1
        far_end = config.high_steps if self._side < 0 else config.low_steps
        travel = abs(far_end - config.home_steps)
        # How far an open switch may take to close: its hysteresis, and an overrun at top speed.
        self._escape = travel // 100 + config.speed_steps_s // 10
        self._creep_steps_s = config.home_steps_s // 10
        self._begin(SEEK, stepper.position() + self._side * (travel + travel // 5))

    def _begin(self, leg: int, goal: int) -> None:
        self.leg = leg
        self._goal = goal
        self._start = self._stepper.position()
        # Both are -1 until the switch that they time has been read on this leg.
        self._steady_ms = -1
        self._closed_ms = -1

    def tick(self, elapsed_ms: int, low_open: bool, high_open: bool) -> str:
        """The fault, if there is one."""
        near, far = (low_open, high_open) if self._side < 0 else (high_open, low_open)
        stepper, config = self._stepper, self._config
        behind = far if self.leg == SEEK else near
        if far and (near or self.leg != SEEK):
            return "limit"
        if self.leg != RELEASE and not self._leaving(behind, elapsed_ms):
            return "limit" if self._closed_ms >= _CHATTER_MS else "home"
        if self.leg != PARK and near == (self.leg == SEEK):
            stepper.halt()
            self._steady_ms = 0 if self._steady_ms < 0 else self._steady_ms + elapsed_ms
            if self._steady_ms >= _STEADY_MS:
                self._next_leg()
        elif stepper.position() != self._goal or stepper.moving:
            self._steady_ms = -1
            if stepper.position() != self._goal:
                stepper.go(self._goal, self._creep_steps_s if behind else config.home_steps_s)
        elif self.leg == PARK and not near:
            self.leg = DONE
        else:
            return "home"
        return ""

    def _leaving(self, behind: bool, elapsed_ms: int) -> bool:
        """Whether the switch behind is closed, or has reason to be open still."""
        if behind:
            self._closed_ms = max(0, self._closed_ms)
            gone = abs(self._stepper.position() - self._start)
            return self._closed_ms < _CHATTER_MS and gone <= self._escape
        # One that was closed from the start gets no grace: opening, it shows a reversed motor.
        self._closed_ms = _CHATTER_MS if self._closed_ms < 0 else self._closed_ms + elapsed_ms
        return True

    def _next_leg(self) -> None:
        config = self._config
        if self.leg == SEEK:
            self._begin(RELEASE, self._stepper.position() - self._side * self._escape)
        else:
            self._stepper.place(config.home_steps)
            self._begin(PARK, config.low_steps if self._side < 0 else config.high_steps)
            self._closed_ms = 0
