"""One axis: what it is doing, whether its position can be trusted, and what must halt it."""

from firmware.config import AxisConfig
from firmware.homing import DONE, Homing
from firmware.motor import FREE, HOLDING, OFF, Power, Stepper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.hardware import Board


class Axis:
    def __init__(self, board: "Board", config: AxisConfig) -> None:
        self._board = board
        self.config = config
        self._stepper = Stepper(board, config)
        self._power = Power(board, config)
        self.homing: Homing | None = None
        self.referenced = False
        self.quiet = False
        # The last motion was cut short because the host fell silent.
        self.lost = False
        # The driver stays off from boot until the first homing.
        self._used = False
        self._zero_counts = 0
        self._zero_steps = 0

    @property
    def moving(self) -> bool:
        return self.homing is not None or self._stepper.moving

    @property
    def busy(self) -> bool:
        return self.moving or not self._power.at(self._wanted_power())

    def report(self) -> str:
        motion = "lost" if self.lost else "rest"
        if self.moving:
            motion = "home" if self.homing else "move"
        position = self.config.to_units(self._stepper.position())
        return f"{self.config.name}={position},{motion},{int(self.referenced)}"

    def home(self) -> None:
        self.referenced = self.lost = False
        self._used = True
        self._stepper.place(0)
        self._zero_encoder()
        self.homing = Homing(self._stepper, self.config)

    def move(self, target: int, speed: int) -> None:
        config = self.config
        steps = min(max(config.to_steps(target), config.low_steps), config.high_steps)
        self._stepper.go(steps, speed * config.steps // config.units)
        self.lost = False

    def stop(self) -> None:
        self.homing = None
        self._stepper.stop()

    def halt(self) -> None:
        """Stop dead. Steps may be lost by it, so the reference goes."""
        self._stepper.halt()
        self.homing = None
        self.referenced = False
        self._power.approach(self._wanted_power(), 0)

    def tick(self, elapsed_ms: int) -> str:
        """The fault that has just halted it, if any."""
        self._power.approach(self._wanted_power(), elapsed_ms)
        if not (self.referenced or self.moving):
            return ""
        fault = "stall" if self._stalled() else self._follow_switches(elapsed_ms)
        if not fault and self._power.at(FREE) and not self._stepper.run(elapsed_ms):
            fault = "late"
        if fault:
            self.halt()
        return fault

    def _wanted_power(self) -> int:
        if self.moving:
            return FREE
        resting = self.quiet and self.config.holds_unpowered
        return HOLDING if self._used and not resting else OFF

    def _follow_switches(self, elapsed_ms: int) -> str:
        low = self._board.read(self.config.low_limit_pin)
        high = self._board.read(self.config.high_limit_pin)
        homing = self.homing
        if homing is None:
            # Unreferenced, it is ramping down from an abandoned homing, maybe still on a switch.
            ahead = high if self._stepper.direction > 0 else low
            return "limit" if ahead or (self.referenced and (low or high)) else ""
        leg = homing.leg
        fault = homing.tick(elapsed_ms, low, high)
        if homing.leg == DONE:
            self.homing = None
            self.referenced = True
        elif homing.leg != leg:
            self._zero_encoder()
        return fault

    def _zero_encoder(self) -> None:
        if self.config.encoder:
            self._zero_counts = self._board.encoder(self.config.name)
            self._zero_steps = self._stepper.position()

    def _stalled(self) -> bool:
        config, encoder = self.config, self.config.encoder
        if encoder is None:
            return False
        # The steps are read on both sides, since a pause between two readings would look like lag.
        before = self._stepper.position()
        counts = self._board.encoder(config.name) - self._zero_counts
        after = self._stepper.position()
        seen = self._zero_steps + counts * config.steps // encoder.counts
        lag = encoder.max_lag_steps
        return not min(before, after) - lag <= seen <= max(before, after) + lag
