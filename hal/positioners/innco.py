"""A turntable or mast on an innco systems CO3000 or CO2000."""

import math
import re
from typing import Literal

from pydantic import Field

from hal.devices import DeviceError, Identity, Polarization
from hal.positioners.axis import MAST_KIND, TABLE_KIND, Presets
from hal.positioners.registers import Manners, RegisterAxis, RegisterMast
from hal.wiring import Driver, Settings, Wiring

_NAMES = {"mast": r"M[AM]\d{1,2}", "turntable": r"(?:D[TES]|CT|MR)\d{1,2}"}
_SWING = re.compile(r"(\w+) *, *[01] *, *[\d.]+ *CM *, *(P[HV-])", re.A)
_SWINGS: dict[str, Polarization | None] = {"PH": "horizontal", "PV": "vertical", "P-": None}


class _AxisSettings(Settings):
    address: int
    model: Literal["CO3000", "CO2000"] = "CO3000"
    stop_command: Literal["ES", "ST"] = "ES"
    slowest_per_s: float = Field(0.0, ge=0)
    presets: Presets | None = None


class MastSettings(_AxisSettings):
    address: int = Field(0, ge=0, le=15)


class TableSettings(_AxisSettings):
    address: int = Field(1, ge=0, le=15)


class _InncoAxis(RegisterAxis):
    _stops_all = True

    def __init__(self, wiring: Wiring, settings: _AxisSettings) -> None:
        self._modern = settings.model == "CO3000"
        super().__init__(wiring, settings.address, Manners("\n", acknowledges=self._modern))
        self._settings, self._presets = settings, settings.presets
        self._name = ""

    async def _introduce(self) -> Identity:
        identity = await self._identify("innco", self._settings.model)
        if self._settings.model not in identity.model:
            raise DeviceError(
                f"{self._label}: it is a {identity.model[:40]!r}, not a {self._settings.model}. "
                "Correct the setting 'model'."
            )
        if self._modern:
            await self._find_name()
        await self._stop_if_moving()
        await self.state()
        await self._read_limits()
        return identity

    async def _find_name(self) -> None:
        async with self._controller.turn:
            answer, _ = await self._ask("*OPT?")
        self._name = dict(enumerate(answer.split(","))).get(self._address, "").strip()
        if not re.fullmatch(_NAMES[self._kind.role], self._name):
            raise DeviceError(
                f"{self._label}: there is no {self._kind.role} at that address. "
                f"Counting from 0, the controller has {answer[:80]!r}."
            )

    def speed_given(self, speed_per_s: float) -> float:
        return max(super().speed_given(speed_per_s), self._settings.slowest_per_s)

    async def _set_speed(self, speed_per_s: float) -> None:
        settings = self._settings
        if settings.presets is not None or not self._modern:
            await self._set_preset(settings.presets, speed_per_s)
            return
        wanted = max(speed_per_s, settings.slowest_per_s) * self._kind.per_unit
        speed = max(math.floor(wanted * 10 + 1e-6), 1) / 10
        await self._tell(f"LD {speed:.1f} NSP")
        await self._read_back("NSP", speed, 0.05)

    def _accepts(self, command: str, answer: str) -> bool:
        words = command.split()
        if words[-1] in ("DV", "SP", "NSP"):
            return answer in (words[1], words[1].removesuffix(".0"))
        return answer == "1"

    async def _halt(self) -> None:
        probe = b"" if self._modern else self._encode("BU")
        await self._link.interrupt(self._encode(self._settings.stop_command), self._line, probe)

    async def _halt_in_turn(self) -> None:
        if self._modern and self._settings.stop_command == "ES":
            async with self._controller.turn:
                await self._tell("ES")
        else:
            # Whether ST reaches beyond the selected axis is disputed.
            await super()._halt_in_turn()


class InncoTable(_InncoAxis):
    _kind = TABLE_KIND


class InncoMast(_InncoAxis, RegisterMast):
    _kind = MAST_KIND

    async def polarization(self) -> Polarization | None:
        if not self._modern:
            return await super().polarization()
        self._check_not_lost()
        query = f"STATUS {self._name} ?"
        async with self._controller.turn:
            answer, _ = await self._ask(query)
        found = _SWING.fullmatch(answer)
        if found is None or found[1] != self._name:
            raise self._garbled(query, answer)
        return _SWINGS[found[2]]


TURNTABLE = Driver(TableSettings, InncoTable)
MAST = Driver(MastSettings, InncoMast)
