"""The conversation with one Pico, which its axes, relays and e-stop share."""

import asyncio
import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from firmware.framing import MAX_SEQ, PROTOCOL, build, next_seq, parse
from hal.devices import DeviceError, Identity, LinkError
from hal.links import Framing, Link
from hal.links.connection import Reply
from hal.links.timing import on_loop_clock
from hal.positioners.axis import Guard
from hal.positioners.pico_clock import TickClock
from hal.scpi import replies
from hal.wiring import Wiring

# The Pico stops after a second without a new line, which leaves room for three repeats.
_HEARTBEAT_S, _REPEAT_S = 0.25, 0.2
_MOST_TRIES = 4
_MOST_REPLY_BYTES = 8192
_LINE = re.compile(rb"[^\n]*\n")
_DRIVE = re.compile(r"(-?\d{1,10}),(rest|move|home|lost),([01])")
_REFUSALS = {
    "absent": "its pico.json has no such part. Correct that or the site file.",
    "range": "that is beyond the limits in its pico.json. Correct that or the site file.",
    "unreferenced": "it has no position. The next run homes it.",
    "busy": "something is still moving. Try again once all is at rest.",
    "estop": "its e-stop is open. Release it, and check its wiring.",
    "fault": "it has latched a fault. Inspect the drives; the next run homes them.",
}


class Drive(NamedTuple):
    """`position` is in millidegrees or micrometres."""

    position: int
    motion: str
    referenced: bool


class Status(NamedTuple):
    time_s: float
    drives: Mapping[str, Drive]
    polarizer: str
    fault: str | None
    estop: bool
    quiet: bool

    @property
    def moving(self) -> bool:
        motions = [drive.motion for drive in self.drives.values()]
        return "move" in motions or "home" in motions or self.polarizer == "swing"


class Answer(NamedTuple):
    """`error` is the code after ERR."""

    error: str | None
    words: list[str]
    reply: Reply

    @property
    def values(self) -> dict[str, str]:
        return dict(word.split("=", 1) for word in self.words if "=" in word)


def session_for(wiring: Wiring) -> "Session":
    link = wiring.needed_link()
    session: Session = wiring.shared.setdefault((Session, link), Session(link))
    return session


