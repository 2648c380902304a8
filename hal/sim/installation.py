"""An EUT where it is installed, seen from a tripod that is carried around it."""

import math
from dataclasses import dataclass

from hal.sim.emitters import Emitter
from hal.sim.fields import Pattern, Pose
from hal.sim.site import SimulatedSite

# The share of the field's power along each of a loop's axes.
_AXIS_SHARES = {"x": 0.5, "y": 0.3, "z": 0.2}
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

    def emitter(self, spot: Spot) -> Emitter:
        def level_db(_: Pose) -> float:
            turn = math.radians(spot.bearing_deg - self.bearing_deg)
            loss_db = self.db_per_decade * math.log10(spot.distance_m / self.distance_m)
            loss_db += _BACK_DB * (1 - math.cos(turn)) / 2
            if spot.view in _AXIS_SHARES:
                return self.level_db - loss_db + 10 * math.log10(_AXIS_SHARES[spot.view])
            loss_db += _DB_PER_M * abs(spot.height_m - self.height_m)
            return self.level_db - loss_db - _CROSS_DB * (spot.view != self.view)

        at_1_m_db = self.level_db + self.db_per_decade * math.log10(self.distance_m)
        return Emitter(self.frequency_hz, Pattern(level_db, at_1_m_db))


class Installation(SimulatedSite):
    def working(self, now_s: float) -> bool:
        """What a person who looks at the EUT would say."""
        return self.eut_on and now_s < self._eut_dies_s
