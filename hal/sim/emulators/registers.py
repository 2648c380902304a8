"""What Maturo's and innco's controllers do alike. The mast is axis 0 and the table is axis 1."""

import asyncio
import math
from collections.abc import Awaitable

from hal.sim.emulators.drive import NUMBER, Drive
from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_BUSY_ON_TARGET_S = 0.5


class Refused(Exception):
    """Carries the letter of the error."""


class RegisterEmulator(Emulator):
    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        self.drives = [Drive(site.mast, is_mast=True), Drive(site.table, is_mast=False)]
        self.drive = self.drives[0]
        # Given once, in place of the next reply.
        self.error = ""
        self._busy_until_s: dict[Drive, float] = {}
        self._reboots = 0

    def reboot(self) -> None:
        for drive in self.drives:
            drive.reboot(asyncio.get_running_loop().time())
        self.drive, self.error = self.drives[0], "P"
        self._reboots += 1

    async def outlasts(self, wait: Awaitable[None]) -> bool:
        """False if the power went meanwhile, and took the command that was under way with it."""
        reboots = self._reboots
        await wait
        return reboots == self._reboots

    def read(self, register: str, now_s: float) -> str | None:
        drive = self.drive
        positions = drive.limits | {"CP": drive.position(now_s), "NP": drive.target}
        if register in positions:
            return f"{positions[register]:.1f}"
        match register:
            case "BU":
                lingers = now_s < self._busy_until_s.get(drive, -math.inf)
                return str(int(drive.busy(now_s) or lingers))
            case "SP":
                return str(drive.preset)
            case "P?" if drive.is_mast:
                return "0" if self.site.polarizer.commanded == "horizontal" else "1"
        return None

    def obey(self, line: str, now_s: float) -> str:
        """Return the value that was loaded, or 1."""
        drive = self.drive
        match line.split():
            case ["LD", value, *register] if NUMBER.fullmatch(value):
                return self._load(value, register, now_s)
            case ["ST"]:
                drive.axis.stop(now_s)
            case [word] if word == "GO" or word in drive.runs:
                if self.error == "P" or drive.axis.jammed:
                    raise Refused("D")
                drive.go(drive.runs.get(word, drive.target), now_s)
                if not drive.axis.moving(now_s):
                    self._busy_until_s[drive] = now_s + _BUSY_ON_TARGET_S
            case ["PH" | "PV" as word] if drive.is_mast:
                self.site.polarizer.swing("horizontal" if word == "PH" else "vertical", now_s)
            case _:
                raise Refused("S")
        return "1"

    def take_error(self) -> str:
        error, self.error = self.error, ""
        return error and f"E - {error}"

    def _load(self, text: str, register: list[str], now_s: float) -> str:
        drive, value = self.drive, float(text)
        match register:
            case ["DV"]:
                if value not in (0, 1):
                    raise Refused("D")
                self.drive = self.drives[int(value)]
            case ["SP"]:
                if value not in range(1, 9):
                    raise Refused("V")
                drive.select(int(value))
            case [unit, "NP", *go] if unit == ("CM" if drive.is_mast else "DG") and go in (
                [],
                ["GO"],
            ):
                if not drive.low <= value <= drive.high:
                    raise Refused("V")
                drive.target = value
                return self.obey("GO", now_s) if go else "1"
            case _:
                raise Refused("S")
        return text
