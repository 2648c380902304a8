"""The keys that every plan built on a survey has."""

from typing import Annotated, ClassVar

from pydantic import Field

from controller.methods.equipment.bench import Plan
from controller.schema import Decibels, Frequency, Table


class Pretest(Table):
    """A line as a shielded room showed it, for the estimate of CISPR 16-2-3 A.4.2."""

    frequency_hz: Frequency = Field(alias="frequency")
    level_db: Decibels


class SurveyPlan(Plan):
    # False where a method has its own way with ambients, for which each needs a final.
    MASKS_AMBIENTS: ClassVar[bool] = True

    # Every peak this near the limit is maximised and measured. Each search has a default.
    window_db: Annotated[float, Field(ge=6, le=26)] | None = None
    max_suspects: Annotated[int, Field(ge=8, le=500)] = 60
    resolve_ambients: bool = True
    pretest: list[Pretest] = Field(default_factory=list, max_length=500)
