"""A Mini-Circuits RC box of two switches. Port n of switch A is the site's n-th port."""

import asyncio
import re
from collections.abc import Callable

from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_SWITCHING_S = 0.025
_SP4T_PORTS = {0: 0, 1: 1, 2: 2, 4: 3, 8: 4}


class MiniCircuitsEmulator(Emulator):
    name = "mini-circuits"

    def __init__(
        self, site: SimulatedSite, clock_speed: float = 1.0, *, two_way: bool = False
    ) -> None:
        super().__init__(site, clock_speed)
        self._two_way = two_way
        self.bits = 0

    def connected(self, send: Callable[[bytes], None]) -> None:
        send(b"\n")

    def reboot(self) -> None:
        self._move(0)

    async def respond(self, line: str) -> bytes:
        await asyncio.sleep(self.site.timing.command_s)
        return f"{self._answer(line.upper())}\r\n".encode()

    def _answer(self, command: str) -> str:
        if command == "MN?":
            return f"MN=RC-2SP{'D' if self._two_way else '4'}T-A18"
        if command == "SN?":
            return f"SN={self.mark}"
        if command == "SWPORT?":
            return str(self.bits)
        if self._two_way and (found := re.fullmatch("SET([AB])=([01])", command)):
            index = "AB".index(found[1])
            self._move(self.bits & ~(1 << index) | int(found[2]) << index)
            return "1"
        if (found := re.fullmatch("SETP=([0-9]{1,3})", command)) and (bits := int(found[1])) < 256:
            if not (self._two_way or {bits & 0xF, bits >> 4} <= _SP4T_PORTS.keys()):
                return "4"
            self._move(bits)
            return "1"
        return "0"

    def _move(self, bits: int) -> None:
        self.bits = bits
        port = (bits & 1) + 1 if self._two_way else _SP4T_PORTS[bits & 0xF]
        ports = list(self.site.ports)
        if 1 <= port <= len(ports):
            now_s = asyncio.get_running_loop().time()
            self.site.select_port(ports[port - 1], now_s + _SWITCHING_S)
