"""A turntable or mast that a person moves."""

import asyncio
from typing import ClassVar

from pydantic import Field

from hal.devices import AxisState, DeviceError, Identity, Polarization, Prompt
from hal.positioners.axis import MAST_KIND, TABLE_KIND, Kind, check_move
from hal.wiring import Driver, Settings, Wiring


class TableSettings(Settings):
    least_step_deg: float = Field(15.0, gt=0, le=90)


class MastSettings(Settings):
    least_step_m: float = Field(0.25, gt=0, le=1)


class Hands:
    """Asks for one move at a time on a site. A stop withdraws what is still unanswered."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._turn: asyncio.Lock = wiring.shared.setdefault(Hands, asyncio.Lock())
        self._open: set[asyncio.Task[None]] = set()
        self.polarization: Polarization | None = None

    async def move(self, text: str, facts: dict[str, str | float]) -> None:
        async def ask() -> None:
            async with self._turn:
                await self._wiring.operator.ask(Prompt(topic="move", text=text, facts=facts))

        asking = asyncio.create_task(ask())
        self._open.add(asking)
        try:
            await asyncio.wait([asking])
        finally:
            self._open.discard(asking)
            asking.cancel()
        if asking.cancelled():
            raise DeviceError(f"{self._wiring.name}: it was stopped before the move was confirmed.")
        asking.result()

    async def polarize(self, polarization: Polarization) -> None:
        if polarization != self.polarization:
            self.polarization = None
            facts: dict[str, str | float] = {"axis": "mast", "polarization": polarization}
            await self.move(f"Turn the antenna {polarization}.", facts)
            self.polarization = polarization

    def withdraw(self) -> None:
        for asking in self._open:
            asking.cancel()


class _ManualAxis:
    reports_in_motion = False

    _kind: ClassVar[Kind]
    _request: ClassVar[str]

    def __init__(self, wiring: Wiring, least_step: float) -> None:
        self.travel = wiring.needed_travel()
        self.least_step = least_step
        self._name = wiring.name
        self._hands = Hands(wiring)
        self._position: float | None = None

    async def connect(self) -> Identity:
        await self.close()
        return Identity("operator", f"manual {self._kind.role}")

    async def close(self) -> None:
        self._hands.withdraw()
        self._position = self._hands.polarization = None

    async def reference(self) -> None:
        if self._position is None:
            await self.seek(min(max(0.0, self.travel.low), self.travel.high), 1.0)

    async def seek(self, target: float, speed_per_s: float) -> None:
        check_move(self._name, self._kind, self.travel, target, speed_per_s)
        if target == self._position:
            return
        # A prompt that is left unanswered may still have been acted on.
        self._position = None
        await self._hands.move(
            self._request.format(round(target, 2)), {"axis": self._kind.role, "target": target}
        )
        self._position = target

    async def state(self) -> AxisState:
        if self._position is None:
            raise DeviceError(
                f"{self._name}: nobody has confirmed where it stands. Start again, and answer "
                "each request to move it."
            )
        return AxisState(self._position, False, asyncio.get_running_loop().time())

    async def stop(self) -> None:
        self._hands.withdraw()


class ManualTable(_ManualAxis):
    _kind = TABLE_KIND
    _request = "Turn the table to {:g}°."

    def __init__(self, wiring: Wiring, settings: TableSettings) -> None:
        super().__init__(wiring, settings.least_step_deg)


class ManualMast(_ManualAxis):
    _kind = MAST_KIND
    _request = "Set the antenna's height to {:g} m."

    def __init__(self, wiring: Wiring, settings: MastSettings) -> None:
        super().__init__(wiring, settings.least_step_m)

    async def reference(self) -> None:
        # Horizontal first: a vertical antenna may not clear the ground at the lowest height.
        if self._position is None or self._hands.polarization is None:
            await self.polarize("horizontal")
        await super().reference()

    async def polarize(self, polarization: Polarization) -> None:
        await self._hands.polarize(polarization)

    async def polarization(self) -> Polarization | None:
        return self._hands.polarization


TURNTABLE = Driver(TableSettings, ManualTable, needs_link=False)
MAST = Driver(MastSettings, ManualMast, needs_link=False)
