"""What all positioner drivers share: refusing a bad move, and doubting a position."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from hal.devices import AxisState, DeviceError, Identity, LinkError, PositionError, Travel
from hal.links.timing import on_loop_clock
from hal.wiring import Wiring

Guard = Callable[[], None]
# The speed of preset 1, 2 and so on, in deg/s or m/s.
Presets = Annotated[list[Annotated[float, Field(gt=0)]], Field(max_length=8)]

_FORESIGHT_S = 1.5
# A drive may run this much faster than the site declares.
_SPEED_MARGIN = 1.5
# How long an axis may take to come to rest, beyond its declared braking time.
_BRAKING_SLACK_S = 15.0
# At least as long as a busy flag can take to rise.
_REST_POLL_S = 0.1
_MOST_STOP_TRIES = 3


class Motion(NamedTuple):
    """What shows whether an axis rests. `position` may be miscounted; only its changes matter."""

    moving: bool
    position: float


@dataclass(frozen=True)
class Kind:
    """`per_unit` turns the site's unit into that of the EMC controllers: degrees or centimetres."""

    role: str
    unit: str
    per_unit: float
    limit_registers: tuple[str, str]


TABLE_KIND = Kind("turntable", "deg", 1.0, ("CL", "WL"))
MAST_KIND = Kind("mast", "m", 100.0, ("LL", "UL"))


def check_move(label: str, kind: Kind, travel: Travel, target: float, speed_per_s: float) -> None:
    if not travel.low <= target <= travel.high:
        raise DeviceError(
            f"{label}: {target:g} {kind.unit} is outside its travel. "
            f"Stay within {travel.low:g} to {travel.high:g} {kind.unit}."
        )
    if not speed_per_s > 0:
        raise DeviceError(f"{label}: the speed must be above 0, not {speed_per_s:g}.")


def choose_preset(presets: list[float] | None, travel: Travel, speed_per_s: float) -> int:
    """The fastest that is not too fast, or else the slowest. By default, eight even steps."""
    speeds = presets or [travel.speed_per_s * n / 8 for n in range(1, 9)]
    allowed = min(speed_per_s, travel.speed_per_s) * (1 + 1e-9)
    return speeds.index(max((s for s in speeds if s <= allowed), default=min(speeds))) + 1


