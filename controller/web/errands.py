"""Work that takes much memory is left to `emcsite` in a process of its own."""

import asyncio
import os
import sys
from asyncio.subprocess import DEVNULL, PIPE
from contextlib import suppress
from pathlib import Path

from controller.errors import InputError, StationError
from controller.methods.equipment.tasks import real
from controller.web.transfer import Refusal

LONGEST_S, MOST_WAITING = 300.0, 8
_BAD_INPUT, _NICENESS = 2, 10


class Errands:
    """One at a time."""

    def __init__(self, data: Path) -> None:
        self._data = data
        self._turn = asyncio.Lock()
        self._waiting = 0

    async def run(self, command: str, *arguments: str) -> bytes:
        """Returns what the command printed."""
        if self._waiting >= MOST_WAITING:
            raise Refusal(429, "Too many reports and photos are waiting. Try again in a moment.")
        self._waiting += 1
        try:
            async with self._turn, asyncio.timeout(real(LONGEST_S)):
                return await self._run(command, arguments)
        except TimeoutError:
            raise StationError(f"`emcsite {command}` took over {LONGEST_S:g} s.") from None
        finally:
            self._waiting -= 1

    async def _run(self, command: str, arguments: tuple[str, ...]) -> bytes:
        # -P: the working folder may be one that operators can write to.
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "controller.cli", command, f"--data={self._data}"),
            *arguments,
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=PIPE,
        )
        try:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
            printed, complaint = await process.communicate()
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        # 1 and 3 are verdicts, if they come without a complaint.
        text = complaint.decode(errors="replace")
        if process.returncode == 0 or (process.returncode in (1, 3) and not text):
            return printed
        why = text.rpartition("emcsite: ")[2].strip()[-500:] or f"`emcsite {command}` was killed."
        raise InputError(why) if process.returncode == _BAD_INPUT else StationError(why)
