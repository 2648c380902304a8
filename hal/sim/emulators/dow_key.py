"""A Dow-Key MS matrix with one switch, whose position n is the site's n-th port."""

import asyncio
import math

from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import ScpiError, number, shown
from hal.sim.site import SimulatedSite

_SWITCHING_S = 0.03


class DowKeyEmulator(ScpiEmulator):
    name = "dow-key"
    terminator = b"\r\n"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "MS-1U18S-1/6-ENET {}")
        self._done_s = -math.inf
        self._left = 0
        # The site keeps its last port meanwhile.
        self._open = False
        self.command("[ROUTe:]SWITch#[:VALue]", self._select, True)
        self.command("[ROUTe:]SWITch#[:VALue]?", self._report)
        self.command("*OPC?", lambda *_: shown(self._done()))

    def _done(self) -> bool:
        return asyncio.get_running_loop().time() >= self._done_s

    def _position(self, switch: int) -> int:
        if switch != 1:
            raise ScpiError(-114)
        return 0 if self._open else list(self.site.ports).index(self.site.port_name) + 1

    def _report(self, switch: int, _parameter: str) -> str:
        position = self._position(switch)
        return str(position if self._done() else self._left)

    async def _select(self, switch: int, parameter: str) -> None:
        ports = list(self.site.ports)
        position = int(number(0, len(ports), step=1)(parameter))
        self._left = self._position(switch)
        self._done_s = await self.wait(0.0) + _SWITCHING_S
        self._open = position == 0
        if position:
            self.site.select_port(ports[position - 1], self._done_s)
