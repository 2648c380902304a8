"""A home-built turntable or mast on a Pico that runs `firmware/`, and that Pico's e-stop."""

import asyncio
from collections.abc import Callable
from typing import ClassVar

from hal.devices import AxisState, DeviceError, Identity, LinkError, Polarization
from hal.links.timing import on_loop_clock
from hal.positioners.axis import MAST_KIND, TABLE_KIND, Guard, LinkedAxis, Motion
from hal.positioners.manual import Hands
from hal.positioners.pico_session import Drive, Status, session_for
from hal.wiring import Driver, Settings, Wiring

_POLL_S = 0.1
# The longest that pico.json can give a swing, and a brake, with some to spare.
_SWING_S, _BRAKE_S = 65.0, 5.0
_HOMING_SLACK_S = 60.0
_ENDS: dict[str, Polarization] = {"H": "horizontal", "V": "vertical"}
_FAULTS = {
    "estop": "the e-stop was opened",
    "limit": "a limit switch opened, or its wire broke",
    "stall": "the encoder did not follow the steps",
    "home": "the home switch did not work",
    "late": "the pulses fell behind",
    "timeout": "the antenna did not reach its end switch in time",
    "switch": "both of the antenna's end switches are open",
}


class _PicoAxis(LinkedAxis):
    _name: ClassVar[str]
    # Millidegrees or micrometres.
    _units: ClassVar[int]

    def __init__(self, wiring: Wiring, _settings: Settings) -> None:
        super().__init__(wiring, self._name)
        self._session = session_for(wiring)
        self._top_speed = 0
        self._homing_s = 0.0
        self._can_be_quiet = False
        # The last MOVE, unless it was stopped.
        self._move: str | None = None

    async def _introduce(self) -> Identity:
        self._move = None
        identity = await self._session.open(self)
        answer = await self._session.ask(f"AXIS {self._name}")
        await self._stop_if_moving()
        with self._session.reading(answer):
            keys = ("low", "high", "speed", "home_speed", "step", "quiet")
            low, high, speed, home_speed, step, quiet = (int(answer.values[key]) for key in keys)
        travel, units, unit = self.travel, self._units, self._kind.unit
        self._check_limits(low / units, high / units)
        if speed < travel.speed_per_s * units * 0.999:
            raise DeviceError(
                f"{self._label}: its pico.json allows {speed / units:g} {unit}/s, less than the "
                f"declared {travel.speed_per_s:g}. Correct one or the other."
            )
        if step > travel.tolerance * units:
            raise DeviceError(
                f"{self._label}: one step, {step / units:g} {unit}, is more than the tolerance, "
                f"{travel.tolerance:g} {unit}. Use finer microsteps, or widen the tolerance."
            )
        self._top_speed, self._can_be_quiet = speed, bool(quiet)
        self._homing_s = 2 * (high - low) / max(home_speed, 1) + _HOMING_SLACK_S
        return identity

    async def close(self) -> None:
        await self._session.close(self)

    async def reference(self) -> None:
        """The controller's own latch has kept a run from starting until someone saw the fault."""
        guard, session = self._unless_stopped(), self._session
        if (await session.status()).fault:
            await session.ask("CLEAR", guard)
        status = await self._until(lambda s: self._drive(s).motion != "home", self._homing_s, guard)
        if not self._drive(status).referenced:
            self._move = None
            await self._before_homing(guard)
            await session.start(f"HOME {self._name}", guard)
            status = await self._until(
                lambda s: self._drive(s).motion != "home", self._homing_s, guard
            )
            if self._drive(status).motion == "lost":
                raise LinkError(f"{self._label}: the link fell silent while it was homing.")
        self._believed(status)

    async def state(self) -> AxisState:
        """The checksum and the Pico's own word on its reference make a second look needless."""
        return await self._look()

    async def quiet(self) -> bool:
        if self._can_be_quiet:
            guard = self._unless_stopped()
            await self._session.ask("QUIET 1", guard)
            await self._until(lambda status: status.quiet, _BRAKE_S, guard)
        return self._can_be_quiet

    async def _look(self) -> AxisState:
        guard = self._unless_stopped()
        status = await self._session.status()
        drive = self._believed(status)
        if drive.motion == "lost" and self._move:
            await self._session.start(self._move, guard)
            # As an error, so that the scan which the halt fell in is taken again.
            raise LinkError(
                f"{self._label}: it halted, as it heard nothing for a second, and was sent on. "
                "Check the cable, and the load on this computer."
            )
        return AxisState(drive.position / self._units, drive.motion == "move", status.time_s)

    async def _start(self, target: float, speed_per_s: float, guard: Guard) -> None:
        self._believed(await self._session.status())
        speed = min(max(int(speed_per_s * self._units + 1e-6), 1), self._top_speed)
        move = f"MOVE {self._name} {round(target * self._units)} {speed}"
        stops, self._move = self._stops, None
        await self._session.start(move, guard)
        if stops == self._stops:
            self._move = move

    async def _halt(self) -> None:
        self._move = None
        await self._session.interrupt(f"STOP {self._name}")

    async def _halt_in_turn(self) -> None:
        await self._session.ask(f"STOP {self._name}")

    async def _motion(self) -> Motion:
        status = await self._session.status()
        drive = self._drive(status)
        swinging = self._kind is MAST_KIND and status.polarizer == "swing"
        return Motion(drive.motion in ("move", "home") or swinging, drive.position / self._units)

    async def _before_homing(self, guard: Guard) -> None:
        """A table has nothing to prepare."""

    async def _until(self, done: Callable[[Status], bool], most_s: float, guard: Guard) -> Status:
        deadline_s = asyncio.get_running_loop().time() + most_s + on_loop_clock(1.0)
        while True:
            status = await self._session.status()
            guard()
            self._check_sound(status)
            if done(status):
                return status
            if status.time_s > deadline_s:
                await self._halt()
                raise DeviceError(
                    f"{self._label}: it was still at work after {most_s:.0f} s. Inspect the drive."
                )
            await asyncio.sleep(_POLL_S)

    def _drive(self, status: Status) -> Drive:
        if self._name not in status.drives:
            raise DeviceError(f"{self._label}: its pico.json no longer has a {self._name}. Add it.")
        return status.drives[self._name]

    def _check_sound(self, status: Status) -> None:
        if fault := status.fault:
            why = _FAULTS.get(fault.rpartition("-")[2], "see its protocol")
            raise DeviceError(
                f"{self._label}: the Pico stopped with the fault {fault} ({why}), so positions are "
                "in doubt. Put that right; the next run homes what has lost its place."
            )

    def _believed(self, status: Status) -> Drive:
        self._check_sound(status)
        drive = self._drive(status)
        if not drive.referenced:
            raise DeviceError(
                f"{self._label}: it has no position, as the Pico has been reset or the axis was "
                "never homed. Check the Pico's supply; the next run homes it."
            )
        return drive


