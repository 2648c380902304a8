"""A Pico: the firmware's own logic, over a simulated board."""

import asyncio
from functools import cached_property

from firmware.framing import build, parse
from firmware.logic import Logic
from hal.sim.emulators.serving import Emulator
from hal.sim.pico_board import SimulatedBoard, describe
from hal.sim.site import SimulatedSite

# The longest that the logic allows, as each tick costs time.
_TICK_S = 0.05
# The queued pulses reach further ahead than this, so the site's axes are never out of date.
_WAKE_S = 0.1


class PicoEmulator(Emulator):
    name = "pico"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        # Its pico.json, which may be changed until it is first spoken to.
        self.description = describe(site)
        self._timer: asyncio.TimerHandle | None = None

    @cached_property
    def board(self) -> SimulatedBoard:
        return SimulatedBoard(self.site, self.description, asyncio.get_running_loop().time())

    @cached_property
    def _logic(self) -> Logic:
        return Logic(self.board, self.board.config)

    def reboot(self) -> None:
        self._catch_up()
        self.board.reset()
        del self._logic

    async def respond(self, line: str) -> bytes:
        await asyncio.sleep(self.site.timing.command_s)
        self._catch_up()
        reply = self._logic.feed(line.encode("latin-1") + b"\n")
        self._keep_ticking()
        if reply and " STOP" in line:
            for name, stepper in self.board.steppers.items():
                if f" {name}*" in line or " STOP*" in line:
                    stepper.axis.note_stop(self.board.now_s)
        if b" protocol=" in reply and (parsed := parse(reply)):
            return build(parsed[0], " ".join([*parsed[1], f"emulator={self.mark}"]))
        return reply

    def _catch_up(self) -> None:
        """Run the ticks that are due: a real Pico keeps its pace however late this process runs."""
        board, logic, now_s = self.board, self._logic, asyncio.get_running_loop().time()
        while logic.busy and board.now_s < now_s:
            # A real one polls often enough to see at which step its home switch closes.
            periods_s = [each.creep_period_s(board.now_s) for each in board.steppers.values()]
            board.now_s += min([_TICK_S, *periods_s])
            if board.now_s > now_s - 1e-6:
                board.now_s = now_s
            logic.tick()
        board.now_s = now_s

    def _keep_ticking(self) -> None:
        if self._logic.busy and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_WAKE_S, self._wake)

    def _wake(self) -> None:
        self._timer = None
        self._catch_up()
        self._keep_ticking()
