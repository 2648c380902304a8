"""An antenna that a person carries and sets, in the place of a site's motors."""

from dataclasses import replace

import numpy as np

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
SETTING_S, WALKING_S = 20.0, 120.0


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

    async def carry(self, point: Point) -> None:
        await self._gate()
        origin = "wall" if point.from_wall else "EUT"
        # 7.5.3.1.
        clear = ", over 2 m from any metal or cable" * (point.sensor == "antenna")
        text = (
            f"Take the {point.sensor} to {point.name}: {point.distance_m:g} m from the {origin}, "
            f"at a bearing of {point.bearing_deg:g}°{clear}. {point.notes}"
        )
        facts = {key: value for key, value in point if value is not None and key != "from_wall"}
        prompt = Prompt("point", text.strip(), ("done", "later"), facts)
        if await self._operator.ask(prompt) == "later":
            raise BreakOff(f"The operator broke off before point {point.name}.")
        self._pose = Pose(point.bearing_deg)

    async def travel(
        self, target: Pose, speed_deg_s: float | None = None, speed_m_s: float | None = None
    ) -> Pose:
        height_m, view = target.height_m, target.polarization
        if height_m is None or view is None or not self.time_between_s(self._pose, target):
            return self._pose
        text = f"Set the antenna {view}, at a height of {height_m:g} m, aimed at the EUT."
        if view in AXES:
            text = f"Set the loop {AXES[view]}, with its lowest point at {height_m:g} m."
        facts: dict[str, str | float] = {"height_m": height_m, "view": view}
        await self._operator.ask(Prompt("tripod", text, facts=facts))
        self._pose = replace(target, azimuth_deg=self._pose.azimuth_deg)
        self._log()
        return self._pose