class PicoTable(_PicoAxis):
    _kind, _name, _units = TABLE_KIND, "table", 1000


class PicoMast(_PicoAxis):
    """Where pico.json has no polariser, the operator turns the antenna."""

    _kind, _name, _units = MAST_KIND, "mast", 1_000_000

    def __init__(self, wiring: Wiring, settings: Settings) -> None:
        super().__init__(wiring, settings)
        self._hands = Hands(wiring)
        # The last POL, until the antenna is seen at that end or is stopped.
        self._swing: str | None = None

    async def _introduce(self) -> Identity:
        self._hands.polarization = self._swing = None
        return await super()._introduce()

    async def reference(self) -> None:
        guard = self._unless_stopped()
        await super().reference()
        if await self.polarization() is None:
            await self._before_homing(guard)

    async def _before_homing(self, guard: Guard) -> None:
        """Lay the antenna flat: upright, it could strike the ground on its way to the switch."""
        if not self._session.has_polarizer:
            guard()
            await self._hands.polarize("horizontal")
            return
        self._swing = None
        await self._session.start("POL H", guard)
        status = await self._until(lambda s: s.polarizer != "swing", _SWING_S, guard)
        if status.polarizer != "H":
            raise LinkError(f"{self._label}: the antenna's swing was cut short. Check the cable.")

    async def _halt(self) -> None:
        self._swing = None
        self._hands.withdraw()
        await super()._halt()

    async def polarize(self, polarization: Polarization) -> None:
        guard = self._unless_stopped()
        self._believed(await self._session.status())
        guard()
        if self._session.has_polarizer:
            self._swing = polarization[0].upper()
            await self._session.start(f"POL {self._swing}", guard)
        else:
            await self._hands.polarize(polarization)

    async def polarization(self) -> Polarization | None:
        guard = self._unless_stopped()
        status = await self._session.status()
        self._believed(status)
        if not self._session.has_polarizer:
            return self._hands.polarization
        if status.polarizer == self._swing:
            self._swing = None
        elif self._swing and status.polarizer != "swing":
            # A silent link has cut it short.
            await self._session.start(f"POL {self._swing}", guard)
            return None
        return _ENDS.get(status.polarizer)


class PicoEstop:
    def __init__(self, wiring: Wiring, _settings: Settings) -> None:
        self._session = session_for(wiring)

    async def connect(self) -> Identity:
        return await self._session.open(self)

    async def close(self) -> None:
        await self._session.close(self)

    async def closed(self) -> bool:
        return not (await self._session.status()).estop


TURNTABLE = Driver(Settings, PicoTable)
MAST = Driver(Settings, PicoMast)
INTERLOCK = Driver(Settings, PicoEstop)
