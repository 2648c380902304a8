"""A GRBL 1.1 board: X is the table in degrees, Y the mast in millimetres, Z the polarizer.

Either output also turns the antenna. The axes come to rest between two jogs, which is the worst
that a real planner does at a corner.
"""

import asyncio
import math
import re
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from hal.sim.axis import SimAxis
from hal.sim.emulators.drive import cut_power
from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n[MSG:'$H'|'$X' to unlock]\r\n"
_WORD = re.compile(r"([A-Z])([+-]?\d{1,8}(?:\.\d*)?)", re.A)
_PULL_OFF = 1.0
_LONGEST_LINE = 79
_MOST_BLOCKS = 15
_TICK_S = 0.02
_BOOT_S = 1.5


class _Motor(NamedTuple):
    """Machine coordinates fall as the axis leaves its home, at the low end."""

    axis: SimAxis
    units: float

    @property
    def length(self) -> float:
        return (self.axis.high - self.axis.low) * self.units + 2 * _PULL_OFF

    def machine(self, now_s: float) -> float:
        return -_PULL_OFF - (self.axis.reported(now_s) - self.axis.low) * self.units

    def seek(self, machine: float, speed: float, now_s: float) -> None:
        target = self.axis.low + max(-_PULL_OFF - machine, 0) / self.units
        self.axis.seek(min(target, self.axis.high), now_s, speed / self.units)


