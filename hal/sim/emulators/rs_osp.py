"""An R&S OSP with one relay, number 1 of module F01A11, whose position n is the n-th port."""

import asyncio
import re

from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import ScpiError, shown
from hal.sim.site import SimulatedSite

_SWITCHING_S = 0.015
_CHANNEL = re.compile(r"\(@(F\d\d[AM]\d\d)\((\d\d)(\d\d)\)\)", re.A)


class OspEmulator(ScpiEmulator):
    name = "rs-osp"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "Rohde&Schwarz,OSP230,1528.3105K03/{},2.10")
        self.command("ROUTe:CLOSe", self._select, True)
        self.command("ROUTe:CLOSe?", lambda _, at: shown(self._port(at) == site.port_name), True)

    def reset(self) -> None:
        # The relay does not latch.
        self.site.select_port(next(iter(self.site.ports)), asyncio.get_running_loop().time())

    def _port(self, channel: str) -> str:
        found = _CHANNEL.fullmatch(channel)
        if found is None:
            raise ScpiError(-104)
        ports = list(self.site.ports)
        if (found[1], found[3]) != ("F01A11", "01") or not 1 <= int(found[2]) <= len(ports):
            raise ScpiError(-222)
        return ports[int(found[2]) - 1]

    async def _select(self, _suffix: int, channel: str) -> None:
        self.site.select_port(self._port(channel), await self.wait(_SWITCHING_S))
