"""A 34980A with a 34945A in slot 1, whose channel 1100 + n latches the site's n-th port."""

import re

from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import ScpiError, boolean, shown
from hal.sim.site import SimulatedSite

_PULSE_S = 0.015
_CHANNELS = range(1101, 1109)


def _channels(text: str) -> list[int]:
    if not re.fullmatch(r"\(@\d{4}(,\d{4})*\)", text, re.A):
        raise ScpiError(-104)
    channels = [int(part) for part in text[2:-1].split(",")]
    if not set(channels) <= set(_CHANNELS):
        raise ScpiError(-222)
    return channels


class Keysight34945Emulator(ScpiEmulator):
    """`contacts` holds the channels that are truly closed. Those in `stuck` do not move."""

    name = "keysight-34945"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "Agilent Technologies,34980A,{},2.43-2.42-1.19")
        self._ports = dict(zip(_CHANNELS, site.ports, strict=False))
        self.contacts = {each for each, port in self._ports.items() if port == site.port_name}
        self.stuck: set[int] = set()
        self._commanded: set[int] = set()
        self._verified: set[int] = set()
        self.command("ROUTe:CLOSe", lambda _, listed: self._pulse(listed, True), True)
        self.command("ROUTe:OPEN", lambda _, listed: self._pulse(listed, False), True)
        self.command("ROUTe:CLOSe?", self._report, True)
        self.command("ROUTe:CHANnel:VERify[:ENABle]", self._verify, True)
        self.command(
            "ROUTe:CHANnel:VERify[:ENABle]?",
            lambda _, listed: ",".join(shown(each in self._verified) for each in _channels(listed)),
            True,
        )

    def reset(self) -> None:
        self._commanded.clear()
        self._verified.clear()

    def _verify(self, _suffix: int, parameters: str) -> None:
        mode, _, listed = parameters.partition(",")
        change = self._verified.update if boolean(mode) else self._verified.difference_update
        change(_channels(listed.strip()))

    def _report(self, _suffix: int, listed: str) -> str:
        return ",".join(
            shown(each in (self.contacts if each in self._verified else self._commanded))
            for each in _channels(listed)
        )

    async def _pulse(self, listed: str, close: bool) -> None:
        for channel in _channels(listed):
            now_s = await self.wait(_PULSE_S)
            (self._commanded.add if close else self._commanded.discard)(channel)
            if channel not in self.stuck:
                (self.contacts.add if close else self.contacts.discard)(channel)
            if len(self.contacts) == 1 and (port := self._ports.get(min(self.contacts))):
                self.site.select_port(port, now_s)