class GrblEmulator(Emulator):
    name = "grbl"
    # True for an Arduino on USB; a board behind a network bridge keeps running.
    resets_on_open = False

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        self._motors = {
            "X": _Motor(site.table, 1.0),
            "Y": _Motor(site.mast, 1000.0),
            "Z": _Motor(SimAxis(0.0, 90.0, 45.0, 200.0, 0.0), 1.0),
        }
        self.settings = {1: 255.0, 10: 1.0, 13: 0.0, 20: 1.0, 22: 1.0, 23: 0.0, 27: _PULL_OFF}
        self.settings |= {30: 1000.0, 32: 0.0}
        for index, motor in enumerate(self._motors.values()):
            self.settings[100 + index] = 250.0
            self.settings[110 + index] = motor.axis.top_speed * motor.units * 60
            self.settings[120 + index] = motor.axis.acceleration * motor.units
            self.settings[130 + index] = motor.length
        self._send: Callable[[bytes], None] | None = None
        self._miscount = {letter: -motor.machine(0.0) for letter, motor in self._motors.items()}
        self._alarm, self._homing = True, False
        self._locked = False
        # Whether the queue holds G-code rather than jogs, and whether a feed hold is on.
        self._program = self._held = False
        self._spindle, self._coolant = "M5", "M9"
        self._jogs: deque[tuple[dict[str, float], float]] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._awake_s = -math.inf

    def connected(self, send: Callable[[bytes], None]) -> None:
        self._send = send
        if self.resets_on_open:
            self._restart(_BOOT_S)

    def reboot(self) -> None:
        self._restart(0.0)

    def hit_limit(self) -> None:
        """Halt at a limit switch, and answer nothing until a reset."""
        self._halt()
        self._locked = True
        self._say("ALARM:1\r\n[MSG:Reset to continue]\r\n")

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        """Cancel, hold and reset act as they arrive, ahead of lines that wait to be parsed."""
        now_s = asyncio.get_running_loop().time()
        commands, line = [], b""
        for byte in re.findall(rb"(?s).", buffer) if now_s >= self._awake_s else []:
            if byte == b"\x85":
                if self._state(now_s) == "Jog":
                    self._brake(now_s)
            elif byte == b"!":
                self._hold(now_s)
            elif byte == b"\x18":
                self._reset(now_s)
            elif byte == b"?":
                commands.append(byte)
            elif byte in b"\r\n":
                commands.append(line + b"\n")
                line = b""
            else:
                line += byte
        return commands, line

    async def respond(self, line: str) -> bytes:
        await asyncio.sleep(self.site.timing.command_s)
        now_s = asyncio.get_running_loop().time()
        if self._homing or self._locked or (self._held and line != "?"):
            return b""
        if line == "?":
            answer = self._status(now_s)
        else:
            answer = self._obey("".join(line.upper().split()), now_s)
        return f"{answer}\r\n".encode() if answer else b""

    def _state(self, now_s: float) -> str:
        if self._alarm:
            return "Alarm"
        if self._held:
            return f"Hold:{int(self._moving(now_s))}"
        if not (self._jogs or self._moving(now_s)):
            return "Idle"
        return "Run" if self._program else "Jog"

    def _moving(self, now_s: float) -> bool:
        return any(motor.axis.moving(now_s) for motor in self._motors.values())

    def _status(self, now_s: float) -> str:
        position = ",".join(
            f"{motor.machine(now_s) + self._miscount[letter]:.3f}"
            for letter, motor in self._motors.items()
        )
        kind = "M" if int(self.settings[10]) & 1 else "W"
        return f"<{self._state(now_s)}|{kind}Pos:{position}|FS:0,0>"

    def _obey(self, line: str, now_s: float) -> str:
        state = self._state(now_s)
        if len(line) > _LONGEST_LINE:
            return "error:11"
        if line.startswith("$J="):
            return self._jog(line[3:], False) if state in ("Idle", "Jog") else "error:8"
        if line.startswith("$"):
            return self._system(line, state, now_s)
        if line and state != "Idle":
            return "error:9"
        if line.startswith("G53G1"):
            return self._jog(line[5:], True)
        if line in ("M8", "M9"):
            self._coolant = line
        elif re.fullmatch(r"M3(S\d+)?|M5", line):
            self._spindle = line[:2]
        else:
            return "error:20" if line else "ok"
        # In laser mode the spindle's pin stays off under G0, the motion mode after a reset.
        energized = self._coolant == "M8" or (self._spindle == "M3" and not self.settings[32])
        self.site.polarizer.swing("vertical" if energized else "horizontal", now_s)
        return "ok"

    def _system(self, line: str, state: str, now_s: float) -> str:
        """The refusals are those of `system_execute_line` in Grbl 1.1h."""
        match line:
            case "$$" if state == "Run":
                return "error:8"
            case "$$":
                return "".join(f"${n}={v:g}\r\n" for n, v in sorted(self.settings.items())) + "ok"
            case "$G":
                return f"[GC:G0 G54 G17 G21 G90 G94 {self._spindle} {self._coolant} T0 F0 S0]\r\nok"
            case "$X":
                self._alarm = False
                return "[MSG:Caution: Unlocked]\r\nok"
            case _ if state not in ("Idle", "Alarm"):
                return "error:8"
            case "$I":
                return f"[VER:1.1h.20190830:{self.mark}]\r\n[OPT:V,15,128]\r\nok"
            case "$H" if not self.settings[22]:
                return "error:5"
            case "$H":
                self._alarm = self._homing = True
                self._miscount = dict.fromkeys(self._motors, 0.0)
                for motor in self._motors.values():
                    motor.seek(-_PULL_OFF, math.inf, now_s)
                self.site.polarizer.swing("horizontal", now_s)
                self._timer = asyncio.get_running_loop().call_later(_TICK_S, self._advance)
                return ""
        return "error:3"

    def _jog(self, text: str, program: bool) -> str:
        words = [(letter, float(value)) for letter, value in _WORD.findall(text)]
        modes = {value for letter, value in words if letter == "G"}
        targets = {letter: value for letter, value in words if letter in self._motors}
        if _WORD.sub("", text):
            return "error:1"
        if not targets or not modes <= {21, 53, 90} or len(self._jogs) >= _MOST_BLOCKS:
            return "error:16"
        if (feed := dict(words).get("F", 0.0)) <= 0:
            return "error:22"
        if any(not -self._motors[letter].length <= to <= 0 for letter, to in targets.items()):
            return "error:15"
        self._program = program
        self._jogs.append((targets, feed / 60))
        self._advance()
        return "ok"

    def _advance(self) -> None:
        loop = asyncio.get_running_loop()
        now_s = loop.time()
        if self._timer:
            self._timer.cancel()
        if not self._moving(now_s):
            if self._homing:
                self._homing = False
                self._alarm = any(m.machine(now_s) != -_PULL_OFF for m in self._motors.values())
                self._say("ALARM:9\r\nok\r\n" if self._alarm else "ok\r\n")
            elif self._jogs:
                self._run(*self._jogs.popleft(), now_s)
        if self._jogs or self._homing:
            self._timer = loop.call_later(_TICK_S, self._advance)

    def _run(self, targets: dict[str, float], speed: float, now_s: float) -> None:
        true = {letter: to - self._miscount[letter] for letter, to in targets.items()}
        steps = {
            letter: abs(to - self._motors[letter].machine(now_s)) for letter, to in true.items()
        }
        length = math.hypot(*steps.values())
        for letter, step in steps.items():
            if step:
                self._motors[letter].seek(true[letter], speed * step / length, now_s)
        if steps.get("Z"):
            rising = true["Z"] < self._motors["Z"].machine(now_s)
            self.site.polarizer.swing("vertical" if rising else "horizontal", now_s)

    def _brake(self, now_s: float) -> None:
        self._jogs.clear()
        for motor in self._motors.values():
            motor.axis.stop(now_s)

    def _hold(self, now_s: float) -> None:
        """It cancels a jog. In any other state, idle too, the board then waits to be released."""
        if not (self._alarm or self._homing):
            self._held = self._state(now_s) != "Jog"
            self._brake(now_s)

    def _reset(self, now_s: float) -> None:
        if self._moving(now_s):
            self._say("ALARM:6\r\n" if self._homing else "ALARM:3\r\n")
            self._brake(now_s)
            self._restart(0.0)
        else:
            self._homing = self._locked = self._held = False
            self._say(_BANNER)

    def _restart(self, boot_s: float) -> None:
        loop = asyncio.get_running_loop()
        self._halt()
        self._locked, self._awake_s = False, loop.time() + boot_s
        loop.call_later(boot_s, self._say, _BANNER)

    def _halt(self) -> None:
        now_s = asyncio.get_running_loop().time()
        self._jogs.clear()
        self._alarm, self._homing, self._held = True, False, False
        if (self._spindle, self._coolant) != ("M5", "M9"):
            self._spindle, self._coolant = "M5", "M9"
            self.site.polarizer.swing("horizontal", now_s)
        for letter, motor in self._motors.items():
            cut_power(motor.axis, now_s)
            self._miscount[letter] = -motor.machine(now_s)

    def _say(self, text: str) -> None:
        if self._send:
            self._send(text.encode())