class Controller:
    """What the axes on one link have in common."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.stops = 0
        # Why positions are in doubt. A controller says so only once, and to whoever asks first.
        self.lost: str | None = None
        # The axes whose start it has barred. Any may be the first to be connected again.
        self.told_by: set[object] = set()


class LinkedAxis(ABC):
    reports_in_motion = True
    least_step = 0.0

    _kind: ClassVar[Kind]
    _stops_all: ClassVar[bool] = False
    _presets: list[float] | None = None

    def __init__(self, wiring: Wiring, address: object = None) -> None:
        self.travel = wiring.needed_travel()
        self._link = wiring.needed_link()
        place = self._link.name if address is None else f"{address} at {self._link.name}"
        self._label = f"{wiring.name} ({place})"
        self._controller: Controller = wiring.shared.setdefault(
            (Controller, self._link), Controller()
        )
        self._claim(wiring, address, wiring.name)
        self._stops = 0
        self._last: AxisState | None = None
        self._velocity = 0.0
        self._target: float | None = None
        self._losses = 0

    @abstractmethod
    async def _introduce(self) -> Identity:
        """Identify the device, set it up and check its limits."""

    @abstractmethod
    async def _look(self) -> AxisState:
        """One reading, not yet believed."""

    @abstractmethod
    async def _start(self, target: float, speed_per_s: float, guard: Guard) -> None: ...

    @abstractmethod
    async def _halt(self) -> None:
        """Interrupt the link with the stop. The device may never have been set up."""

    @abstractmethod
    async def _halt_in_turn(self) -> None:
        """Repeat the stop as an ordinary exchange, and check its acknowledgement."""

    @abstractmethod
    async def _motion(self) -> Motion:
        """Ask the device, even if its position is lost, and without clearing its error bits."""

    async def connect(self) -> Identity:
        """A lost position is forgiven once it has barred one start, so that someone has seen it."""
        controller = self._controller
        if self in controller.told_by:
            controller.lost, controller.told_by = None, set()
        self._last = self._target = None
        await self._link.open(self)
        try:
            identity = await self._introduce()
            self._check_not_lost()
        except PositionError:
            controller.told_by.add(self)
            raise
        return identity

    async def close(self) -> None:
        await self._link.close(self)

    async def reference(self) -> None:
        await self.state()

    def speed_given(self, speed_per_s: float) -> float:
        if presets := self._presets:
            return presets[choose_preset(presets, self.travel, speed_per_s) - 1]
        return speed_per_s

    async def seek(self, target: float, speed_per_s: float) -> None:
        check_move(self._label, self._kind, self.travel, target, speed_per_s)
        self._check_not_lost()
        self._target = target
        await self._start(target, min(speed_per_s, self.travel.speed_per_s), self._unless_stopped())

    async def stop(self) -> None:
        self._stops += 1
        self._controller.stops += 1
        async with self._link.held():
            for tries_left in reversed(range(_MOST_STOP_TRIES)):
                await self._halt()
                try:
                    if await self._comes_to_rest():
                        return
                    break
                except DeviceError:
                    # An old error report or a leftover reply can take an answer's place.
                    if not tries_left:
                        raise
        raise DeviceError(f"{self._label}: it does not come to rest. Cut its power.")

    async def state(self) -> AxisState:
        """No dialect has a checksum, so a position that comes as a surprise is read twice."""
        self._check_not_lost()
        now_s = asyncio.get_running_loop().time
        asked_s, before, state = now_s(), self._last, await self._look()
        if not self._foreseen(state):
            first, state = state, await self._look()
            if not self._agree(first, state, asked_s) and self._target is not None:
                # A controller that renews its position only now and then makes it jump.
                first, state = state, await self._look()
            if not self._agree(first, state, asked_s):
                raise self._garbled(
                    "two requests for its position", f"{first.position:g}, {state.position:g}"
                )
        if before and self._losses != self._link.losses and self._strayed(before, state):
            self._lose(f"it was at {before.position:g} and came back at {state.position:g}")
        self._check_not_lost()
        self._velocity = 0.0
        if before and state.moving and state.time_s > before.time_s:
            self._velocity = (state.position - before.position) / (state.time_s - before.time_s)
        self._last, self._losses = state, self._link.losses
        return state

    async def _comes_to_rest(self) -> bool:
        """Wait for two idle reports at one position, as a busy flag can rise late."""
        travel, now_s = self.travel, asyncio.get_running_loop().time
        braking_s = travel.speed_per_s / travel.acceleration_per_s2
        deadline_s = now_s() + braking_s + _BRAKING_SLACK_S + on_loop_clock(1.0)
        last = Motion(True, 0.0)
        while now_s() < deadline_s:
            if last.moving:
                await self._halt_in_turn()
            motion = await self._motion()
            if not (motion.moving or last.moving):
                if abs(motion.position - last.position) <= travel.tolerance / 4:
                    return True
                await self._halt_in_turn()
            last = motion
            await asyncio.sleep(_REST_POLL_S)
        return False

    async def _stop_if_moving(self) -> None:
        """For `_introduce`: a process that died may have left the axis under way."""
        if (await self._motion()).moving:
            await self.stop()

    def _claim(self, wiring: Wiring, address: object, name: str) -> None:
        if (owner := wiring.shared.setdefault((LinkedAxis, self._link, address), name)) != name:
            raise ValueError(
                f"{owner} and {name} are the same axis at {self._link.name}; "
                "give each its own address"
            )

    def _agree(self, first: AxisState, second: AxisState, asked_s: float) -> bool:
        reach_s = _SPEED_MARGIN * (second.time_s - first.time_s)
        if first.moving or second.moving:
            # A reading's time is the middle of its exchange, and a late reply shifts that.
            reach_s = max(reach_s, asyncio.get_running_loop().time() - asked_s)
        reach = self.travel.speed_per_s * reach_s
        return abs(second.position - first.position) <= reach + self.travel.tolerance / 2

    def _foreseen(self, state: AxisState) -> bool:
        last = self._last
        if last is None:
            return False
        if not state.moving:
            return state.position == last.position
        elapsed_s = state.time_s - last.time_s
        miss = abs(last.position + self._velocity * elapsed_s - state.position)
        return elapsed_s <= _FORESIGHT_S and miss <= self.travel.tolerance / 2

    def _strayed(self, before: AxisState, state: AxisState) -> bool:
        """A controller's one word of a restart can go down with the link."""
        travel = self.travel
        ends = (before.position, before.position if self._target is None else self._target)
        braking = travel.speed_per_s**2 / (2 * travel.acceleration_per_s2) if before.moving else 0
        slack = 2 * travel.tolerance + braking
        return not min(ends) - slack <= state.position <= max(ends) + slack

    def _lose(self, reason: str) -> None:
        self._controller.lost = self._controller.lost or reason

    def _check_not_lost(self) -> None:
        if reason := self._controller.lost:
            raise PositionError(
                f"{self._label}: its position is in doubt: {reason}. Compare the controller's "
                "display with where each axis stands, and correct it there before you try again."
            )

    def _unless_stopped(self) -> Guard:
        """A move that a stop has overtaken on the link must not start after it."""

        def count() -> int:
            return self._controller.stops if self._stops_all else self._stops

        stops = count()

        def guard() -> None:
            if count() != stops:
                raise DeviceError(f"{self._label}: it was stopped before the move began.")
            self._check_not_lost()

        return guard

    def _check_limits(self, low: float, high: float) -> None:
        travel, unit = self.travel, self._kind.unit
        if low > travel.low + 1e-9 or high < travel.high - 1e-9:
            raise DeviceError(
                f"{self._label}: the controller's limits, {low:g} to {high:g} {unit}, do not "
                f"cover the declared travel, {travel.low:g} to {travel.high:g} {unit}. "
                "Correct the site file or the controller."
            )

    def _refusal(self, command: str, answer: str) -> DeviceError:
        return DeviceError(
            f"{self._label}: it answered {command} with {answer[:80]!r}. "
            "Check the address, the driver's settings and the controller's display."
        )

    def _garbled(self, command: str, answer: str) -> LinkError:
        self._link.distrust()
        return LinkError(*self._refusal(command, answer).args)
