"""An antenna that a person carries and sets, in the place of a site's motors."""

from dataclasses import replace

import numpy as np

from controller.cispr.in_situ import boundary_distance_m
from controller.cispr.units import parse_length_m
from controller.errors import InputError
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import BreakOff
from controller.methods.equipment.motion import Motion, Pose, Stand
from controller.methods.in_situ.layout import Point
from hal.devices import Floats, Prompt

LOOP_HEIGHT_M = 1.0
AXES = {
    "x": "upright, facing the EUT",
    "y": "upright, edge on to the EUT",
    "z": "level",
}
# For a loop that cannot be laid level (7.5.2.1). Half a step off, it reads cos 22.5° of the field.
TURNS = {f"{deg}°": f"upright, turned {deg}° from facing the EUT" for deg in (0, 45, 90, 135)}
TURN_LOSS_DB = 0.69
SETTING_S, WALKING_S, NEXT_STOP_S = 20.0, 120.0, 30.0
ATTEMPTS, FARTHEST_M = 3, 10_000.0


class Tripod(Motion):
    """A pose's azimuth is the point's bearing, and a loop's axis stands for its polarisation."""

    def __init__(self, bench: Bench) -> None:
        site = bench.motion

        async def gate() -> None:
            await site.go(Pose())

        super().__init__(None, None, site.walker.device, {}, site.pace, gate)
        self.retry, self.path = site.retry, site.path
        self._operator, self._pose = bench.operator, Pose()

    @property
    def pose(self) -> Pose:
        return self._pose

    def poses_at(self, time_s: Floats) -> tuple[Floats, Floats]:
        return np.full(np.shape(time_s), np.nan), np.full(np.shape(time_s), self._pose.height_m)

    def time_between_s(self, start: Pose, end: Pose) -> float:
        same = (start.height_m, start.polarization) == (end.height_m, end.polarization)
        return 0.0 if same else SETTING_S

    async def use(self, stand: Stand) -> None:
        self._pose = Pose(self._pose.azimuth_deg)

    async def carry(self, point: Point, topic: str = "point", may_skip: bool = False) -> bool:
        """False if `may_skip`, and the operator cannot get there."""
        await self._gate()
        # 7.5.3.1.
        clear = ", over 2 m from any metal or cable" if point.sensor == "antenna" else ""
        text = (
            f"Take the {point.sensor} to {point.name}: {_distance(point)}, at a bearing of "
            f"{point.bearing_deg:g}°{clear}. {point.notes}"
        )
        facts = {key: value for key, value in point if value is not None and key != "from_wall"}
        choices = ("done", "unreachable", "later") if may_skip else ("done", "later")
        reached = await self._send(Prompt(topic, text.strip(), choices, facts), point.name)
        self.credit(WALKING_S)
        self._pose = Pose(point.bearing_deg)
        return reached

    async def stop_at(self, like: Point, bearing_deg: float, view: Pose) -> bool:
        """One prompt for a stop of the walk and its first view. False if it cannot be reached."""
        await self._gate()
        place = _distance(like)
        if like.boundary_m is not None:
            least_m = boundary_distance_m(0.0, like.sensor == "loop")
            place = f"at the property's boundary, but at least {least_m:g} m from the EUT"
        setting, facts = _setting(view)
        facts |= {"bearing_deg": bearing_deg, "distance_m": like.distance_m}
        text = f"Go to a bearing of {bearing_deg:g}°, {place}. {setting}"
        prompt = Prompt("bearing", text, ("done", "unreachable", "later"), facts)
        reached = await self._send(prompt, f"{bearing_deg:g}°")
        self.credit(NEXT_STOP_S + SETTING_S)
        self._pose = replace(view, azimuth_deg=bearing_deg) if reached else Pose()
        if reached:
            self._log()
        return reached

    async def ask_boundary_m(self, bearing_deg: float) -> float | None:
        """None if no answer is a length."""
        question = f"How far is the property's boundary from the EUT at {bearing_deg:g}°?"
        text = f"{question} Give it with its unit, such as 14 m."
        for _ in range(ATTEMPTS):
            prompt = Prompt("boundary", text, (), {"bearing_deg": bearing_deg})
            try:
                boundary_m = parse_length_m(await self._operator.ask(prompt))
            except (InputError, ValueError) as error:
                text = f"{error} {question}"
                continue
            if 0 <= boundary_m <= FARTHEST_M:
                return boundary_m
            text = f"Give a length from 0 m to {FARTHEST_M:g} m. {question}"
        return None

    async def _send(self, prompt: Prompt, place: str) -> bool:
        answer = await self._operator.ask(prompt)
        if answer == "later":
            raise BreakOff(f"The operator broke off before point {place}.")
        return answer != "unreachable"

    async def travel(
        self, target: Pose, speed_deg_s: float | None = None, speed_m_s: float | None = None
    ) -> Pose:
        height_m, view = target.height_m, target.polarization
        if height_m is None or view is None or not self.time_between_s(self._pose, target):
            return self._pose
        text, facts = _setting(target)
        await self._operator.ask(Prompt("tripod", text, facts=facts))
        self.credit(SETTING_S)
        self._pose = replace(target, azimuth_deg=self._pose.azimuth_deg)
        self._log()
        return self._pose


def _distance(point: Point) -> str:
    return f"{point.distance_m:g} m from the {'wall' if point.from_wall else 'EUT'}"


def _setting(pose: Pose) -> tuple[str, dict[str, str | float]]:
    """What to tell the operator, in words and as facts."""
    view, height_m = pose.polarization or "", pose.height_m or 0.0
    text = f"Set the antenna {view}, at a height of {height_m:g} m, aimed at the EUT."
    if attitude := (AXES | TURNS).get(view):
        text = f"Set the loop {attitude}, with its lowest point at {height_m:g} m."
    return text, {"height_m": height_m, "view": view}
