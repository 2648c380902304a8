"""The site file's tables for instruments, axes and contacts."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, model_validator

from controller.schema import Decibels, Duration, Frequency, Length, Name, Table

Positive = Annotated[float, Field(gt=0, le=1000)]
Degrees = Annotated[float, Field(ge=-1000, le=1000)]


class DeviceTable(Table):
    driver: str
    link: str | None = None
    # The driver's own keys; it checks them.
    settings: dict[str, Any] = Field(default_factory=dict)


class StatesTable(DeviceTable):
    """Where `states` are listed, a plan is checked against them before anything moves."""

    states: list[Name] = Field(default_factory=list, max_length=50)

    @property
    def settable(self) -> tuple[str, ...]:
        """The states that need no person: those listed, or those that the settings map."""
        if self.driver == "manual":
            return ()
        tables = [each for each in self.settings.values() if isinstance(each, dict)]
        return tuple(self.states or (state for table in tables for state in table))


class ReceiverTable(DeviceTable):
    calibration_due: date | None = None
    attenuation_db: Decibels = 10.0
    preamp: bool = False


class GeneratorTable(DeviceTable):
    calibration_due: date | None = None
    max_dbm: Annotated[float, Field(ge=-130, le=30)]
    barred_hz: list[Annotated[tuple[Frequency, Frequency], Strict(False)]] = Field(
        default_factory=list, alias="barred"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(start_hz > stop_hz for start_hz, stop_hz in self.barred_hz):
            raise ValueError('each barred range rises, as ["108 MHz", "137 MHz"] does.')
        return self


class InterlockTable(DeviceTable):
    name: Name
    kind: Literal["e-stop", "door", "weather"]


class TurntableTable(DeviceTable):
    min_deg: Degrees = 0.0
    max_deg: Degrees = 360.0
    speed_deg_s: Positive = 6.0
    acceleration_deg_s2: Positive = 6.0
    tolerance_deg: Annotated[float, Field(gt=0, le=5)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_deg >= self.max_deg:
            raise ValueError("max_deg must be above min_deg.")
        return self


class MastTable(DeviceTable):
    lowest_m: Length = Field(1.0, alias="lowest")
    highest_m: Length = Field(4.0, alias="highest")
    speed_m_s: Annotated[float, Field(gt=0, le=2)] = 0.1
    acceleration_m_s2: Positive = 0.1
    tolerance_m: Annotated[Length, Field(gt=0, le=0.1)] = Field(0.01, alias="tolerance")
    polarization_s: Annotated[Duration, Field(le=120)] = Field(8.0, alias="polarization_time")
    polarize_while_moving: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lowest_m >= self.highest_m:
            raise ValueError("highest must be above lowest.")
        return self
