"""An ETS-Lindgren EMCenter with one EMControl card: the mast is 1A and the table is 1B."""

import asyncio
import re

from hal.sim import clock
from hal.sim.emulators.drive import NUMBER
from hal.sim.emulators.ets import EtsDrive
from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_LINE = re.compile(r"(\d[A-Z])(\*?[A-Z]+\??) *(.*)", re.A)

_BAD_COMMAND = "ERROR 3"
_BAD_PARAMETER = "ERROR 5"
_TOO_HIGH = "ERROR 6"
_TOO_LOW = "ERROR 7"
_HARDWARE = "ERROR 8"
_NO_SUCH_DEVICE = "ERROR 21"


class EmCenterEmulator(Emulator):
    name = "ets-emcenter"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        self.drives = {"1A": EtsDrive(site, is_mast=True), "1B": EtsDrive(site, is_mast=False)}

    def reboot(self) -> None:
        for drive in self.drives.values():
            drive.reboot(asyncio.get_running_loop().time())

    async def respond(self, line: str) -> bytes:
        await clock.sleep(self.site.timing.command_s)
        line = line.strip().upper()
        answer = self._answer(line, asyncio.get_running_loop().time())
        if drive := self.drives.get(line[:2]):
            await drive.delay(line)
        return f"{answer}\n".encode()

    def _answer(self, line: str, now_s: float) -> str:
        if line == "*IDN?":
            return f"ETS-Lindgren EMCenter version {self.mark}"
        found = _LINE.fullmatch(line)
        if found is None:
            return _BAD_COMMAND
        address, command, parameter = found.groups()
        if address not in self.drives:
            return _NO_SUCH_DEVICE
        drive = self.drives[address]
        if command in ("SK", "SPEED"):
            if not NUMBER.fullmatch(parameter):
                return _BAD_PARAMETER
            return self._set(drive, command, float(parameter), now_s)
        if parameter:
            return _BAD_COMMAND
        if command.endswith("?"):
            return self._report(drive, command, now_s)
        refused = drive.error_bits and command != "ST"
        if not drive.act(command, now_s):
            return _BAD_COMMAND
        return _HARDWARE if refused else "OK"

    def _set(self, drive: EtsDrive, command: str, value: float, now_s: float) -> str:
        if command == "SPEED":
            if not 0 < value <= 100:
                return _TOO_HIGH if value > 100 else _TOO_LOW
            drive.speed_share = value / 100
            return "OK"
        if not drive.low <= value <= drive.high:
            return _TOO_HIGH if value > drive.high else _TOO_LOW
        if drive.error_bits:
            return _HARDWARE
        drive.go(value, now_s)
        return "OK"

    def _report(self, drive: EtsDrive, query: str, now_s: float) -> str:
        position = drive.position(now_s) if query == "CP?" else drive.limits.get(query[:-1])
        if position is not None:
            return f"{position:.2f} {'CM' if drive.is_mast else 'DEGREES'}"
        if query == "SPEED?":
            return f"{drive.speed_share * 100:g}"
        if query == "*IDN?":
            return f"ETS-Lindgren, EMControl 7006-001, {self.mark}"
        return drive.report(query, now_s) or _BAD_COMMAND
