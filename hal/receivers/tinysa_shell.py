"""The tinySA's shell: echoed commands, a prompt, and the binary records of `scanraw`."""

from functools import partial

import numpy as np

from hal.devices import DeviceError, Floats, LinkError
from hal.links import Link, Reply
from hal.links.connection import MAX_LINE_BYTES

_PROMPT = b"ch> "
_RECORD = np.dtype([("mark", "S1"), ("value", "<i2")])
_COUNTS_PER_DB = 32


def _to_prompt(buffer: bytearray) -> int | None:
    at = buffer.find(_PROMPT)
    if at < 0 and len(buffer) > MAX_LINE_BYTES:
        raise ValueError(f"over {MAX_LINE_BYTES} bytes without a prompt")
    return at + len(_PROMPT) if at >= 0 else None


def _to_last_record(head: bytes, points: int, buffer: bytearray) -> int | None:
    """Data can hold any byte, so records are counted."""
    if not buffer.startswith(head):
        return _to_prompt(buffer)
    whole = len(head) + points * _RECORD.itemsize + len(b"}" + _PROMPT)
    if len(buffer) >= whole:
        return whole
    # An interrupted scan has its brace where a record would begin, and may have no prompt.
    for ending in (b"}", b"}" + _PROMPT):
        count, rest = divmod(len(buffer) - len(head) - len(ending), _RECORD.itemsize)
        if buffer.endswith(ending) and rest == 0 and count < points:
            return len(buffer)
    return None


class Shell:
    def __init__(self, name: str, link: Link) -> None:
        self._label = f"{name} at {link.name}"
        self._link = link

    def error(self, problem: str) -> DeviceError:
        return DeviceError(f"{self._label}: {problem}")

    def doubt(self, problem: str) -> LinkError:
        """Make the error for a reply that does not fit, and start afresh after it."""
        self._link.distrust()
        return LinkError(f"{self._label}: {problem}. Check its USB cable, and leave it untouched.")

    async def open(self) -> list[str]:
        """Return the lines of its version."""
        self._link.distrust()  # so that the greeting is thrown away
        await self._link.open(self)
        # Ends whatever another program left half typed.
        await self._link.exchange(b"\r", _to_prompt)
        version = await self.ask("version")
        self._link.set_landmark(b"\rversion\r", "".join(version[:1]).encode("ascii", "replace"))
        return version

    async def close(self) -> None:
        await self._link.close(self)

    async def ask(self, command: str) -> list[str]:
        reply = await self._link.exchange(f"{command}\r".encode(), _to_prompt)
        echo, *lines = reply.data.removesuffix(_PROMPT).decode("ascii", "replace").split("\r\n")
        if echo != command:
            raise self.doubt(f"{command!r} was echoed as {echo[:40]!r}")
        return [line.strip() for line in lines if line.strip()]

    async def tell(self, command: str) -> None:
        if lines := await self.ask(command):
            raise self.error(f"it answers {lines[0][:60]!r} to {command!r}. Update its firmware.")

    async def scan(
        self, start_hz: int, step_hz: int, points: int, most_s: float
    ) -> tuple[Floats, Reply]:
        """Return levels in dB above its zero level."""
        # It divides the span by the number of points, and so never reaches the stop.
        command = f"scanraw {start_hz} {start_hz + step_hz * points} {points}\r".encode()
        head, tail = command + b"\n{", b"}" + _PROMPT
        reply = await self._link.exchange(command, partial(_to_last_record, head, points), most_s)
        data = reply.data[len(head) : -len(tail)]
        if head + data + tail != reply.data or len(data) != points * _RECORD.itemsize:
            raise self.doubt(f"a scan of {points} points was cut short or garbled")
        records = np.frombuffer(data, _RECORD)
        if (records["mark"] != b"x").any():
            raise self.doubt("a scan's records are out of step")
        return records["value"].astype(np.float64) / _COUNTS_PER_DB, reply
