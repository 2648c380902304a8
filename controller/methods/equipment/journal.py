"""Where a method says how it is getting on, and keeps what must survive a power cut."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

from controller.cispr.outcome import Json
from controller.cispr.units import Floats
from controller.methods.equipment.steps import Stage, Step


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All columns have one length."""

    about: Json
    columns: dict[str, Floats] = field(default_factory=dict)


class StartOver(Exception):
    """What was measured before an interruption can't be used. The text says why."""


class BreakOff(Exception):
    """The work stops here, to be taken up again. The text says why."""


class OutOfTime(Exception):
    """The run has used up its time budget. `stage` or `check_budget` raises it, once."""


class Journal(Protocol):
    @property
    def work_s(self) -> float:
        """The run's time so far, without its waiting, and with what was credited."""

    def stage(self, stage: Stage, detail: str = "") -> None: ...

    def check_budget(self) -> None:
        """For work within a stage that may take hours."""

    def part(self, noun: str, number: int, count: int, name: str) -> AbstractContextManager[None]:
        """Within it, progress names this part, unless it is the only one."""

    def add(self, steps: Sequence[Step]) -> None:
        """The run has more steps than its procedure listed."""

    def begin(self, steps: Sequence[Step]) -> None:
        """These steps come next. Those that were begun before them are over, or are left out."""

    def expect(self, stage: Stage, time_s: float) -> None:
        """What is left of this stage will take this long."""

    def credit(self, time_s: float) -> None:
        """A person has done work for which the steps allow this much time."""

    def next_part(self) -> dict[str, Checkpoint]:
        """Begin the next part of the run. Returns what that part kept before an interruption."""

    async def keep(self, changes: Mapping[str, Checkpoint | None]) -> None:
        """For the present part, all or nothing. None removes a checkpoint."""

    def note_drift(self, frequency_hz: float, drift_db: float) -> None:
        """How far an emission has moved across the interruption."""
