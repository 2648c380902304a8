"""Sweeps that follow one another, held as one."""

from dataclasses import dataclass

import numpy as np

from hal.devices import Floats, Sweep


@dataclass(frozen=True)
class HeldSweep(Sweep):
    """`steady_dbuv` is the highest that two of its sweeps in a row saw, which no burst reaches."""

    steady_dbuv: Floats


def steady_dbuv(sweep: Sweep) -> Floats:
    return sweep.steady_dbuv if isinstance(sweep, HeldSweep) else sweep.level_dbuv


class MaxHold:
    """Each point's highest level, with the time at which it came."""

    def __init__(self) -> None:
        self._held: Sweep | None = None
        self._last_dbuv: Floats | None = None
        self._steady_dbuv: Floats | None = None

    def add(self, new: Sweep) -> None:
        held, last_dbuv, self._last_dbuv = self._held, self._last_dbuv, new.level_dbuv
        if held is None or last_dbuv is None:
            self._held = new
            return
        both_dbuv, before_dbuv = np.minimum(last_dbuv, new.level_dbuv), self._steady_dbuv
        self._steady_dbuv = both_dbuv if before_dbuv is None else np.maximum(before_dbuv, both_dbuv)
        higher = new.level_dbuv > held.level_dbuv
        level_dbuv = np.where(higher, new.level_dbuv, held.level_dbuv)
        time_s = np.where(higher, new.time_s, held.time_s)
        self._held = Sweep(new.frequency_hz, level_dbuv, time_s, held.overload or new.overload)

    def sweep(self, with_steady: bool) -> Sweep:
        if self._held is None:
            raise ValueError("no sweep was held")
        if not with_steady or self._steady_dbuv is None:
            return self._held
        return HeldSweep(**vars(self._held), steady_dbuv=self._steady_dbuv)
