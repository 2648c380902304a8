"""A home-made turntable or mast, as one axis of a GRBL 1.1 board."""

import math
import re
from typing import Literal

from pydantic import Field

from hal.devices import POLARIZATIONS, AxisState, DeviceError, Identity, Polarization
from hal.positioners.axis import MAST_KIND, TABLE_KIND, Guard, LinkedAxis, Motion
from hal.positioners.grbl_board import LETTERS, Board, Goal
from hal.positioners.manual import Hands
from hal.scpi import replies
from hal.wiring import Driver, Settings, Wiring

Letter = Literal["X", "Y", "Z"]

_SPINDLE_SPEED = 1000
# What switches each output off and on.
_OUTPUTS = {"coolant": ("M9", "M8"), "spindle": ("M5", f"M3 S{_SPINDLE_SPEED}")}


class _AxisSettings(Settings):
    axis: Letter
    direction: Literal[-1, 1] = -1
    homing_time_s: float = Field(180.0, gt=0, le=1800)


class TableSettings(_AxisSettings):
    axis: Letter = "X"
    home_deg: float = 0.0
    units_per_deg: float = Field(1.0, gt=0)


class MastSettings(_AxisSettings):
    axis: Letter = "Y"
    home_m: float = 1.0
    units_per_m: float = Field(1000.0, gt=0)
    polarizer: Literal["coolant", "spindle", "axis", "operator"] = "coolant"
    energized: Polarization = "vertical"
    polarizer_axis: Letter = "Z"
    horizontal_at: float = Field(-1.0, le=0)
    vertical_at: float = Field(-91.0, le=0)
    polarizer_units_s: float = Field(45.0, gt=0)


class _GrblAxis(LinkedAxis):
    _stops_all = True

    def __init__(self, wiring: Wiring, settings: _AxisSettings, home: float, units: float) -> None:
        super().__init__(wiring, settings.axis)
        self._board: Board = wiring.shared.setdefault((Board, self._link), Board(self._link))
        self._link.heed = self._board.heed
        self._letter, self._homing_time_s = settings.axis, settings.homing_time_s
        self._home, self._scale = home, settings.direction * units
        self._home_machine = 0.0
        self._seen_s = -math.inf

    async def _introduce(self) -> Identity:
        # The board refuses $I while it moves.
        if not (await self._board.rouse()).at_rest:
            await self.stop()
        version = await self._board.introduce()
        settings, index = self._board.settings, LETTERS.index(self._letter)
        length, pull_off = settings[130 + index], settings[27]
        self._home_machine = pull_off - length if int(settings[23]) >> index & 1 else -pull_off
        self._check_limits(*sorted((self._from_machine(-length), self._from_machine(0.0))))
        top_per_s = settings[110 + index] / 60 / abs(self._scale)
        if top_per_s < self.travel.speed_per_s * 0.999:
            raise DeviceError(
                f"{self._label}: ${110 + index} allows {top_per_s:g} {self._kind.unit}/s, less "
                f"than the declared {self.travel.speed_per_s:g}. Correct one or the other."
            )
        return replies.identity(f"Grbl,Grbl 1.1,,{version}")

    async def reference(self) -> None:
        self._last = None
        await self._board.home(self._homing_time_s, self._unless_stopped())
        await self.state()

    async def _look(self) -> AxisState:
        status = await self._board.status(self._seen_s)
        self._board.check(status)
        self._seen_s = status.time_s
        position = self._from_machine(status.position[self._letter])
        return AxisState(position, self._board.moving(self._letter, status), status.time_s)

    def _lose(self, reason: str) -> None:
        """Homing mends it."""
        self._board.homed = False

    def _check_not_lost(self) -> None:
        if self._last:
            self._board.check()

    async def _start(self, target: float, speed_per_s: float, guard: Guard) -> None:
        machine = self._home_machine + (target - self._home) * self._scale
        await self._board.move({self._letter: Goal(machine, speed_per_s * abs(self._scale))}, guard)

    async def _halt(self) -> None:
        await self._board.interrupt()

    async def _halt_in_turn(self) -> None:
        await self._board.brake()

    async def _motion(self) -> Motion:
        status = await self._board.report(self._seen_s)
        self._seen_s = status.time_s
        return Motion(not status.at_rest, status.position[self._letter] / self._scale)

    def _from_machine(self, machine: float) -> float:
        return round(self._home + (machine - self._home_machine) / self._scale, 9)


