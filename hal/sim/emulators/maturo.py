"""A Maturo NCD. A reply ends as its request did: in LF as on GPIB, or in NUL as on the LAN."""

import asyncio
import re

from hal.sim.emulators.registers import Refused, RegisterEmulator

_LONGEST_LINE = 32
_AFTER_END = re.compile(rb"(?<=[\n\0])")


class MaturoEmulator(RegisterEmulator):
    name = "maturo"
    acknowledges = False

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = _AFTER_END.split(buffer)
        return lines, rest

    def reboot(self) -> None:
        super().reboot()
        self.acknowledges = False

    async def respond(self, line: str) -> bytes:
        if not await self.outlasts(asyncio.sleep(self.site.timing.command_s)):
            return b""
        answer = self._answer(line.strip("\r\n\0 "), asyncio.get_running_loop().time())
        if answer is None:
            return b""
        if not await self.outlasts(self.drive.delay(line)):
            return b""
        end = "\0" if line.endswith("\0") else "\n"
        return f"{self.take_error() or answer:<5}{end}".encode()

    def _answer(self, line: str, now_s: float) -> str | None:
        if not line:
            return None
        if line == "*IDN?":
            return f"Maturo,NCD_266,{self.mark}"
        if line == "RP":
            return f"{self.drive.position(now_s):.2f}"
        if answer := self.read(line, now_s):
            return answer
        try:
            if len(line) > _LONGEST_LINE:
                raise Refused("S")
            if line in ("CR 0", "CR 1"):
                self.acknowledges = line == "CR 1"
            else:
                self.obey(line, now_s)
        except Refused as refusal:
            self.error = self.error or str(refusal)
        return f"OK: {line}" if self.acknowledges else None
