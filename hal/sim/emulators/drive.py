"""One axis as an EMC controller sees it: a counter, a speed, a target and a late busy flag."""

import asyncio
import math
import re

from hal.sim.axis import SimAxis

NUMBER = re.compile(r"[+-]?\d{1,6}(?:\.\d+)?", re.A)
_POSITION_QUERY = re.compile(r"[CR]P\b")
_BUSY_RISES_S = 0.1


def cut_power(axis: SimAxis, now_s: float) -> None:
    """Halt, without that counting as a stop command."""
    jammed = axis.jammed
    axis.jam(now_s)
    axis.jammed = jammed


class Drive:
    """Positions are in degrees or centimetres; `per_site_unit` converts."""

    def __init__(self, axis: SimAxis, is_mast: bool) -> None:
        self.axis, self.is_mast = axis, is_mast
        self.per_site_unit = 100.0 if is_mast else 1.0
        self.low, self.high = axis.low * self.per_site_unit, axis.high * self.per_site_unit
        self.limits = dict(
            zip(("LL", "UL") if is_mast else ("CL", "WL"), (self.low, self.high), strict=True)
        )
        self.runs = dict(
            zip(("DN", "UP") if is_mast else ("CC", "CW"), (self.low, self.high), strict=True)
        )
        self.speed_share, self.preset = 1.0, 8
        self.target = self.low
        self._miscount = 0.0
        self._busy_from_s = -math.inf

    def position(self, now_s: float) -> float:
        return self.axis.reported(now_s) * self.per_site_unit + self._miscount

    async def delay(self, query: str) -> None:
        """Hold back the reply to a query for the position."""
        if self.axis.quirks.reply_s and _POSITION_QUERY.search(query):
            await asyncio.sleep(self.axis.quirks.reply_s)

    def select(self, preset: int) -> None:
        """Eight even steps, unless the drive has fewer speeds: the last then fills the rest."""
        speeds = self.axis.quirks.speeds[:preset]
        self.preset = preset
        self.speed_share = speeds[-1] / self.axis.top_speed if speeds else preset / 8

    def busy(self, now_s: float) -> bool:
        return now_s >= self._busy_from_s and self.axis.driven(now_s)

    def go(self, target: float, now_s: float) -> None:
        axis = self.axis
        if not axis.moving(now_s):
            self._busy_from_s = now_s + _BUSY_RISES_S
        self.target = target
        true = min(max((target - self._miscount) / self.per_site_unit, axis.low), axis.high)
        axis.seek(true, now_s, axis.top_speed * self.speed_share)

    def reboot(self, now_s: float) -> None:
        """The worst case: the counter starts again from the lower limit."""
        cut_power(self.axis, now_s)
        self._miscount += self.low - self.position(now_s)
        self.speed_share, self.preset, self.target = 1.0, 8, self.low
