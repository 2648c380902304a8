"""How a method looks for the highest level: all that sets one survey apart from another."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Protocol

from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.stages.holds import Hold
from controller.methods.stages.reduction import Suspect


@dataclass(frozen=True)
class Brief:
    """What a search that `ranks` needs to know."""

    # The suspects that are not due.
    others: list[Suspect]
    window_db: float
    # Those that had their final reading before an interruption, when their search was not over.
    finished: list[Suspect]
    # Where the axes go afterwards.
    home: Pose | None


class Prescan(Protocol):
    """Where a section is swept from."""

    def steps(self, section: Section) -> list[Step]:
        """The ambient scan and the prescan."""

    def passes(self, section: Section) -> list[Pose]:
        """Where each pass of the prescan starts."""

    async def prescan(self, section: Section, start: Pose) -> Hold: ...


class Search(Prescan, Protocol):
    @property
    def ranks(self) -> bool:
        """Whether it finds out by itself which of the other suspects belong in the record."""

    def maximize_s(self, suspects: int) -> float: ...

    async def scan_ambient(self, section: Section) -> list[Hold]: ...

    def views(self) -> list[Pose]:
        """Where to check the timing."""

    def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        """Yield each suspect, refined, and its highest reading, at rest at its worst position.

        The readings are those of a `Probe`, with the suspect's own detector.
        One that `ranks` may yield others too, and one again if it finds a worse position.
        """
