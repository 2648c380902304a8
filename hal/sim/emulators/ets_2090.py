"""One device of an ETS-Lindgren 2090. It answers only queries, and ignores what it can't do."""

import asyncio
import re
from typing import Literal

from hal.sim.emulators.drive import NUMBER
from hal.sim.emulators.ets import EtsDrive
from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_ODD_REPLY_EVERY = 50


class Ets2090Emulator(Emulator):
    name = "ets-2090"
    links_per_axis = True

    def __init__(
        self,
        site: SimulatedSite,
        clock_speed: float = 1.0,
        *,
        role: Literal["turntable", "mast"] = "turntable",
    ) -> None:
        super().__init__(site, clock_speed)
        self.drive = EtsDrive(site, is_mast=role == "mast")
        self._decimals = False
        self._busy_polls = 0

    def reboot(self) -> None:
        self.drive.reboot(asyncio.get_running_loop().time())
        self._decimals = False

    async def respond(self, line: str) -> bytes:
        await asyncio.sleep(self.site.timing.command_s)
        line, now_s = line.strip().upper(), asyncio.get_running_loop().time()
        if line.endswith("?") or line == "CP":
            answer = self._report(line, now_s)
            await self.drive.delay(line)
            return f"{answer}\r\n".encode() if answer else b""
        self._obey(line, now_s)
        return b""

    def _report(self, query: str, now_s: float) -> str | None:
        drive = self.drive
        positions = drive.limits | {"CP": drive.position(now_s)}
        if (position := positions.get(query.removesuffix("?"))) is not None:
            return f"{position:05.1f}" if self._decimals else f"{int(position):03d}"
        match query:
            case "*IDN?":
                return f"EMCO,2090-{'TWR' if drive.is_mast else 'TT'},0,{self.mark}"
            case "TYP?":
                return "TWR NRM" if drive.is_mast else "TT NRM NONCONT"
            case "S?":
                return str(drive.preset)
            case "*OPC?" if drive.busy(now_s):
                self._busy_polls += 1
                return "0" if self._busy_polls % _ODD_REPLY_EVERY else "-420"
        return drive.report(query, now_s)

    def _obey(self, line: str, now_s: float) -> None:
        drive = self.drive
        command, _, parameter = line.partition(" ")
        if command in ("TG", "SK") and NUMBER.fullmatch(parameter):
            target = float(parameter) if self._decimals else int(float(parameter))
            if not drive.low <= target <= drive.high:
                return
            drive.target, line = target, command
        if line == "SK":
            drive.go(drive.target, now_s)
        elif line in ("N1", "N2"):
            self._decimals = line == "N2"
        elif re.fullmatch("S[1-8]", line):
            drive.select(int(line[1]))
        else:
            drive.act(line, now_s)
