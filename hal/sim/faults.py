"""Faults for any emulator: a slow reboot, and a link that goes wrong at a chosen site time."""

import asyncio
import errno
import math
import re
from collections import deque
from itertools import pairwise
from typing import Literal, cast, get_args

import numpy as np

from hal.links import Link
from hal.links.memory import connector_to
from hal.sim.emulators.serving import Client, Emulator

Fault = Literal[
    "late-reply", "fragments", "lf-in-block", "invalid-number", "reboot", "power-cut", "unplugged"
]
FAULTS: tuple[Fault, ...] = get_args(Fault)

_NOT_A_NUMBER = 9.91e37
_DECIMAL = re.compile(rb"[+-]?\d+\.\d+(?:[eE][+-]?\d+)?|^ *\d{2,}(?=\s*$)")
_BLOCK = re.compile(rb"(?:^|;)#([1-9])")
_FRAGMENT_GAP_S = 0.001


def reboot_slowly(emulator: Emulator, silent_s: float) -> None:
    """Restart a device now, on whatever wire: it is silent, then back with power-on settings."""
    loop = asyncio.get_running_loop()
    emulator.booting_until_s = until_s = loop.time() + silent_s
    emulator.reboot()

    def come_up() -> None:
        if emulator.booting_until_s == until_s:
            emulator.booting_until_s = min(until_s, loop.time())
            # Again, for its greeting, and as a command that was under way may have set something.
            emulator.reboot()

    loop.call_at(until_s, come_up)


class FaultyLink(Link):
    """The fault begins at `at_s`, or with the first reply after that which it can spoil.

    Like a serial line, it delivers what is on its way to whoever has it open by then.
    `lasts_s` is for fragments, a power cut and an adapter that is unplugged.
    """

    def __init__(self, emulator: Emulator, fault: Fault, at_s: float, lasts_s: float = 1.0) -> None:
        super().__init__(f"sim://{emulator.name}", self._connect, "Its faults are simulated.")
        self.fired_s: float | None = None
        self._emulator = emulator
        self._fault = fault
        self._at_s = at_s
        self._lasts_s = lasts_s
        self._until_s = -math.inf
        self._tap: _Tap | None = None
        self._on_the_way: deque[bytes] = deque()
        self._held = False

    async def _connect(self, protocol: asyncio.Protocol) -> None:
        loop = asyncio.get_running_loop()
        if self._fault in ("reboot", "power-cut", "unplugged"):
            if self._tap is None:
                loop.call_at(self._at_s, self._strike)
            if self._fault != "reboot" and loop.time() < self._until_s:
                raise OSError(errno.ENOENT, "unplugged")
        self._tap = tap = _Tap(self, protocol)
        await connector_to(lambda: Client(self._emulator))(tap)

    def _fire(self) -> None:
        self.fired_s = asyncio.get_running_loop().time()
        self._until_s = self.fired_s + self._lasts_s

    def _strike(self) -> None:
        self._fire()
        if self._fault != "unplugged":
            self._emulator.reboot()
        if self._fault != "reboot" and self._tap:
            self._tap.close()

    def hear_request(self) -> None:
        """A late reply comes at the worst moment: just after the next request."""
        if self._held:
            self._held = False
            asyncio.get_running_loop().call_soon(self._deliver)

    def pass_reply(self, reply: bytes) -> None:
        now_s = asyncio.get_running_loop().time()
        if self.fired_s is None and now_s >= self._at_s:
            if self._fault in ("late-reply", "fragments"):
                self._held = self._fault == "late-reply"
                self._fire()
            elif spoilt := _spoilt(self._fault, reply):
                reply = spoilt
                self._fire()
        flowing = bool(self._on_the_way)
        if self._fault == "fragments" and now_s < self._until_s:
            size = len(reply)
            cuts = sorted({0, 1, min(3, size), size // 2, max(size - 2, 0), size - 1, size})
            self._on_the_way.extend(reply[start:stop] for start, stop in pairwise(cuts))
        else:
            self._on_the_way.append(reply)
        if not (flowing or self._held):
            self._deliver()

    def _deliver(self) -> None:
        piece = self._on_the_way.popleft()
        if self._on_the_way:
            asyncio.get_running_loop().call_later(_FRAGMENT_GAP_S, self._deliver)
        if self._tap and not self._tap.is_closing():
            self._tap.host.data_received(piece)


class _Tap(asyncio.Protocol, asyncio.WriteTransport):
    """Stands in one connection, between the host and the emulator."""

    _far: asyncio.WriteTransport

    def __init__(self, link: FaultyLink, host: asyncio.Protocol) -> None:
        super().__init__()
        self.host = host
        self._link = link

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._far = cast(asyncio.WriteTransport, transport)
        self.host.connection_made(self)

    def data_received(self, data: bytes) -> None:
        self._link.pass_reply(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.host.connection_lost(exc)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._link.hear_request()
        self._far.write(data)

    def get_write_buffer_size(self) -> int:
        return 0

    def is_closing(self) -> bool:
        return self._far.is_closing()

    def close(self) -> None:
        self._far.close()


def _spoilt(fault: Fault, reply: bytes) -> bytes | None:
    if fault not in ("lf-in-block", "invalid-number"):
        return None
    head = _BLOCK.search(reply)
    if head is None:
        if fault == "invalid-number" and _DECIMAL.search(reply):
            return _DECIMAL.sub(b"9.91E37", reply, count=1)
        return None
    start = head.end() + int(head[1])
    stop = start + int(reply[head.end() : start])
    for dtype in map(np.dtype, ("<f4", ">f4", "<f8", ">f8")):
        count = (stop - start) // dtype.itemsize
        levels = np.frombuffer(reply, dtype, count, start).copy()
        with np.errstate(invalid="ignore"):
            plausible = ((abs(levels) < 1e3) & (abs(levels) > 1e-9)).all()
        if count and plausible:
            if fault == "invalid-number":
                levels[count // 2] = _NOT_A_NUMBER
            else:
                # The lowest byte of a level is worth under 0.01 dB.
                lowest = 0 if dtype.str[0] == "<" else dtype.itemsize - 1
                levels.view(np.uint8)[lowest :: dtype.itemsize] = ord("\n")
            return reply[:start] + levels.tobytes() + reply[start + levels.nbytes :]
    return None
