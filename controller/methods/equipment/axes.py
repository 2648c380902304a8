"""One axis under supervision: where it has been, and whether a move is going as it should."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from controller.methods.equipment.retry import Retry
from controller.methods.equipment.tasks import now_s
from hal.devices import Axis, AxisState, DeviceError, Floats, Travel

# Long enough for a busy flag that rises late and for a soft start.
STALL_S = 2.5
# A drive may settle on a speed this much below the one asked for.
DEADLINE_FACTOR, DEADLINE_SLACK_S = 2.0, 5.0


def travel_time_s(travel: Travel, distance: float, speed_per_s: float | None = None) -> float:
    speed, acceleration = speed_per_s or travel.speed_per_s, travel.acceleration_per_s2
    distance = abs(distance)
    if distance < speed**2 / acceleration:
        return 2 * math.sqrt(distance / acceleration)
    return distance / speed + speed / acceleration


@dataclass
class _Move:
    target: float
    deadline_s: float
    # What counts as getting nearer.
    headway: float
    nearest: float
    nearest_at_s: float


class TrackedAxis:
    """Keeps every position read back, so that a reading can be placed by its time."""

    def __init__(self, name: str, unit: str, device: Axis, retry: Retry) -> None:
        self.name, self.unit, self.device, self._retry = name, unit, device, retry
        self._times_s, self._positions = array("d"), array("d")
        self._move: _Move | None = None

    @property
    def travel(self) -> Travel:
        return self.device.travel

    @property
    def position(self) -> float | None:
        return self._positions[-1] if self._positions else None

    @property
    def moving(self) -> bool:
        return self._move is not None

    def position_at(self, time_s: Floats) -> Floats:
        return np.asarray(np.interp(time_s, np.array(self._times_s), np.array(self._positions)))

    @property
    def notes(self) -> list[str]:
        if step := self.device.least_step:
            return [f"The {self.name} was moved by hand, in steps of {step:g}{self.unit}."]
        return []

    async def reference(self) -> None:
        if not self._positions:
            await self._retry(self.device.reference)

    async def read(self) -> AxisState:
        asked_s = now_s()
        state = await self._retry(self.device.state)
        if self._move:
            # Time lost on the link is not the drive's.
            self._move.deadline_s += state.time_s - asked_s
        self._times_s.append(state.time_s)
        self._positions.append(state.position)
        return state

    async def start(self, target: float, speed_per_s: float | None) -> None:
        state = await self.read()
        distance = abs(target - state.position)
        if distance <= self.travel.tolerance / 2 and not state.moving:
            return
        speed = min(speed_per_s or math.inf, self.travel.speed_per_s)
        await self._retry(lambda: self.device.seek(target, speed))
        allowed_s = DEADLINE_FACTOR * travel_time_s(self.travel, distance, speed) + DEADLINE_SLACK_S
        headway = min(self.travel.tolerance, speed * STALL_S / 10)
        self._move = _Move(target, now_s() + allowed_s, headway, distance, now_s())

    async def poll(self) -> None:
        """Arrived means idle, within tolerance, and not creeping since the last look."""
        move, before = self._move, self._positions[-1]
        if move is None:
            return
        state = await self.read()
        distance, tolerance = abs(move.target - state.position), self.travel.tolerance
        if not state.moving and distance <= tolerance:
            if abs(state.position - before) <= tolerance / 4:
                self._move = None
                return
            move.nearest_at_s = state.time_s
        if distance <= move.nearest - move.headway:
            move.nearest, move.nearest_at_s = distance, state.time_s
        blind = state.moving and not self.device.reports_in_motion
        if not blind and state.time_s - move.nearest_at_s > STALL_S:
            raise self._fault("has stalled", state, move)
        # A person who moves one axis may have kept the other's poll waiting.
        if state.time_s > move.deadline_s and (state.moving or distance > tolerance):
            raise self._fault("is overdue", state, move)

    def _fault(self, what: str, state: AxisState, move: _Move) -> DeviceError:
        return DeviceError(
            f"The {self.name} {what} at {state.position:g}{self.unit} on its way to "
            f"{move.target:g}{self.unit}. Look for a snagged cable or a limit switch, and check "
            "its speed in the site file."
        )
