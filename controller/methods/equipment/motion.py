"""Moving the table and the mast together, and knowing where they were."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.retry import Retry
from controller.methods.equipment.supervision import most_overshoot, travel_time_s
from controller.methods.equipment.tasks import now_s, together
from hal.devices import DeviceError, Floats, Mast, Polarization, Quietable, Turntable

PathRow = tuple[float, float | None, float | None, str | None]
# The view of a loop that lies flat, and so picks up the vertical magnetic field.
FLAT = "flat"


@dataclass(frozen=True)
class Pose:
    """As a target, None leaves that axis where it is."""

    azimuth_deg: float | None = None
    height_m: float | None = None
    polarization: str | None = None


@dataclass(frozen=True)
class Pace:
    poll_s: float
    # The swing and the sway after it: few masts report the end of either.
    polarization_s: float
    polarize_while_moving: bool
    quiet_finals: bool = False


@dataclass(frozen=True)
class Stand:
    """What moves while one input is in use."""

    table: TrackedAxis | None = None
    mast: TrackedAxis | None = None
    # Puts a loop into a view.
    orient: Callable[[str], Awaitable[None]] | None = None

    @property
    def axes(self) -> list[TrackedAxis]:
        return [axis for axis in (self.table, self.mast) if axis]


def loop_view(angle_deg: float) -> str:
    """An upright loop's orientation stands where an antenna's polarisation does."""
    return f"{angle_deg:g}°"


def view_deg(view: str) -> float:
    return float(view.removesuffix("°"))


class Motion:
    """`gate` is awaited before each move, with everything at rest: a pause waits there."""

    def __init__(
        self,
        table: Turntable | None,
        mast: Mast | None,
        walker: Turntable,
        rotators: Mapping[str, Turntable],
        pace: Pace,
        gate: Callable[[], Awaitable[None]],
    ) -> None:
        self._gate, self.retry = gate, Retry()
        self.table = TrackedAxis("turntable", "°", table, self.retry) if table else None
        self.mast = TrackedAxis("mast", " m", mast, self.retry) if mast else None
        self.walker = TrackedAxis("antenna's stand", "°", walker, self.retry)
        self.rotators = {
            name: TrackedAxis(f"{name} rotator", "°", rotator, self.retry)
            for name, rotator in rotators.items()
        }
        self.stand, self.pace = Stand(), pace
        self.path: list[PathRow] = []
        # Below this, a vertical antenna would come too near the ground plane.
        self.lowest_vertical_m = 0.0
        # Told the estimated time of each move that a person has made.
        self.credit: Callable[[float], None] = lambda _: None
        self._polarizer, self._swinging = mast, False
        self._polarization: str | None = None

    @property
    def pose(self) -> Pose:
        """As last read back."""
        table, mast = self.stand.table, self.stand.mast
        return Pose(
            table.position if table else None, mast.position if mast else None, self._polarization
        )

    @property
    def moving(self) -> bool:
        axes = (*self.stand.axes, *self.rotators.values())
        return self._swinging or any(axis.moving for axis in axes)

    @property
    def notes(self) -> list[str]:
        axes = (self.table, self.mast, *self.rotators.values())
        return [*self.retry.notes, *(note for axis in axes if axis for note in axis.drive_notes)]

    @property
    def lowest_m(self) -> float:
        """How low the antenna may go in its present polarisation."""
        return self.lowest_vertical_m if self._polarization == "vertical" else 0.0

    def poses_at(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Azimuths and heights between the positions read back; NaN where there is no axis."""
        nowhere, table, mast = np.full(np.shape(time_s), np.nan), self.stand.table, self.stand.mast
        return (
            table.position_at(time_s) if table else nowhere,
            mast.position_at(time_s) if mast else nowhere,
        )

    async def use(self, stand: Stand) -> None:
        """An axis is referenced when a run first needs it."""
        await self._gate()
        self.stand, self._polarization = stand, None
        for axis in stand.axes:
            await axis.reference()
        await self.locate()

    async def locate(self) -> Pose:
        for axis in self.stand.axes:
            await axis.read()
        if self._polarizer and self.stand.mast:
            self._polarization = await self.retry(self._polarizer.polarization)
        self._log()
        return self.pose

    async def quiet(self) -> tuple[str, ...]:
        """Where the site asks for it, switch the drives off until they next move. Names them."""
        off = []
        for axis in (self.table, self.mast, *self.rotators.values()):
            if self.pace.quiet_finals and axis and isinstance(axis.device, Quietable):
                off += [axis.name] if await self.retry(axis.device.quiet) else []
        return tuple(off)

    async def rotate(self, rotator: TrackedAxis, angle_deg: float) -> None:
        await rotator.reference()
        await rotator.start(angle_deg, None)
        while rotator.moving:
            await asyncio.sleep(self.pace.poll_s)
            await rotator.poll()

    async def go(self, target: Pose) -> Pose:
        """Return once everything is at rest, with the pose that was read back."""
        await self._gate()
        return await self.travel(target)

    async def travel(
        self, target: Pose, speed_deg_s: float | None = None, speed_m_s: float | None = None
    ) -> Pose:
        """Like `go`, for a move that must start now, as readings are being taken along it."""
        wanted = target.polarization or self._polarization
        if wanted == "vertical" and self.stand.mast:
            height_m = self.stand.mast.position if target.height_m is None else target.height_m
            if height_m is not None and height_m < self.lowest_vertical_m:
                target = replace(target, height_m=self.lowest_vertical_m)
        if wanted is None or wanted == self._polarization:
            await self._move(target, speed_deg_s, speed_m_s)
        elif self._may_swing_on_the_way(target):
            await together(self._swing(wanted), self._move(target, speed_deg_s, speed_m_s))
        elif wanted == "vertical":
            await self._move(target, speed_deg_s, speed_m_s)
            await self._swing(wanted)
        else:
            await self._swing(wanted)
            await self._move(target, speed_deg_s, speed_m_s)
        return self.pose

    def nearest_alike(self, pose: Pose) -> Pose:
        """Both ends of a full turn face the same way."""
        table, azimuth_deg = self.stand.table, pose.azimuth_deg
        if table is None or table.position is None or azimuth_deg is None:
            return pose
        low, high = table.travel.low, table.travel.high
        alike_deg = [
            azimuth_deg + turn for turn in (-360, 360) if low <= azimuth_deg + turn <= high
        ]
        now_deg = table.position
        return replace(
            pose, azimuth_deg=min([azimuth_deg, *alike_deg], key=lambda a: abs(a - now_deg))
        )

    def time_between_s(self, start: Pose, end: Pose) -> float:
        moves_s = [
            travel_time_s(axis.travel, b - a)
            for axis, a, b in (
                (self.table, start.azimuth_deg, end.azimuth_deg),
                (self.mast, start.height_m, end.height_m),
            )
            if axis and a is not None and b is not None
        ]
        move_s = max(moves_s, default=0.0) + 1.5 * self.pace.poll_s
        if end.polarization in (None, start.polarization):
            return move_s
        swing_s = self.pace.polarization_s
        return max(move_s, swing_s) if self.pace.polarize_while_moving else move_s + swing_s

    def _may_swing_on_the_way(self, target: Pose) -> bool:
        heights_m = [h_m for h_m in (self.pose.height_m, target.height_m) if h_m is not None]
        return (
            self.pace.polarize_while_moving
            and not self.stand.orient
            and all(h_m >= self.lowest_vertical_m for h_m in heights_m)
        )

    async def _move(self, to: Pose, speed_deg_s: float | None, speed_m_s: float | None) -> None:
        lowest_m = self.lowest_vertical_m if to.polarization == "vertical" else self.lowest_m
        for axis, target, speed_per_s, lowest in (
            (self.stand.table, to.azimuth_deg, speed_deg_s, -math.inf),
            (self.stand.mast, to.height_m, speed_m_s, lowest_m),
        ):
            if axis and target is not None:
                distance = target - (axis.position or 0.0)
                await axis.start(_within(axis, target), speed_per_s, lowest)
                if axis.device.least_step and axis.moving:
                    self.credit(travel_time_s(axis.travel, distance))
        self._log()
        while any(axis.moving for axis in self.stand.axes):
            await asyncio.sleep(self.pace.poll_s)
            for axis in self.stand.axes:
                await axis.poll()
            self._log()

    async def _swing(self, view: str) -> None:
        if self.stand.orient:
            self._polarization = None
            await self.stand.orient(view)
            self._polarization = view
        if self._polarizer is None or self.stand.mast is None:
            return
        polarization: Polarization = "vertical" if view == "vertical" else "horizontal"
        await self.retry(partial(self._polarizer.polarize, polarization))
        self._swinging = True
        for _ in range(3):
            await asyncio.sleep(self.pace.polarization_s)
            self._polarization = await self.retry(self._polarizer.polarization)
            if self._polarization is not None:
                break
        self._swinging = False
        if not self.moving:
            self._log()
        if self._polarization != polarization:
            raise DeviceError(
                f"The mast was told to turn {polarization}, but reports "
                f"{self._polarization or 'that it is still swinging'}. Check its air supply or "
                "actuator, and polarization_time in the site file."
            )

    def _log(self) -> None:
        pose = self.pose
        self.path.append((now_s(), pose.azimuth_deg, pose.height_m, pose.polarization))


def _within(axis: TrackedAxis, target: float) -> float:
    """A position that was read back may lie just outside the travel; aim for the end then."""
    travel = axis.travel
    nearest = min(max(target, travel.low), travel.high)
    return nearest if abs(nearest - target) <= most_overshoot(travel) else target
