"""One axis in a run: where it has been, what its drive is like, and bringing it to a target."""

import math
from array import array
from collections import deque
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from controller.methods.equipment.retry import Retry
from controller.methods.equipment.supervision import LATE_START_S, STALL_S, Move
from controller.methods.equipment.tasks import now_s
from hal.devices import Axis, AxisState, DeviceError, Floats, Geared, Travel

# Positions that follow a command this soon can't be old enough to misplace a reading.
PROMPT_S = 0.09
# A drive is judged by this many of its latest starts, and known after the first few.
KEPT_STARTS, FEW_STARTS = 15, 3
# No controller is taken to keep a position for longer before it renews it.
LONGEST_SETTLE_S = 1.0
MOST_CORRECTIONS = 3


@dataclass
class _Goal:
    target: float
    speed_per_s: float
    lowest: float
    # The direction of the last approach, which a correction keeps because of backlash.
    way: float
    corrections: int = 0
    backing_off: bool = False


class TrackedAxis:
    """Keeps every position read back, so that a reading can be placed by its time."""

    def __init__(self, name: str, unit: str, device: Axis, retry: Retry) -> None:
        self.name, self.unit, self.device, self._retry = name, unit, device, retry
        # How old a position is when it is read back. None until that has been measured.
        self.lag_s: float | None = None
        # The frequencies of the lines on which it could not be measured.
        self.lag_tried_hz: list[float] = []
        self._times_s, self._positions = array("d"), array("d")
        self._under_way: tuple[_Goal, Move] | None = None
        self._delays_s: deque[float] = deque(maxlen=KEPT_STARTS)
        # How far it has coasted, by the speed that it had reached.
        self._coasts: dict[int, float] = {}
        self._worst_miss = 0.0

    @property
    def travel(self) -> Travel:
        return self.device.travel

    @property
    def position(self) -> float | None:
        return self._positions[-1] if self._positions else None

    @property
    def moving(self) -> bool:
        return self._under_way is not None

    @property
    def delay_s(self) -> float:
        """How late its positions follow a command: a late start and old replies look alike."""
        delay_s = median(self._delays_s or [0.0])
        return delay_s if delay_s > PROMPT_S else 0.0

    def speed_given(self, speed_per_s: float) -> float:
        """What the drive makes of this speed, as far as the site file tells."""
        speed_per_s = min(speed_per_s, self.travel.speed_per_s)
        device = self.device
        return device.speed_given(speed_per_s) if isinstance(device, Geared) else speed_per_s

    def position_at(self, time_s: Floats) -> Floats:
        return self.reported_at(time_s + (self.lag_s or 0.0))

    def reported_at(self, time_s: Floats) -> Floats:
        return np.asarray(np.interp(time_s, np.array(self._times_s), np.array(self._positions)))

    @property
    def notes(self) -> list[str]:
        if step := self.device.least_step:
            return [f"The {self.name} was moved by hand, in steps of {step:g}{self.unit}."]
        return []

    @property
    def drive_notes(self) -> list[str]:
        """What the run has found out about the drive."""
        name, unit, notes = self.name, self.unit, []
        if self._worst_miss:
            notes.append(
                f"The {name} came to rest up to {self._worst_miss:.2g}{unit} from its target. "
                "The positions given are those read back."
            )
        if self.lag_s and abs(self.lag_s) > PROMPT_S:
            notes.append(
                f"The {name}'s positions lagged by {self.lag_s:.2f} s, which was allowed for."
            )
        return notes

    async def reference(self) -> None:
        if not self._positions:
            await self._retry(self.device.reference)

    async def read(self) -> AxisState:
        asked_s = now_s()
        state = await self._retry(self.device.state)
        if self._under_way:
            move = self._under_way[1]
            move.excused_s += state.time_s - asked_s
            # A position that was not renewed says nothing of where a moving axis is now.
            if state.moving and move.delay_s is not None and state.position == self.position:
                return state
        self._times_s.append(state.time_s)
        self._positions.append(state.position)
        return state

    async def start(
        self, target: float, speed_per_s: float | None, lowest: float = -math.inf
    ) -> None:
        """A correction keeps above `lowest`."""
        state, travel = await self.read(), self.travel
        gap = target - state.position
        if abs(gap) <= travel.tolerance / 2 and not state.moving:
            return
        speed = min(speed_per_s or math.inf, travel.speed_per_s)
        await self._approach(
            _Goal(target, speed, max(lowest, travel.low), math.copysign(1.0, gap)), state
        )

    async def poll(self) -> None:
        if self._under_way is None:
            return
        goal, move = self._under_way
        state = await self.read()
        move.follow(state)
        if move.ended:
            await self._end(goal, move, state)
        elif fault := move.fault(self.device.reports_in_motion):
            raise DeviceError(
                f"The {self.name} {fault} at {state.position:g}{self.unit} on its way to "
                f"{move.aim:g}{self.unit}. Look for a snagged cable or a limit switch, and check "
                "its speed in the site file."
            )

    async def _end(self, goal: _Goal, move: Move, state: AxisState) -> None:
        """Learn from the move, and correct it if it has missed the goal."""
        tolerance, overshoot = self.travel.tolerance, move.overshoot(state)
        if move.delay_s is not None and self.device.reports_in_motion:
            # A slow reply may have been taken at any time during its exchange.
            self._delays_s.append(max(move.delay_s, now_s() - state.time_s))
            if overshoot > tolerance / 2 or self._coasts:
                self._coasts[self._speed_class(move.length, move.speed_per_s)] = max(overshoot, 0)
        miss = abs(state.position - goal.target)
        if goal.backing_off:
            await self._approach(goal, state)
        elif miss > tolerance and goal.corrections < MOST_CORRECTIONS:
            goal.corrections += 1
            await self._approach(goal, state)
        else:
            self._under_way = None
            self._worst_miss = max(self._worst_miss, miss if miss > tolerance else 0.0)

    async def _approach(self, goal: _Goal, state: AxisState) -> None:
        """Aim short by the coast. From too near for that, or after a miss, back off first."""
        travel = self.travel
        gap = goal.way * (goal.target - state.position)
        coast = self._coast(abs(gap), goal.speed_per_s)
        direct = gap >= coast + travel.tolerance / 2 and not goal.corrections
        if direct or goal.backing_off or not self._coasts:
            goal.backing_off = False
            aim = goal.target - goal.way * min(coast, max(gap, 0.0) * 0.9)
        else:
            run_up = 2 * (max(self._coasts.values()) + travel.tolerance)
            if not goal.lowest + run_up / 2 <= goal.target - goal.way * run_up <= travel.high:
                goal.way = 1.0 if goal.target > (goal.lowest + travel.high) / 2 else -1.0
            goal.backing_off, aim = True, goal.target - goal.way * run_up
        if self._coasts:
            aim = min(max(aim, travel.low), travel.high)
        await self._retry(lambda: self.device.seek(aim, goal.speed_per_s))
        known_prompt = len(self._delays_s) >= FEW_STARTS and max(self._delays_s) < STALL_S / 5
        move = Move(
            travel,
            replace(state, time_s=now_s()),
            aim,
            self.speed_given(goal.speed_per_s),
            start_s=STALL_S if known_prompt else LATE_START_S,
            settle_s=min(2 * self.delay_s, LONGEST_SETTLE_S),
        )
        self._under_way = goal, move

    def _coast(self, distance: float, speed_per_s: float) -> float:
        """As it was after the move that came nearest to this one's speed."""
        if not (self._coasts and distance):
            return 0.0
        own = self._speed_class(distance, self.speed_given(speed_per_s))
        return self._coasts[min(self._coasts, key=lambda other: abs(other - own))]

    def _speed_class(self, distance: float, speed_per_s: float) -> int:
        """In half octaves."""
        reached = min(speed_per_s, math.sqrt(self.travel.acceleration_per_s2 * distance))
        return round(2 * math.log2(max(reached, 1e-6)))
