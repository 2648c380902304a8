"""A setting that changes in steps, with enough of its past for a sweep to look back on."""

import math
from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")

MOST_SWITCHINGS = 256


class History(Generic[T]):
    def __init__(self, first: T) -> None:
        self._steps = deque([(-math.inf, first)], MOST_SWITCHINGS)

    @property
    def latest(self) -> T:
        return self._steps[-1][1]

    def set(self, value: T, now_s: float) -> None:
        if value != self.latest:
            self._steps.append((now_s, value))

    def at(self, t_s: float) -> T:
        since_s, value = self._steps[-1]
        if since_s <= t_s:
            return value
        for since_s, value in reversed(self._steps):
            if since_s <= t_s:
                return value
        return self._steps[0][1]