class GrblTable(_GrblAxis):
    _kind = TABLE_KIND

    def __init__(self, wiring: Wiring, settings: TableSettings) -> None:
        super().__init__(wiring, settings, settings.home_deg, settings.units_per_deg)


class GrblMast(_GrblAxis):
    _kind = MAST_KIND

    def __init__(self, wiring: Wiring, settings: MastSettings) -> None:
        super().__init__(wiring, settings, settings.home_m, settings.units_per_m)
        self._settings = settings
        self._hands = Hands(wiring)
        self._ends = {"horizontal": settings.horizontal_at, "vertical": settings.vertical_at}
        if settings.polarizer == "axis":
            self._claim(wiring, settings.polarizer_axis, "the polarizer")
            if settings.horizontal_at == settings.vertical_at:
                raise ValueError("horizontal_at and vertical_at must differ")
        elif settings.polarizer == "operator":
            # Either axis may be the one that homes the board.
            self._board.before_homing = lambda: self._hands.polarize("horizontal")

    async def _introduce(self) -> Identity:
        self._hands.polarization = None
        identity = await super()._introduce()
        if self._settings.polarizer == "spindle":
            self._check_spindle()
        return identity

    def _check_spindle(self) -> None:
        """$G reports M3 whatever the pin does, so an antenna that stayed put would go unseen."""
        settings = self._board.settings
        if settings.get(32):
            raise DeviceError(
                f"{self._label}: in laser mode, M3 does not switch the polarizer. "
                "Set $32=0 on the board."
            )
        if settings.get(30, 0) > _SPINDLE_SPEED:
            raise DeviceError(
                f"{self._label}: with $30={settings[30]:g}, the polarizer's output is only partly "
                f"on. Set $30={_SPINDLE_SPEED} on the board."
            )

    async def reference(self) -> None:
        await super().reference()
        if self._settings.polarizer == "operator" and self._hands.polarization is None:
            await self._hands.polarize("horizontal")

    async def _halt(self) -> None:
        self._hands.withdraw()
        await super()._halt()

    async def polarize(self, polarization: Polarization) -> None:
        settings, guard = self._settings, self._unless_stopped()
        if settings.polarizer == "operator":
            await self._hands.polarize(polarization)
        elif settings.polarizer == "axis":
            goal = Goal(self._ends[polarization], settings.polarizer_units_s)
            await self._board.move({settings.polarizer_axis: goal}, guard)
        else:
            gcode = _OUTPUTS[settings.polarizer][polarization == settings.energized]
            await self._board.move({}, guard, gcode)

    async def polarization(self) -> Polarization | None:
        settings, board = self._settings, self._board
        if settings.polarizer == "operator":
            return self._hands.polarization
        modes = "" if settings.polarizer == "axis" else await board.command("$G")
        status = await board.status(-math.inf)
        board.check(status)
        if settings.polarizer == "axis":
            letter = settings.polarizer_axis
            return next(
                (p for p in POLARIZATIONS if board.is_at(letter, self._ends[p], status)), None
            )
        words = re.findall(r"\bM\d\b", modes)
        off, on = (gcode.split()[0] in words for gcode in _OUTPUTS[settings.polarizer])
        if off == on:
            raise self._garbled("$G", modes)
        return next(p for p in POLARIZATIONS if (p == settings.energized) == on)


TURNTABLE = Driver(TableSettings, GrblTable)
MAST = Driver(MastSettings, GrblMast)
