"""Where a method says how it is getting on, and keeps what must survive a power cut."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from controller.cispr.outcome import Json
from controller.cispr.units import Floats

Stage = Literal["set-up", "ambient", "warm-up", "timing", "prescan", "maximize", "final", "confirm"]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All columns have one length."""

    about: Json
    columns: dict[str, Floats] = field(default_factory=dict)


class StartOver(Exception):
    """What was measured before an interruption can't be used. The text says why."""


class BreakOff(Exception):
    """The work stops here, to be taken up again. The text says why."""


class Journal(Protocol):
    def stage(self, stage: Stage, detail: str = "") -> None: ...

    def revise(self, extra_s: float) -> None:
        """The run will take this much longer than was estimated (less, if negative)."""

    def next_part(self) -> dict[str, Checkpoint]:
        """Begin the next part of the run. Returns what that part kept before an interruption."""

    async def keep(self, changes: Mapping[str, Checkpoint | None]) -> None:
        """For the present part, all or nothing. None removes a checkpoint."""

    def note_drift(self, frequency_hz: float, drift_db: float) -> None:
        """How far an emission has moved across the interruption."""
