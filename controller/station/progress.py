"""How far a run has got, and where its time went."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from controller.methods.equipment.steps import Stage, Step, total_s
from controller.methods.equipment.tasks import now_s

# The order of the stages. Those with one number take turns, and so share one estimate.
_RANKS: dict[Stage, int] = {
    "set-up": 0,
    "ambient": 0,
    "warm-up": 1,
    "timing": 2,
    "prescan": 3,
    "maximize": 4,
    "final": 4,
    "confirm": 5,
}
# A stage that is not over has at least this share of its time so far still to go.
_LEAST_LEFT_SHARE = 1 / 3


@dataclass(frozen=True)
class Progress:
    stage: Stage
    detail: str
    # Such as "point 2 of 5: north"; None in a run of one piece.
    part: str | None
    # Only this one includes the time spent waiting.
    elapsed_s: float
    left_s: float
    share: float


class RemainingWork:
    """What is left of a run's estimate. Its times are seconds of work since the run began."""

    def __init__(self, planned_s: float) -> None:
        self.planned_s = planned_s
        # Of the steps that have not been begun.
        self._later_s = planned_s
        # By rank, of those that have. Until the first are, the whole run counts as one.
        self._stages_s: dict[int, float] = {}
        self._whole_s: float | None = planned_s
        self._rank, self._since_s = 0, 0.0

    def plan(self, steps: Sequence[Step]) -> None:
        self.planned_s = self._later_s = total_s(steps)

    def add(self, steps: Sequence[Step]) -> None:
        self._later_s += total_s(steps)

    def begin(self, steps: Sequence[Step], work_s: float) -> None:
        self._later_s = max(0.0, self._later_s - total_s(steps))
        ranks = {_RANKS[step.stage] for step in steps}
        self._stages_s = {r: total_s(s for s in steps if _RANKS[s.stage] == r) for r in ranks}
        self._whole_s, self._rank, self._since_s = None, min(ranks, default=0), work_s

    def enter(self, stage: Stage, work_s: float) -> None:
        """A return to an earlier stage, as for an average scan, is part of the later one."""
        if self._whole_s is None and _RANKS[stage] > self._rank and _RANKS[stage] in self._stages_s:
            self._rank, self._since_s = _RANKS[stage], work_s

    def expect(self, stage: Stage, time_s: float, work_s: float) -> None:
        if _RANKS[stage] > self._rank:
            self._stages_s[_RANKS[stage]] = time_s
        else:
            self._stages_s[self._rank], self._since_s = time_s, work_s

    def left_s(self, work_s: float) -> float:
        if self._whole_s is not None:
            return _left_of(self._whole_s, work_s - self._since_s)
        present_s = _left_of(self._stages_s.get(self._rank, 0.0), work_s - self._since_s)
        coming_s = sum(time_s for rank, time_s in self._stages_s.items() if rank > self._rank)
        return present_s + coming_s + self._later_s

    def resume(self, left_s: float, work_s: float) -> None:
        self._whole_s, self._since_s = left_s, work_s


def _left_of(expected_s: float, spent_s: float) -> float:
    return max(expected_s - spent_s, _LEAST_LEFT_SHARE * spent_s)


class Timekeeper:
    """Counts time by stage, and work against the steps' estimates.

    Waiting is no work. What a person was asked to move counts at its estimate, once it is done.
    """

    def __init__(self, listener: Callable[[Progress], None]) -> None:
        self.start_s = 0.0
        self.stage_time_s: dict[str, float] = defaultdict(float)
        self._listener = listener
        self._started = self._waiting = False
        self._since_s = 0.0
        self._stage: Stage = "set-up"
        self._detail = ""
        self._parts: list[str] = []
        self._remaining = RemainingWork(0.0)
        # Both as of `_since_s`.
        self._work_s = self._share = 0.0

    def start(self, steps: Sequence[Step], spent_s: Mapping[str, float]) -> None:
        """`spent_s` is each stage's time before an interruption."""
        self.stage_time_s.update(spent_s)
        self._started, self._since_s = True, now_s()
        self.start_s = self._since_s - sum(spent_s.values())
        self._remaining = RemainingWork(total_s(steps))

    def plan(self, steps: Sequence[Step]) -> None:
        """The whole run's steps anew, before the first of them begins."""
        self.tally()
        self._remaining.plan(steps)

    def start_again(self) -> None:
        self.tally()
        self._work_s = self._share = 0.0
        self._remaining.resume(self._remaining.planned_s, 0.0)

    def work_done(self) -> dict[str, float]:
        """For `take_up`, after an interruption."""
        self.tally()
        return {"share": self._share, "work_s": self._work_s, "left_s": self.progress.left_s}

    def take_up(self, done: Mapping[str, float]) -> None:
        self.tally()
        self._share, self._work_s = done["share"], done["work_s"]
        self._remaining.resume(done["left_s"], self._work_s)

    @property
    def work_s(self) -> float:
        return self._work_s + self._uncounted_s()

    @property
    def progress(self) -> Progress:
        elapsed_s = now_s() - self.start_s if self._started else 0.0
        share, left_s = self._after(self._uncounted_s())
        part = "; ".join(self._parts) or None
        return Progress(self._stage, self._detail, part, elapsed_s, left_s, share)

    def stage(self, stage: Stage, detail: str = "") -> None:
        self.tally()
        self._stage, self._detail = stage, detail
        self._remaining.enter(stage, self._work_s)
        self._catch_up()
        self._listener(self.progress)

    @contextmanager
    def part(self, noun: str, number: int, count: int, name: str) -> Iterator[None]:
        before = self._parts
        if count > 1:
            self._parts = [*before, f"{noun} {number} of {count}: {name}"]
        try:
            yield
        finally:
            self._parts = before

    def add(self, steps: Sequence[Step]) -> None:
        self.tally()
        self._remaining.add(steps)

    def begin(self, steps: Sequence[Step]) -> None:
        self.tally()
        self._remaining.begin(steps, self._work_s)

    def expect(self, stage: Stage, time_s: float) -> None:
        self.tally()
        self._remaining.expect(stage, time_s, self._work_s)

    def credit(self, time_s: float) -> None:
        self.tally()
        self._count(time_s)

    def set_waiting(self, waiting: bool) -> None:
        self.tally()
        self._waiting = waiting

    def tally(self) -> None:
        self._count(self._uncounted_s())
        self.stage_time_s[self._stage] += now_s() - self._since_s
        self._since_s = now_s()

    def _uncounted_s(self) -> float:
        return now_s() - self._since_s if self._started and not self._waiting else 0.0

    def _count(self, work_s: float) -> None:
        self._share, _ = self._after(work_s)
        self._work_s += work_s

    def _after(self, more_s: float) -> tuple[float, float]:
        """The share and the time left. A longer estimate slows the share, and never lowers it."""
        left_s = self._remaining.left_s(self._work_s + more_s)
        return self._share + (1 - self._share) * _share(more_s, left_s), left_s

    def _catch_up(self) -> None:
        """With a stage that has ended before its time."""
        self._share = max(self._share, _share(self._work_s, self._remaining.left_s(self._work_s)))


def _share(done_s: float, left_s: float) -> float:
    """A run is never done until it has ended."""
    return done_s / (done_s + max(left_s, 1.0))
