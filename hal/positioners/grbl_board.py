"""One GRBL 1.1 board, in its own machine coordinates: status, homing, and jogs for all axes."""

import asyncio
import contextlib
import math
import re
from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple

from hal.devices import DeviceError, LinkError
from hal.links import Framing, Link
from hal.links.timing import on_loop_clock
from hal.positioners.axis import Guard

LETTERS = "XYZ"

_STATUS_EVERY_S = 0.2
_BOOT_S = 2.0
_BRAKING_S = 15.0
_MOST_REPLY_BYTES = 8192
# How long a board without a position may ignore a stop before it is taken to be homing.
_HOMING_SILENCE_S = 0.4
_CANCEL, _HOLD, _RESET = b"\x85", b"!", b"\x18"
_AT_REST = ("Idle", "Alarm", "Check", "Sleep", "Hold:0", "Door:0", "Door:1")
_BANNER = rb"Grbl \d[^\r\n]*"
_STATUS_END = re.compile(rb"(?:<[^\r\n]*|>|%b)\r?\n" % _BANNER)
_REPLY_END = re.compile(rb"^(?:ok|error:\d+|ALARM:\d+|%b)\r?\n" % _BANNER, re.M)
_UPSET = re.compile(rb"ALARM:\d+|%b" % _BANNER)
_SETTING = re.compile(r"^\$(\d+)=(\d+(?:\.\d+)?)\s", re.M)
_STATUS = re.compile(
    r"<(Idle|Jog|Alarm|Run|Home|Check|Sleep|Hold:\d|Door:\d)\|([MW])Pos:"
    r"((?:-?\d{1,6}\.\d{3},){2,5}-?\d{1,6}\.\d{3})(?:\|[^<>]*)?>",
    re.A,
)


class Status(NamedTuple):
    state: str
    position: dict[str, float]
    time_s: float
    in_work_coordinates: bool = False

    @property
    def at_rest(self) -> bool:
        return self.state in _AT_REST


class Goal(NamedTuple):
    target: float
    speed_per_s: float


def jogs(start: Mapping[str, float], goals: Mapping[str, Goal]) -> list[str]:
    """Straight lines on which each axis keeps its own speed: a new one whenever an axis arrives."""
    times_s = {
        letter: abs(goal.target - start[letter]) / goal.speed_per_s
        for letter, goal in goals.items()
    }
    at, lines = dict(start), []
    for end_s in sorted(set(times_s.values()) - {0.0}):
        shares = {letter: min(end_s / time_s, 1) for letter, time_s in times_s.items() if time_s}
        to = {
            letter: round(start[letter] + (goals[letter].target - start[letter]) * share, 3)
            for letter, share in shares.items()
        }
        steps = {letter: abs(to[letter] - at[letter]) for letter in to if to[letter] != at[letter]}
        if steps:
            time_s = max(step / goals[letter].speed_per_s for letter, step in steps.items())
            feed = max(math.floor(math.hypot(*steps.values()) / time_s * 6e4 + 1e-6), 1) / 1e3
            words = " ".join(f"{letter}{to[letter]:.3f}" for letter in steps)
            lines.append(f"$J=G21 G90 G53 {words} F{feed:.3f}")
            at |= to
    return lines


