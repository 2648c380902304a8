"""How far a run has got, and where its time went."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from controller.methods.equipment.journal import Stage
from controller.methods.equipment.tasks import now_s


@dataclass(frozen=True)
class Progress:
    stage: Stage
    detail: str
    elapsed_s: float
    left_s: float

    @property
    def share(self) -> float:
        return self.elapsed_s / max(self.elapsed_s + self.left_s, 1e-9)


class Timekeeper:
    def __init__(self, listener: Callable[[Progress], None]) -> None:
        self.start_s = 0.0
        self.stage_time_s: dict[str, float] = defaultdict(float)
        self._listener = listener
        self._expected_s = self._since_s = 0.0
        self._stage: Stage = "set-up"
        self._detail = ""

    def start(self, expected_s: float, spent_s: Mapping[str, float]) -> None:
        """`spent_s` is each stage's time before an interruption."""
        self.stage_time_s.update(spent_s)
        self._since_s = now_s()
        self.start_s = self._since_s - sum(spent_s.values())
        self._expected_s = expected_s

    @property
    def progress(self) -> Progress:
        elapsed_s = now_s() - self.start_s if self._expected_s else 0.0
        # A run that overstays its estimate is nearly done, never done.
        left_s = max(self._expected_s - elapsed_s, 0.02 * elapsed_s)
        return Progress(self._stage, self._detail, elapsed_s, left_s)

    def stage(self, stage: Stage, detail: str = "") -> None:
        self.tally()
        self._stage, self._detail = stage, detail
        self._listener(self.progress)

    def revise(self, extra_s: float) -> None:
        self._expected_s += extra_s

    def tally(self) -> None:
        self.stage_time_s[self._stage] += now_s() - self._since_s
        self._since_s = now_s()