class Session:
    def __init__(self, link: Link) -> None:
        self.label = f"The Pico at {link.name}"
        self.has_polarizer = False
        self._link = link
        self._users: set[object] = set()
        self._turn = asyncio.Lock()
        self._seq = 1
        self._greeted = False
        self._clock = TickClock()
        self._spoke_s = 0.0
        self._moving = False
        self._heart: asyncio.Task[None] | None = None

    async def open(self, user: object) -> Identity:
        await self._link.open(user)
        self._users.add(user)
        async with self._turn:
            return await self._greet()

    async def close(self, user: object) -> None:
        self._users.discard(user)
        if self._heart and not self._users:
            self._heart.cancel()
            await asyncio.wait([self._heart])
        await self._link.close(user)

    async def ask(self, text: str, guard: Guard | None = None) -> Answer:
        """The answer if it is OK. `guard` withdraws the request, and each repeat, by raising."""
        async with self._turn:
            for _ in range(_MOST_TRIES):
                if not self._greeted:
                    await self._greet()
                answer = await self._exchange(text, guard)
                if answer is None or answer.error in ("sequence", "restarted"):
                    self._greeted = False
                elif answer.error:
                    why = _REFUSALS.get(answer.error, f"it said {answer.error}. Reinstall it.")
                    raise DeviceError(f"{self.label} refused {text}: {why}")
                else:
                    return answer
        raise self._out_of_step(text)

    async def start(self, text: str, guard: Guard) -> None:
        """Ask for a motion, and keep the Pico company until it has ended."""
        await self.ask(text, guard)
        self._note_motion(True)

    async def interrupt(self, text: str) -> None:
        """Send a stop ahead of all that wait. The Pico obeys one under any number, ungreeted."""
        line, framing = self._numbered(text)
        self._spoke_s = asyncio.get_running_loop().time()
        repeater = _Repeater(self._link, line, None)
        repeater.arm()
        try:
            await self._link.interrupt(line, framing)
        finally:
            repeater.cancel()

    async def status(self) -> Status:
        answer = await self.ask("STATE")
        values, reply = answer.values, answer.reply
        with self.reading(answer):
            status = Status(
                self._clock.place(int(values["t"]), reply.sent_s, reply.received_s),
                {name: _drive(values[name]) for name in ("table", "mast") if name in values},
                values["pol"],
                None if values["fault"] == "-" else values["fault"],
                values["estop"] != "0",
                values["quiet"] == "1",
            )
        self._note_motion(status.moving)
        return status

    @contextlib.contextmanager
    def reading(self, answer: Answer) -> Iterator[None]:
        """Around picking an answer apart: one that passes its checksum can be another's."""
        try:
            yield
        except (LookupError, ValueError):
            self._greeted = False
            raise LinkError(
                f"{self.label} gave an answer that does not fit: {' '.join(answer.words)!r}. "
                "Close any other program that uses it."
            ) from None

    async def _greet(self) -> Identity:
        self._greeted = False
        for _ in range(_MOST_TRIES):
            if answer := await self._exchange("HELLO", None):
                break
        else:
            raise self._out_of_step("HELLO")
        values = answer.values
        with self.reading(answer):
            if values["protocol"] != str(PROTOCOL):
                raise DeviceError(
                    f"{self.label} speaks protocol {values['protocol']}, not {PROTOCOL}. "
                    "Run `emcsite pico-install`."
                )
            self._seq = (int(values["next"]) - 1) % MAX_SEQ + 1
            self.has_polarizer = values["pol"] == "1"
            version = f"{values['firmware']} {values.get('emulator', '')}"
            identity = replies.identity(f"emcsite,Pico,,{version}")
        self._greeted = True
        return identity

    def _numbered(self, text: str) -> tuple[bytes, Framing]:
        seq, self._seq = self._seq, next_seq(self._seq)
        # The first LF ends any noise that the Pico has gathered.
        return b"\n" + build(seq, text), self._framing(seq)

    async def _exchange(self, text: str, guard: Guard | None) -> Answer | None:
        """One numbered line, repeated until it is answered. None if a later one's answer came."""
        loop, seq = asyncio.get_running_loop(), self._seq
        line, framing = self._numbered(text)
        repeater = _Repeater(self._link, line, guard)

        def begin() -> None:
            if guard:
                guard()
            self._spoke_s = loop.time()
            repeater.arm()

        try:
            reply = await self._link.exchange(line, framing, guard=begin)
        finally:
            repeater.cancel()
        parsed = parse(reply.data[:-1].rpartition(b"\n")[2])
        if parsed is None or parsed[0] != seq:
            return None
        head, *words = parsed[1]
        return Answer(None if head == "OK" else " ".join(words) or head, words, reply)

    def _framing(self, seq: int) -> Framing:
        """Damaged lines and old answers are passed over. So is a line's own echo."""

        def frame(buffer: bytearray) -> int | None:
            for found in _LINE.finditer(bytes(buffer)):
                parsed = parse(found[0])
                if parsed is None or parsed[1][0] not in ("OK", "ERR"):
                    continue
                if parsed[0] == seq:
                    return found.end()
                if (parsed[0] - seq) % MAX_SEQ < (self._seq - seq) % MAX_SEQ < MAX_SEQ // 2:
                    # A stop has overtaken this line, and that answer is left for it.
                    return found.start()
            if len(buffer) > _MOST_REPLY_BYTES:
                raise ValueError(f"over {_MOST_REPLY_BYTES} bytes")
            return None

        return frame

    def _note_motion(self, moving: bool) -> None:
        self._moving = moving
        if moving and self._users and (self._heart is None or self._heart.done()):
            self._heart = asyncio.create_task(self._beat(), name="pico heartbeat")

    async def _beat(self) -> None:
        """Whoever asks next meets the same trouble, or finds the move cut short."""
        loop = asyncio.get_running_loop()
        with contextlib.suppress(DeviceError):
            while self._moving:
                if (wait_s := self._spoke_s + _HEARTBEAT_S - loop.time()) > 1e-6:
                    await asyncio.sleep(wait_s)
                else:
                    await self.status()

    def _out_of_step(self, text: str) -> LinkError:
        return LinkError(
            f"{self.label} does not keep in step for {text}. Check its cable and its supply, "
            "and close any other program that uses it."
        )


class _Repeater:
    """Sends a line again while its answer is awaited: the link's own patience is too long."""

    def __init__(self, link: Link, line: bytes, guard: Guard | None) -> None:
        self._link, self._line, self._guard = link, line, guard
        self._pending: asyncio.TimerHandle | None = None

    def arm(self) -> None:
        self._pending = asyncio.get_running_loop().call_later(on_loop_clock(_REPEAT_S), self._due)

    def cancel(self) -> None:
        if self._pending:
            self._pending.cancel()

    def _due(self) -> None:
        with contextlib.suppress(DeviceError):
            if self._guard:
                self._guard()
            self._link.write_now(self._line)
            self.arm()


def _drive(text: str) -> Drive:
    if found := _DRIVE.fullmatch(text):
        return Drive(int(found[1]), found[2], found[3] == "1")
    raise ValueError(text)
