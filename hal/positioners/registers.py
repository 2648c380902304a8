"""The dialect of Maturo and innco: select an axis, then load and read its registers."""

import asyncio
import re
from abc import abstractmethod
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from hal.devices import AxisState, DeviceError, Identity, Polarization
from hal.links import line
from hal.positioners.axis import Guard, LinkedAxis, Motion, choose_preset
from hal.scpi import replies
from hal.wiring import Wiring

T = TypeVar("T")

_NUMBER = re.compile(r"[+-]?\d{1,4}(?:\.\d{1,3})?", re.A)
_ERROR = re.compile(r"\bE *- *([PSVD])\b")
_ERRORS = {
    "S": "it does not know the command",
    "V": "a value is out of range",
    "D": "the axis is absent or its motor does not turn",
}
_POLARIZATIONS: dict[str, Polarization] = {"0": "horizontal", "1": "vertical"}


@dataclass(frozen=True)
class Manners:
    terminator: str
    acknowledges: bool
    position_query: str = "CP"
    pause_s: float = 0.0


class _Deselected(Exception):
    """A stop or a new connection came between selecting the axis and a command for it."""


class RegisterAxis(LinkedAxis):
    def __init__(self, wiring: Wiring, address: int, manners: Manners) -> None:
        super().__init__(wiring, address)
        self._address, self._manners = address, manners
        self._selected_at: tuple[int, int] | None = None
        self._link.heed = self._heed

    @abstractmethod
    async def _set_speed(self, speed_per_s: float) -> None: ...

    @abstractmethod
    def _accepts(self, command: str, answer: str) -> bool:
        """Whether `answer` acknowledges `command`."""

    async def _identify(self, maker: str, model: str = "") -> Identity:
        """A reply that holds `model` will do, whatever its form."""
        async with self._controller.turn:
            answer, _ = await self._ask("*IDN?")
        has_model = bool(model) and model in answer
        if not (has_model or answer.lower().startswith(maker.lower())) or not answer.isprintable():
            raise self._refusal("*IDN?", answer)
        self._link.set_landmark(self._encode("*IDN?"), answer.encode())
        if has_model:
            answer = f"{maker},{answer[answer.index(model) :].replace('/', ',')}"
        first, *rest = re.split("[,/]", answer)
        fields = rest if "," in answer else [first[len(maker) :], *rest]
        return replies.identity(",".join([maker, *fields, *[""] * (2 - len(fields))]))

    async def _read_limits(self) -> None:
        async def read() -> list[float]:
            return [(await self._number(name))[0] for name in self._kind.limit_registers]

        self._check_limits(*[limit / self._kind.per_unit for limit in await self._selected(read)])

    async def _look(self) -> AxisState:
        async def read() -> AxisState:
            busy = await self._choice("BU", {"0": False, "1": True})
            position, time_s = await self._number(self._manners.position_query)
            return AxisState(position / self._kind.per_unit, busy, time_s)

        return await self._selected(read)

    async def _motion(self) -> Motion:
        state = await self._look()
        return Motion(state.moving, state.position)

    async def _halt_in_turn(self) -> None:
        await self._selected(lambda: self._act("ST", lambda: None))

    async def _start(self, target: float, speed_per_s: float, guard: Guard) -> None:
        unit = "CM" if self._kind.role == "mast" else "DG"

        async def go() -> None:
            await self._set_speed(speed_per_s)
            await self._load_target(round(target * self._kind.per_unit, 1), unit)
            await self._act("GO", guard)

        await self._selected(go)

    async def _load_target(self, value: float, unit: str) -> None:
        await self._tell(f"LD {value:.1f} {unit} NP")

    async def _set_preset(self, presets: list[float] | None, speed_per_s: float) -> None:
        if presets != []:
            preset = choose_preset(presets, self.travel, speed_per_s)
            await self._tell(f"LD {preset} SP")
            await self._read_back("SP", preset, 0.0)

    async def _read_back(self, register: str, value: float, slack: float) -> None:
        found, _ = await self._number(register)
        if abs(found - value) > slack:
            raise self._garbled(f"{register}, just set to {value:g},", f"{found:g}")

    async def _act(self, command: str, guard: Guard) -> None:
        await self._tell(command, guard)
        if not self._manners.acknowledges:
            # A refusal comes in place of the next reply.
            await self._ask("BU")

    async def _selected(self, work: Callable[[], Awaitable[T]]) -> T:
        """Do `work` with this axis selected, from the start again if a stop cuts in."""
        async with self._controller.turn:
            while True:
                try:
                    await self._select()
                    return await work()
                except _Deselected:
                    if self._selected_at and self._selected_at[1] != self._link.losses:
                        raise self._garbled("its selection", "a broken link") from None
                finally:
                    self._selected_at = None

    async def _select(self) -> None:
        def note() -> None:
            self._selected_at = (self._link.interruptions, self._link.losses)

        await self._tell(f"LD {self._address} DV", note)

    async def _number(self, register: str) -> tuple[float, float]:
        answer, time_s = await self._ask(register)
        if not _NUMBER.fullmatch(answer):
            raise self._garbled(register, answer)
        return float(answer), time_s

    async def _choice(self, query: str, meanings: dict[str, T]) -> T:
        answer, _ = await self._ask(query)
        if answer not in meanings:
            raise self._garbled(query, answer)
        return meanings[answer]

    async def _tell(self, command: str, guard: Guard | None = None) -> None:
        answered = self._manners.acknowledges
        answer, _ = await self._ask(command, guard, answered)
        if answered and not self._accepts(command, answer):
            raise self._garbled(command, answer)

    async def _ask(
        self, command: str, guard: Guard | None = None, answered: bool = True
    ) -> tuple[str, float]:
        def still_selected() -> None:
            if guard:
                guard()
            if self._selected_at not in (None, (self._link.interruptions, self._link.losses)):
                raise _Deselected

        if self._manners.pause_s:
            await asyncio.sleep(self._manners.pause_s)
        framing = self._line if answered else None
        reply = await self._link.exchange(self._encode(command), framing, guard=still_selected)
        answer = replies.text(reply.data.replace(b"\0", b" "))
        if error := _ERROR.search(answer):
            self._check_not_lost()
            raise DeviceError(
                f"{self._label}: it answered {command} with {answer[:80]!r}: "
                f"{_ERRORS[error[1]]}. Check the address and its display."
            )
        if "Error" in answer:
            raise self._refusal(command, answer)
        return answer, (reply.sent_s + reply.received_s) / 2

    def _line(self, buffer: bytearray) -> int | None:
        length = line(buffer.replace(b"\0", b"\n"))
        self._heed(bytes(buffer[: length or 0]))
        return length

    def _heed(self, heard: bytes) -> None:
        """A power cut is reported once, so it is noted here, even if the caller was cancelled."""
        if "P" in _ERROR.findall(replies.text(heard.replace(b"\0", b" "))):
            self._lose("the controller has lost power (E - P)")

    def _encode(self, command: str) -> bytes:
        return (command + self._manners.terminator).encode()


class RegisterMast(RegisterAxis):
    async def polarize(self, polarization: Polarization) -> None:
        self._check_not_lost()
        command, guard = "PH" if polarization == "horizontal" else "PV", self._unless_stopped()
        await self._selected(lambda: self._act(command, guard))

    async def polarization(self) -> Polarization | None:
        self._check_not_lost()
        return await self._selected(lambda: self._choice("P?", _POLARIZATIONS))
