"""How a method looks for the highest level: all that sets one survey apart from another."""

from collections.abc import AsyncIterator
from typing import Protocol

from controller.methods.bench import Step
from controller.methods.holds import Hold
from controller.methods.motion import Pose
from controller.methods.reduction import Suspect
from controller.methods.section import Section


class Search(Protocol):
    def steps(self, section: Section) -> list[Step]:
        """The ambient scan and the prescan."""

    def maximize_s(self, suspects: int) -> float: ...

    async def scan_ambient(self, section: Section) -> list[Hold]: ...

    def views(self) -> list[Pose]:
        """Where to check the timing."""

    def passes(self, section: Section) -> list[Pose]:
        """Where each pass of the prescan starts."""

    async def prescan(self, section: Section, start: Pose) -> Hold: ...

    async def hints_hz(self, section: Section, prescan: list[Hold]) -> list[float]:
        """Frequencies to treat as suspects although the peak spectrum has no maximum there."""

    def maximize(self, suspects: list[Suspect]) -> AsyncIterator[tuple[Suspect, float]]:
        """Yield each suspect, refined, and the highest peak seen, at rest at its worst position."""
