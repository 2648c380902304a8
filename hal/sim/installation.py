"""An EUT where it is installed, seen from a tripod that is carried around it."""

import math
from dataclasses import dataclass
from typing import Literal

from hal.sim.emitters import Emitter
from hal.sim.fields import Pattern, Pose, uniform
from hal.sim.site import SimulatedSite

# The share of the field's power along each of a loop's axes.
_AXIS_SHARES = {"x": 0.5, "y": 0.3, "z": 0.2}
# A lobe is half its width off where it has lost this much.
_HALF_POWER_DB = 3.0
_CROSS_DB, _BACK_DB, _DB_PER_M = 5.0, 8.0, 1.0


@dataclass
class Spot:
    """Where the tripod stands, and how it is set."""

    bearing_deg: float = 0.0
    distance_m: float = 10.0
    height_m: float = 1.0
    view: str = "horizontal"


@dataclass(frozen=True)
class Leak:
    """`level_db` is the whole field at `distance_m`, at its best bearing, height and view."""

    frequency_hz: float
    level_db: float
    distance_m: float
    bearing_deg: float
    db_per_decade: float = 20.0
    height_m: float = 2.0
    view: str = "vertical"
    # Between its half-power bearings. Without one, the level falls slowly towards the back.
    lobe_width_deg: float | None = None
    back_db: float = _BACK_DB
    # How fast the level falls above and below `height_m`.
    db_per_m: float = _DB_PER_M

    def _turn_loss_db(self, bearing_deg: float) -> float:
        turn_deg = (bearing_deg - self.bearing_deg + 180) % 360 - 180
        if self.lobe_width_deg is None:
            return self.back_db * (1 - math.cos(math.radians(turn_deg))) / 2
        return min(self.back_db, _HALF_POWER_DB * (2 * turn_deg / self.lobe_width_deg) ** 2)

    def emitter(self, spot: Spot) -> Emitter:
        def level_db(_: Pose) -> float:
            loss_db = self.db_per_decade * math.log10(spot.distance_m / self.distance_m)
            loss_db += self._turn_loss_db(spot.bearing_deg)
            if share := _loop_share(spot.view):
                return self.level_db - loss_db + 10 * math.log10(share)
            loss_db += self.db_per_m * abs(spot.height_m - self.height_m)
            return self.level_db - loss_db - (0.0 if spot.view == self.view else _CROSS_DB)

        at_1_m_db = self.level_db + self.db_per_decade * math.log10(self.distance_m)
        return Emitter(self.frequency_hz, Pattern(level_db, at_1_m_db))


def _loop_share(view: str) -> float | None:
    """Of the field's power. An upright loop may be turned by an angle, such as "45°"."""
    if not view.endswith("°"):
        return _AXIS_SHARES.get(view)
    turn = math.radians(float(view.removesuffix("°")))
    x, y = math.sqrt(_AXIS_SHARES["x"]), math.sqrt(_AXIS_SHARES["y"])
    return max((x * math.cos(turn) + y * math.sin(turn)) ** 2, 1e-3)


def broadcast(frequency_hz: float, level_db: float, span_hz: float = 0.0) -> Emitter:
    """An ambient that is the same at every point: a carrier, or a channel `span_hz` wide."""
    kind: Literal["line", "noise"] = "noise" if span_hz else "line"
    return Emitter(frequency_hz, uniform(level_db), kind, span_hz, ambient=True)


class Installation(SimulatedSite):
    def working(self, now_s: float) -> bool:
        """What a person who looks at the EUT would say."""
        return self.eut_on and now_s < self._eut_dies_s
