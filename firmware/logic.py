"""The whole controller, free of hardware: the rules of docs/pico-protocol.md."""

from firmware import framing
from firmware.axis import Axis
from firmware.config import AXES, Config
from firmware.lines import Lines
from firmware.outputs import Polariser, Relays

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.hardware import Board

VERSION = "1.0"
SILENCE_MS = 1000
_TICKS_MASK = 0x3FFFFFFF
_WINDOW = 100


class _RefusedError(Exception):
    """Its argument is the protocol's error code."""


class Logic:
    """Call `tick` at least every 50 ms while `busy`, and always where there is a watchdog."""

    def __init__(self, board: "Board", config: Config) -> None:
        for pin, level in config.outputs.items():
            board.write(pin, level)
        self._board = board
        self._estop_pin = config.estop_pin
        self._axes = [Axis(board, config.axes[name]) for name in AXES if name in config.axes]
        self._polariser = Polariser(board, config.polariser) if config.polariser else None
        self._relays = {name: Relays(board, group) for name, group in config.relays.items()}
        self._lines = Lines()
        self._ticks_ms = board.ticks_ms()
        self._silent_ms = 0
        self._estop = False
        self._fault = ""
        self._quiet = False
        # The last fresh line and its reply. The number is 0 until the first HELLO.
        self._seq = 0
        self._words: list[str] = []
        self._reply = b""
        # Each verb's method, and the least and most arguments that it takes.
        self._verbs = {
            "HELLO": (self._hello, 0, 0),
            "AXIS": (self._describe, 1, 1),
            "STATE": (self._state, 0, 0),
            "HOME": (self._home, 1, 1),
            "MOVE": (self._move, 3, 3),
            "STOP": (self._stop, 0, framing.MAX_LINE_BYTES),
            "POL": (self._polarise, 1, 1),
            "RELAY": (self._relay, 1, 2),
            "QUIET": (self._quieten, 1, 1),
            "CLEAR": (self._clear, 0, 0),
        }

    @property
    def busy(self) -> bool:
        """False while nothing needs a tick. `feed` looks at the switches for itself."""
        return (
            any(axis.busy for axis in self._axes)
            or self._swinging()
            or any(group.busy for group in self._relays.values())
        )

    def tick(self) -> None:
        self._advance()
        self._board.feed_watchdog()

    def feed(self, data: bytes) -> bytes:
        """Take bytes from the host, in pieces of any size, and return the replies."""
        if not data:
            return b""
        self._advance()
        return b"".join([self._answer(line) for line in self._lines.feed(data)])

    def _advance(self) -> None:
        now_ms = self._board.ticks_ms()
        # Capped beyond the longest timer, so that sums stay small integers.
        elapsed_ms = min((now_ms - self._ticks_ms) & _TICKS_MASK, 100_000)
        self._ticks_ms = now_ms
        self._lines.tick(elapsed_ms)
        self._estop = self._estop_pin is not None and self._board.read(self._estop_pin)
        if self._estop:
            for axis in self._axes:
                # The e-stop also cuts the motors' power, and a mast may then sink.
                if axis.moving or not axis.config.holds_unpowered:
                    axis.halt()
            self._latch("estop")
        self._silent_ms = min(self._silent_ms + elapsed_ms, SILENCE_MS)
        if self._silent_ms == SILENCE_MS:
            for axis in self._axes:
                axis.lost = axis.lost or axis.moving
            self._stop_all()
        for axis in self._axes:
            fault = axis.tick(elapsed_ms)
            if fault:
                self._latch(axis.config.name + "-" + fault)
        fault = self._polariser.tick(elapsed_ms) if self._polariser else ""
        if fault:
            self._latch(fault)
        for group in self._relays.values():
            group.tick(elapsed_ms)

    def _latch(self, fault: str) -> None:
        self._fault = self._fault or fault
        self._stop_all()

    def _stop_all(self) -> None:
        for axis in self._axes:
            axis.stop()
        if self._polariser:
            self._polariser.stop()

    def _answer(self, line: bytes) -> bytes:
        parsed = framing.parse(line)
        if parsed is None:
            return b""
        seq, words = parsed
        if seq == self._seq and words == self._words:
            return self._reply
        ahead = (seq - self._seq) % framing.MAX_SEQ
        if 1 <= ahead <= _WINDOW if self._seq else words == ["HELLO"]:
            self._seq, self._words, self._silent_ms = seq, words, 0
            self._reply = framing.build(seq, self._obey(words))
            return self._reply
        if words[0] == "STOP" or words == ["HELLO"]:
            return framing.build(seq, self._obey(words))
        return framing.build(seq, "ERR sequence" if self._seq else "ERR restarted")

    def _obey(self, words: list[str]) -> str:
        if words[0] not in self._verbs:
            return "ERR verb"
        method, least, most = self._verbs[words[0]]
        if not least < len(words) <= most + 1:
            return "ERR argument"
        try:
            values = method(words[1:])
        except _RefusedError as refusal:
            return f"ERR {refusal.args[0]}"
        return "OK " + values if values else "OK"

    def _hello(self, _: list[str]) -> str:
        axes = ",".join([axis.config.name for axis in self._axes]) or "-"
        return (
            f"protocol={framing.PROTOCOL} firmware={VERSION} next={framing.next_seq(self._seq)}"
            + f" axes={axes} pol={int(self._polariser is not None)}"
        )

    def _describe(self, args: list[str]) -> str:
        axis = self._axis(args[0]).config
        return (
            f"low={axis.low} high={axis.high} speed={axis.speed} accel={axis.acceleration}"
            + f" home_speed={axis.home_speed} step={-(-axis.units // axis.steps)}"
            + f" quiet={int(axis.holds_unpowered)}"
        )

    def _state(self, _: list[str]) -> str:
        words = [f"t={self._board.ticks_ms()}"] + [axis.report() for axis in self._axes]
        quiet = self._quiet and not any(axis.busy for axis in self._axes)
        words.append("pol=" + (self._polariser.report() if self._polariser else "-"))
        words.append("fault=" + (self._fault or "-"))
        words.append(f"estop={int(self._estop)} quiet={int(quiet)}")
        return " ".join(words)

    def _home(self, args: list[str]) -> str:
        axis = self._axis(args[0])
        self._require_safe()
        _require(not axis.moving, "busy")
        self._set_quiet(False)
        axis.home()
        return ""

    def _move(self, args: list[str]) -> str:
        axis, target, speed = self._axis(args[0]), _integer(args[1]), _integer(args[2])
        config = axis.config
        self._require_safe()
        _require(config.low <= target <= config.high and 1 <= speed <= config.speed, "range")
        _require(axis.homing is None, "busy")
        _require(axis.referenced, "unreferenced")
        self._set_quiet(False)
        axis.move(target, speed)
        return ""

    def _stop(self, args: list[str]) -> str:
        named = [axis for axis in self._axes if [axis.config.name] == args]
        for axis in named or self._axes:
            axis.stop()
            axis.lost = False
        if self._polariser and not (named and args == ["table"]):
            self._polariser.stop()
        return ""

    def _polarise(self, args: list[str]) -> str:
        if self._polariser is None:
            raise _RefusedError("absent")
        _require(args[0] in ("H", "V"), "argument")
        self._require_safe()
        self._polariser.swing(args[0])
        return ""

    def _relay(self, args: list[str]) -> str:
        _require(args[0] in self._relays, "absent")
        group = self._relays[args[0]]
        if len(args) == 2:
            _require(args[1] in group.config.states, "absent")
            group.select(args[1])
        return group.report()

    def _quieten(self, args: list[str]) -> str:
        _require(args[0] in ("0", "1"), "argument")
        moving = self._swinging() or any(axis.moving for axis in self._axes)
        _require(args[0] == "0" or not moving, "busy")
        self._set_quiet(args[0] == "1")
        return ""

    def _clear(self, _: list[str]) -> str:
        _require(not self._estop, "estop")
        self._fault = ""
        for axis in self._axes:
            axis.lost = False
        return ""

    def _set_quiet(self, quiet: bool) -> None:
        self._quiet = quiet
        for axis in self._axes:
            axis.quiet = quiet

    def _swinging(self) -> bool:
        return self._polariser is not None and self._polariser.moving

    def _axis(self, name: str) -> Axis:
        for axis in self._axes:
            if axis.config.name == name:
                return axis
        raise _RefusedError("absent")

    def _require_safe(self) -> None:
        _require(not self._estop, "estop")
        _require(not self._fault, "fault")


def _require(condition: bool, code: str) -> None:
    if not condition:
        raise _RefusedError(code)


def _integer(word: str) -> int:
    _require((word[1:] if word[0] == "-" else word).isdigit(), "argument")
    return int(word)
