"""An ETS-Lindgren EMCenter with one EMControl card: the mast is 1A and the table is 1B."""

import asyncio
import math
import re
from dataclasses import dataclass

from hal.sim.axis import SimAxis
from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_LINE = re.compile(r"(\d[A-Z])(\*?[A-Z]+\??) *(.*)", re.A)
_NUMBER = re.compile(r"[+-]?\d{1,6}(?:\.\d+)?", re.A)
_BUSY_RISES_S = 0.1
_MOTOR_NOT_MOVING = 1 << 2

_BAD_COMMAND = "ERROR 3"
_BAD_PARAMETER = "ERROR 5"
_TOO_HIGH = "ERROR 6"
_TOO_LOW = "ERROR 7"
_HARDWARE = "ERROR 8"
_NO_SUCH_DEVICE = "ERROR 21"


@dataclass
class Drive:
    axis: SimAxis
    unit: str
    per_site_unit: float
    limit_queries: tuple[str, str]
    # The commands that run to the lower and to the upper limit.
    runs: tuple[str, str]
    percent: float = 100.0
    error_bits: int = 0
    target: float = 0.0
    busy_from_s: float = -math.inf

    def shown(self, position: float) -> str:
        return f"{position * self.per_site_unit:.2f} {self.unit}"

    def direction(self, now_s: float) -> str:
        if now_s < self.busy_from_s or not self.axis.moving(now_s):
            return "0"
        return "+1" if self.target > self.axis.position(now_s) else "-1"

    def seek(self, target: float, now_s: float) -> str:
        if not self.axis.low <= target <= self.axis.high:
            return _TOO_HIGH if target > self.axis.high else _TOO_LOW
        if self.error_bits:
            return _HARDWARE
        if self.axis.jammed:
            self.error_bits |= _MOTOR_NOT_MOVING
        if not self.axis.moving(now_s):
            self.busy_from_s = now_s + _BUSY_RISES_S
        self.target = target
        self.axis.seek(target, now_s, self.axis.top_speed * self.percent / 100)
        return "OK"


class EmCenterEmulator(Emulator):
    name = "ets-emcenter"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        self.drives = {
            "1A": Drive(site.mast, "CM", 100.0, ("LL?", "UL?"), ("DN", "UP")),
            "1B": Drive(site.table, "DEGREES", 1.0, ("CL?", "WL?"), ("CC", "CW")),
        }

    async def respond(self, line: str) -> bytes:
        await asyncio.sleep(self.site.timing.command_s)
        return (
            self._answer(line.strip().upper(), asyncio.get_running_loop().time()).encode() + b"\n"
        )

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
            if not _NUMBER.fullmatch(parameter):
                return _BAD_PARAMETER
            return self._set(drive, command, float(parameter), now_s)
        if parameter:
            return _BAD_COMMAND
        if command.endswith("?"):
            return self._report(drive, command, now_s)
        return self._act(drive, command, now_s)

    def _set(self, drive: Drive, command: str, value: float, now_s: float) -> str:
        if command == "SK":
            return drive.seek(value / drive.per_site_unit, now_s)
        if not 0 < value <= 100:
            return _TOO_HIGH if value > 100 else _TOO_LOW
        drive.percent = value
        return "OK"

    def _report(self, drive: Drive, query: str, now_s: float) -> str:
        match query:
            case "CP?":
                return drive.shown(drive.axis.position(now_s))
            case "DIR?":
                return drive.direction(now_s)
            case "*OPC?":
                return "1" if drive.direction(now_s) == "0" else "0"
            case "ERR?":
                bits, drive.error_bits = drive.error_bits, 0
                return str(bits)
            case "SPEED?":
                return f"{drive.percent:g}"
            case "*IDN?":
                return f"ETS-Lindgren, EMControl 7006-001, {self.mark}"
            case "P?" if drive.axis is self.site.mast:
                return "1" if self.site.polarizer.commanded == "horizontal" else "0"
            case _ if query in drive.limit_queries:
                low = query == drive.limit_queries[0]
                return drive.shown(drive.axis.low if low else drive.axis.high)
        return _BAD_COMMAND

    def _act(self, drive: Drive, command: str, now_s: float) -> str:
        if command == "ST":
            drive.axis.stop(now_s)
            return "OK"
        if command in drive.runs:
            return drive.seek(
                drive.axis.low if command == drive.runs[0] else drive.axis.high, now_s
            )
        if command in ("PH", "PV") and drive.axis is self.site.mast:
            if drive.error_bits:
                return _HARDWARE
            self.site.polarizer.swing("horizontal" if command == "PH" else "vertical", now_s)
            return "OK"
        return _BAD_COMMAND
