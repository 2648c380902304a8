"""What is switched rather than stepped: the polariser and the relay groups."""

from firmware.config import PolariserConfig, RelayConfig

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.hardware import Board

# Both drives are off for this long before one comes on, so that a reversal shorts nothing.
_DEAD_MS = 100


class Polariser:
    def __init__(self, board: "Board", config: PolariserConfig) -> None:
        self._board = board
        self._config = config
        self._goal = ""
        self._driving = False
        self._left_ms = 0

    @property
    def moving(self) -> bool:
        return bool(self._goal)

    def report(self) -> str:
        if self._goal:
            return "swing"
        horizontal = self._board.read(self._config.horizontal_end_pin)
        if horizontal == self._board.read(self._config.vertical_end_pin):
            return "-"
        return "H" if horizontal else "V"

    def swing(self, goal: str) -> None:
        # Asking again must not put the timeout off.
        if goal != self._goal:
            self.stop()
            self._goal = goal
            self._left_ms = _DEAD_MS

    def stop(self) -> None:
        if self._driving:
            self._board.write(self._config.horizontal_pin, False)
            self._board.write(self._config.vertical_pin, False)
        self._goal = ""
        self._driving = False

    def tick(self, elapsed_ms: int) -> str:
        """The fault, if there is one. The caller then stops it."""
        if not self._goal:
            return ""
        config = self._config
        horizontal = self._board.read(config.horizontal_end_pin)
        vertical = self._board.read(config.vertical_end_pin)
        self._left_ms -= elapsed_ms
        if horizontal and vertical:
            return "pol-switch"
        if horizontal if self._goal == "H" else vertical:
            self.stop()
        elif self._left_ms <= 0:
            if self._driving:
                return "pol-timeout"
            pin = config.horizontal_pin if self._goal == "H" else config.vertical_pin
            self._board.write(pin, True)
            self._driving = True
            self._left_ms = config.timeout_ms
        return ""


class Relays:
    """One group, switched break before make."""

    def __init__(self, board: "Board", config: RelayConfig) -> None:
        self._board = board
        self.config = config
        self._state = "-"
        for name, pins in config.states.items():
            if not pins:
                self._state = name
        self._breaking = False
        self._left_ms = 0

    @property
    def busy(self) -> bool:
        return self._left_ms > 0

    def report(self) -> str:
        return "-" if self.busy else self._state

    def select(self, state: str) -> None:
        # Selecting it again must not interrupt it: the group may feed the EUT.
        if state != self._state:
            for pin in self.config.pins:
                self._board.write(pin, self.config.active_low)
            self._state = state
            self._breaking = True
            self._left_ms = self.config.break_ms

    def tick(self, elapsed_ms: int) -> None:
        self._left_ms = max(0, self._left_ms - elapsed_ms)
        if self._breaking and not self._left_ms:
            for pin in self.config.states[self._state]:
                self._board.write(pin, not self.config.active_low)
            self._breaking = False
            self._left_ms = self.config.settle_ms