class Board:
    def __init__(self, link: Link) -> None:
        self.settings: dict[int, float] = {}
        self.homed = False
        self.before_homing: Callable[[], Awaitable[None]] | None = None
        self._link = link
        self._label = f"GRBL at {link.name}"
        self._planning, self._asking = asyncio.Lock(), asyncio.Lock()
        self._interrupting = asyncio.Lock()
        self._goals: dict[str, Goal] = {}
        self._status: Status | None = None
        self._asked_s = self._commanded_s = -math.inf
        self._homing = False
        # The state and position of the last two reports, if both were alike and idle.
        self._resting: tuple[str, dict[str, float]] | None = None

    async def introduce(self) -> str:
        """Read the settings, and return the version line."""
        async with self._planning:
            if (state := (await self.status(-math.inf)).state) not in ("Idle", "Alarm"):
                raise self._unready(state)
            version = re.search(r"\[VER:(1\.1[ -~]*)\]", await self.command("$I"))
            listed, again = [_SETTING.findall(await self.command("$$")) for _ in range(2)]
        if listed != again:
            raise LinkError(f"{self._label}: two lists of its settings differ. Check the cable.")
        self.settings = {int(number): float(value) for number, value in listed}
        needed = {13, 22, 23, 27, *(base + n for base in (100, 110, 130) for n in range(3))}
        if version is None or not needed <= self.settings.keys():
            raise DeviceError(f"{self._label}: it does not answer $I and $$ as GRBL 1.1 does.")
        for number, value, why in ((13, 0, "inches are not read"), (22, 1, "it must home")):
            if self.settings[number] != value:
                raise DeviceError(f"{self._label}: {why}. Set ${number}={value} on the board.")
        return version[1]

    async def status(self, after_s: float) -> Status:
        """A report in machine coordinates."""
        status = await self.report(after_s)
        if status.in_work_coordinates:
            raise DeviceError(f"{self._label}: it reports work positions. Set $10=1 on it.")
        return status

    async def report(self, after_s: float) -> Status:
        """One that is newer than `after_s` and the last command. The axes share them."""
        async with self._asking:
            now_s = asyncio.get_running_loop().time()
            oldest_s = max(after_s, self._commanded_s, now_s - _STATUS_EVERY_S / 2)
            if self._status and self._status.time_s > oldest_s:
                return self._status
            text, time_s = await self._ask_status()
            if "<" not in text and "Grbl" in text:
                # Opening the port resets an Arduino, and its boot loader eats the request.
                text, time_s = await self._ask_status()
            found = _STATUS.fullmatch(text.splitlines()[-1])
            if found is None:
                self._link.distrust()
                raise LinkError(f"{self._label}: its status is {text[-80:]!r}. Check the cable.")
            if found[1] == "Alarm":
                self.homed = False
            position = dict(zip(LETTERS, map(float, found[3].split(",")), strict=False))
            still = self._status and self._status[:2] == (found[1], position) == ("Idle", position)
            self._resting = ("Idle", position) if still else None
            self._status = Status(found[1], position, time_s, found[2] == "W")
            return self._status

    def check(self, status: Status | None = None) -> None:
        if not self.homed:
            raise DeviceError(
                f"{self._label}: it has no position, as it has been reset, is in alarm or was "
                "never homed. Inspect the drives; the next run homes them."
            )
        if status and status.state not in ("Idle", "Jog"):
            raise self._unready(status.state)

    def moving(self, letter: str, status: Status) -> bool:
        if status.state == "Idle" or not self._goals:
            return status.state != "Idle"
        goal = self._goals.get(letter)
        return goal is not None and not self.is_at(letter, goal.target, status)

    def is_at(self, letter: str, target: float, status: Status) -> bool:
        step = 1 / max(self.settings[100 + LETTERS.index(letter)], 1.0)
        return abs(status.position[letter] - target) <= step + 0.001

    async def home(self, duration_s: float, guard: Guard) -> None:
        """Home unless that has been done here. Idle proves nothing: another program can send $X."""
        async with self._planning:
            await self.rouse()
            if self.homed:
                return
            if self.before_homing:
                await self.before_homing()

            def begin() -> None:
                guard()
                self._homing = True

            self._goals = {}
            await self.command("$H", begin, duration_s)
            self._homing, self.homed = False, True

    async def move(self, goals: Mapping[str, Goal], guard: Guard, gcode: str = "") -> None:
        """Jogs queue, and G-code is refused during one: so brake, and set off again together."""
        async with self._planning:
            guard()
            status = await self.status(-math.inf)
            self.check(status)
            going = {k: goal for k, goal in self._goals.items() if self.moving(k, status)}
            if status[:2] != self._resting:
                status = await self._rest(status, guard)
            self.check(status)
            if gcode:
                await self.command(gcode, guard)
            guard()
            self._goals = going | dict(goals)
            for line in jogs(status.position, self._goals):
                await self.command(line, guard)

    async def interrupt(self) -> None:
        """Cancel any jog. Nothing but a reset ends a homing cycle."""
        self._goals = {}
        if self._interrupting.locked():
            self._link.write_now(_CANCEL)
        # One at a time, as two status requests at once get a single report.
        async with self._interrupting:
            answer = self._until(_STATUS_END)
            if self._homing:
                await self._link.interrupt(_RESET, answer)
                self._homing = False
                return
            resetting = asyncio.create_task(self._reset_while_silent(), name="grbl reset")
            try:
                await self._link.interrupt(_CANCEL, answer, probe=b"?")
            finally:
                resetting.cancel()

    async def brake(self) -> None:
        """A jog that was not yet acknowledged outlives a cancel. This one waits for its "ok"."""
        await self._link.exchange(_CANCEL, None)
        self._commanded_s = asyncio.get_running_loop().time()
        # Another program's G-code ignores a cancel. A hold would lock an idle board.
        if (await self.report(-math.inf)).state == "Run":
            await self._link.exchange(_HOLD, None)

    def heed(self, heard: bytes) -> None:
        if _UPSET.search(heard):
            self.homed = False

    async def command(self, line: str, guard: Guard | None = None, duration_s: float = 0.0) -> str:
        framing = self._until(_REPLY_END)
        try:
            reply = await self._link.exchange(f"{line}\n".encode(), framing, duration_s, guard)
        finally:
            self._commanded_s = asyncio.get_running_loop().time()
        text = reply.data.decode("ascii", "replace").strip()
        if (last := text.splitlines()[-1]) != "ok":
            self._homing = False
            if not last.startswith("error"):
                self._link.distrust()
            raise DeviceError(
                f"{self._label}: it answered {line} with {last[:80]!r}. "
                "Inspect the drives and the limit switches, and check the board's settings."
            )
        return text

    async def rouse(self) -> Status:
        """While homing or after a limit alarm, the board heeds nothing but a reset."""
        clock = asyncio.get_running_loop().time
        # One lost reply is neither.
        for _ in range(2):
            with contextlib.suppress(LinkError):
                return await self.report(clock())
        self.homed = False
        await self._link.exchange(_RESET, self._until(_STATUS_END), _BOOT_S)
        return await self.report(clock())

    async def _reset_while_silent(self) -> None:
        """A process that died may have left the board homing. A known position is not risked."""
        while True:
            await asyncio.sleep(on_loop_clock(_HOMING_SILENCE_S))
            if not self.homed:
                self._link.write_now(_RESET)

    def _unready(self, state: str) -> DeviceError:
        return DeviceError(
            f"{self._label}: it is in the state {state}. Clear that, or reset the board."
        )

    async def _rest(self, status: Status, guard: Guard | None) -> Status:
        """Brake until two reports agree on where everything stands."""
        deadline_s = status.time_s + _BRAKING_S
        while True:
            if status.state == "Jog":
                await self._link.exchange(_CANCEL, None, guard=guard)
            before, status = status, await self.status(status.time_s)
            if status.state != "Jog" and status.position == before.position:
                return status
            if status.time_s > deadline_s:
                raise DeviceError(f"{self._label}: it does not come to rest. Cut its power.")

    async def _ask_status(self) -> tuple[str, float]:
        loop = asyncio.get_running_loop()
        await asyncio.sleep(max(self._asked_s + _STATUS_EVERY_S - loop.time(), 0))

        def note() -> None:
            self._asked_s = loop.time()

        reply = await self._link.exchange(b"?", self._until(_STATUS_END), _BOOT_S, note)
        # The board answers a status request at once, so any delay is on the way back.
        return reply.data.decode("ascii", "replace").strip(), reply.sent_s

    def _until(self, end: re.Pattern[bytes]) -> Framing:
        def frame(buffer: bytearray) -> int | None:
            self.heed(bytes(buffer))
            if found := end.search(buffer):
                return found.end()
            if len(buffer) > _MOST_REPLY_BYTES:
                raise ValueError(f"over {_MOST_REPLY_BYTES} bytes")
            return None

        return frame
