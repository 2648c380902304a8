"""One stepper motor: its pulses, and the power to its driver and brake."""

from firmware.config import AxisConfig
from firmware.ramp import SLICE_MS, Ramp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.hardware import Board

# The running burst and three slices more: what a late tick can draw on, and how long a stop waits.
_BURSTS = 4
_ENABLE_MS = 50
OFF, HOLDING, FREE = 0, 1, 2


class Stepper:
    """Keeps the board's queue filled toward a target. Positions are in steps."""

    def __init__(self, board: "Board", config: AxisConfig) -> None:
        self._board = board
        self._config = config
        self._ramp = Ramp(config.speed_steps_s, config.acceleration_steps_s2)
        self._bursts: list[int] = []
        self._target: int | None = None
        # Where it will be once the queue is empty.
        self._planned = 0
        self._wait_ms = 0
        # The direction pin is low at boot.
        self.direction = 1 if config.reverse else -1

    @property
    def moving(self) -> bool:
        return self._target is not None or bool(self._bursts)

    def position(self) -> int:
        return self._planned - self.direction * self._board.queued(self._config.name)

    def place(self, position: int) -> None:
        """Say where it is. Only at rest."""
        self._planned = position

    def go(self, target: int, steps_s: int) -> None:
        self._target = target
        self._ramp.limit(steps_s)

    def stop(self) -> None:
        self._target = None

    def halt(self) -> None:
        if self._bursts:
            self._planned -= self.direction * self._board.halt(self._config.name)
            self._bursts.clear()
        self._target = None
        self._ramp.rung = -1

    def run(self, elapsed_ms: int) -> bool:
        """Top up the queue. False, with nothing queued, if it had run dry at speed."""
        ramp, bursts = self._ramp, self._bursts
        unsent = self._board.queued(self._config.name)
        while bursts and sum(bursts) - bursts[0] >= unsent:
            bursts.pop(0)
        if not bursts:
            if ramp.rung > 0:
                return False
            ramp.rung = -1
            self._wait_ms = max(0, self._wait_ms - elapsed_ms)
            if self._target == self._planned:
                self._target = None
            elif self._steps_left() < 0:
                self._turn()
            if self._wait_ms:
                return True
        while len(bursts) < _BURSTS:
            count = ramp.burst(self._steps_left())
            if not count:
                break
            self._board.pulse(self._config.name, count, ramp.period_us)
            bursts.append(count)
            self._planned += self.direction * count
        return True

    def _steps_left(self) -> int:
        return 0 if self._target is None else (self._target - self._planned) * self.direction

    def _turn(self) -> None:
        self.direction = -self.direction
        self._board.write(self._config.direction_pin, (self.direction > 0) != self._config.reverse)
        # A slice at rest keeps the reversal within the acceleration, and the driver's set-up time.
        self._wait_ms = SLICE_MS


class Power:
    """OFF, HOLDING (driver and brake on), FREE and back, so that one always holds the load."""

    def __init__(self, board: "Board", config: AxisConfig) -> None:
        self._board = board
        self._config = config
        self._stage = OFF
        self._wait_ms = 0

    def at(self, stage: int) -> bool:
        return self._stage == stage and not self._wait_ms

    def approach(self, wanted: int, elapsed_ms: int) -> None:
        config = self._config
        self._wait_ms = max(0, self._wait_ms - elapsed_ms)
        # Applying the brake waits for nothing.
        while self._stage != wanted and (self._stage == FREE or not self._wait_ms):
            before = self._stage
            self._stage += 1 if wanted > before else -1
            if before == OFF or self._stage == OFF:
                self._board.write(config.enable_pin, (before == OFF) != config.enable_active_low)
                self._wait_ms = _ENABLE_MS
            elif config.brake_pin is not None:
                self._board.write(config.brake_pin, self._stage == FREE)
                self._wait_ms = config.brake_ms
