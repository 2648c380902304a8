"""An innco CO3000, which answers every command."""

import asyncio

from hal.sim.emulators.drive import NUMBER
from hal.sim.emulators.registers import Refused, RegisterEmulator

_LONGEST_LINE = 63
_NAMES = ("MA1", "DT1")


class InncoEmulator(RegisterEmulator):
    name = "innco"

    async def respond(self, line: str) -> bytes:
        if not await self.outlasts(asyncio.sleep(self.site.timing.command_s)):
            return b""
        try:
            answer = self._answer(line.strip(), asyncio.get_running_loop().time())
        except Refused as refusal:
            answer = f"E - {refusal}"
        if not await self.outlasts(self.drive.delay(line)):
            return b""
        return f"{self.take_error() or answer}\n".encode()

    def _answer(self, line: str, now_s: float) -> str:
        if len(line) > _LONGEST_LINE:
            raise Refused("S")
        top = self.drive.axis.top_speed * self.drive.per_site_unit
        match line.split():
            case ["*IDN?"]:
                return f"inncoCO3000/0/{self.mark}"
            case ["*OPT?"]:
                return ",".join([*_NAMES, *"0" * 14])
            case ["ES" | "ST"]:
                for drive in self.drives:
                    drive.axis.stop(now_s)
                return "1"
            case ["STATUS", name, "?"]:
                return self._status(name, now_s)
            case ["NSP"]:
                return f"{self.drive.speed_share * top:.1f}"
            case ["LD", value, "NSP"] if NUMBER.fullmatch(value):
                if not 0 < float(value) <= top + 1e-9:
                    raise Refused("V")
                self.drive.speed_share = float(value) / top
                return value
        return self.read(line, now_s) or self.obey(line, now_s)

    def _status(self, name: str, now_s: float) -> str:
        if name not in _NAMES:
            raise Refused("D")
        drive, polarizer = self.drives[_NAMES.index(name)], self.site.polarizer
        head = f"{name}, {int(drive.busy(now_s))}, {drive.position(now_s):.1f}"
        if not drive.is_mast:
            return f"{head} DG"
        return f"{head} CM, P{'-' if polarizer.swinging(now_s) else polarizer.commanded[0].upper()}"
