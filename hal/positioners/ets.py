"""The commands that ETS-Lindgren's 2090 and EMCenter have in common."""

from abc import abstractmethod
from typing import Literal

from hal.devices import DeviceError, Identity, Polarization
from hal.links import Framing, line
from hal.positioners.axis import Guard, LinkedAxis
from hal.scpi import replies
from hal.wiring import Wiring

Terminator = Literal["cr", "lf", "crlf"]

_TERMINATORS = {"cr": "\r", "lf": "\n", "crlf": "\r\n"}
# The reverse of other makers' controllers.
_POLARIZATIONS: dict[str, Polarization] = {"1": "horizontal", "0": "vertical"}
_FAULTS = {
    1: "settings lost",
    2: "motor not moving",
    3: "motor not stopping",
    4: "moving the wrong way",
    5: "hard limit hit",
    6: "polarization limit",
    7: "fibre link lost",
    8: "flotation",
    9: "encoder failure",
}
_POSITION_LOST = 1 << 1 | 1 << 9


def _fault_bits(answer: str) -> int | None:
    return int(answer) if answer.isdecimal() and len(answer) <= 5 else None


def _fault_report(bits: int) -> str:
    faults = ", ".join(_FAULTS.get(n, f"bit {n}") for n in range(17) if bits >> n & 1)
    return f"the controller reports a fault: {faults}"


class EtsAxis(LinkedAxis):
    def __init__(self, wiring: Wiring, address: str | None, terminator: Terminator) -> None:
        super().__init__(wiring, address)
        self._prefix, self._terminator = address or "", _TERMINATORS[terminator]

    @abstractmethod
    async def _move(self, command: str, guard: Guard) -> None: ...

    @abstractmethod
    def _position(self, query: str, answer: str) -> float: ...

    async def _identify(self, model: str) -> Identity:
        answer, _ = await self._ask("*IDN?")
        try:
            identity = replies.identity(answer)
        except ValueError:
            raise self._doubt("*IDN?", answer) from None
        if model not in identity.model.lower():
            raise self._refusal("*IDN?", answer)
        self._link.set_landmark(self._encode("*IDN?"), answer.encode())
        return identity

    async def _read_limits(self) -> None:
        queries = [f"{register}?" for register in self._kind.limit_registers]
        self._check_limits(*[self._position(q, (await self._ask(q))[0]) for q in queries])

    async def _check_faults(self) -> None:
        answer, _ = await self._ask("ERR?", self._fault_line)
        self._check_not_lost()
        bits = _fault_bits(answer)
        if bits is None:
            raise self._doubt("ERR?", answer)
        if bits:
            raise DeviceError(
                f"{self._label}: {_fault_report(bits)}. Inspect the drive, then try again."
            )

    def _fault_line(self, buffer: bytearray) -> int | None:
        """Asking clears the bits, so they are noted here, even if the caller was cancelled."""
        length = line(buffer)
        bits = _fault_bits(replies.text(bytes(buffer[: length or 0]))) or 0
        if bits & _POSITION_LOST:
            self._lose(_fault_report(bits))
        return length

    async def _ask(self, query: str, framing: Framing = line) -> tuple[str, float]:
        reply = await self._link.exchange(self._encode(query), framing)
        return replies.text(reply.data), (reply.sent_s + reply.received_s) / 2

    def _encode(self, command: str) -> bytes:
        return f"{self._prefix}{command}{self._terminator}".encode()

    def _doubt(self, command: str, answer: str) -> DeviceError:
        # Published lists of the ERROR numbers disagree, so they are passed on as they come.
        return (self._refusal if answer.startswith("ERROR") else self._garbled)(command, answer)


class EtsMast(EtsAxis):
    async def polarize(self, polarization: Polarization) -> None:
        self._check_not_lost()
        await self._move("PH" if polarization == "horizontal" else "PV", self._unless_stopped())

    async def polarization(self) -> Polarization:
        """What was last commanded: the air drive has no feedback."""
        answer, _ = await self._ask("P?")
        if answer not in _POLARIZATIONS:
            raise self._doubt("P?", answer)
        await self._check_faults()
        return _POLARIZATIONS[answer]
