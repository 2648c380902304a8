"""The site file: what stands on the site, and how it is wired."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, model_validator

from controller.cispr.limits import SiteType
from controller.formats.toml_files import read_toml, validate
from controller.schema import Decibels, Duration, Frequency, Length, Name, Table, Text

Positive = Annotated[float, Field(gt=0, le=1000)]
Degrees = Annotated[float, Field(ge=-1000, le=1000)]


class DeviceTable(Table):
    driver: str
    link: str | None = None
    # The driver's own keys; it checks them.
    settings: dict[str, Any] = Field(default_factory=dict)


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


class Calibration(Table):
    """A file, or points written in place. A bare string is a file."""

    file: str | None = None
    freq_unit: str | None = None
    points: list[Annotated[tuple[Frequency, Decibels], Strict(False)]] | None = None

    @model_validator(mode="before")
    @classmethod
    def _file(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.points is None):
            raise ValueError("give either a file or points.")
        frequencies_hz = [frequency_hz for frequency_hz, _ in self.points or ()]
        if self.points is not None and (
            len(frequencies_hz) < 2 or frequencies_hz != sorted(set(frequencies_hz))
        ):
            raise ValueError("give two or more points, at rising frequencies.")
        return self


class PreampTable(Table):
    gain: Calibration
    # The 1 dB compression point at its output.
    compression_dbuv: Decibels | None = None
    # Of an attenuator that pad_switch puts ahead of it.
    pad_db: Annotated[float, Field(ge=6, le=30)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.compression_dbuv is None and self.pad_db is None:
            raise ValueError("the receiver can't see it compress. Give compression_dbuv or pad_db.")
        return self


class AntennaTable(Table):
    name: Name
    model: Text = ""
    serial: Text = ""
    calibration_due: date | None = None
    start_hz: Frequency = Field(alias="start")
    stop_hz: Frequency = Field(alias="stop")
    factor: Calibration
    losses: list[Calibration] = Field(default_factory=list, max_length=20)
    preamp: PreampTable | None = None
    # Tip to tip, of its longest element.
    length_m: Length = Field(1.4, alias="length")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start_hz >= self.stop_hz:
            raise ValueError("stop must be above start.")
        return self


class MqttTable(Table):
    """Files are sought beside the site file. A password is never written here."""

    url: str | None = None
    username: Text | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    home_assistant: bool = False


class StorageTable(Table):
    quota_mb: Annotated[float, Field(gt=0, le=1e9)] = 4000.0
    # With less than this free, there might be no room for a result.
    reserve_mb: Annotated[float, Field(ge=0, le=1e12)] = 20.0


class SiteFile(Table):
    name: Name
    description: Text = ""
    type: SiteType
    distance_m: Annotated[Length, Field(gt=0)] | None = Field(None, alias="distance")
    distance_from: Literal["eut-boundary", "table-centre"] | None = None
    position_poll_s: Annotated[Duration, Field(ge=0.02, le=1)] = Field(0.2, alias="position_poll")
    operator_timeout_s: Duration = Field(3600.0, alias="operator_timeout")
    resume: Literal["ask", "auto"] = "ask"
    # In a row, with no progress between them: a run that crashes the daemon must not loop.
    max_resumes: Annotated[int, Field(ge=1)] = 5
    plans: str = "plans"
    mqtt: MqttTable = MqttTable()
    storage: StorageTable = StorageTable()
    receiver: ReceiverTable
    turntable: TurntableTable | None = None
    mast: MastTable | None = None
    eut_power: DeviceTable = DeviceTable(driver="manual")
    antenna_switch: DeviceTable | None = None
    pad_switch: DeviceTable | None = None
    lamp: DeviceTable | None = None
    generator: GeneratorTable | None = None
    climate: DeviceTable | None = None
    interlocks: list[InterlockTable] = Field(default_factory=list, max_length=20)
    antennas: list[AntennaTable] = Field(default_factory=list, max_length=20)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.distance_m is None) != (self.distance_from is None):
            raise ValueError(
                'distance and distance_from ("eut-boundary" or "table-centre") go together. '
                "Give both."
            )
        for what, tables in (("antennas", self.antennas), ("interlocks", self.interlocks)):
            names = [table.name for table in tables]
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f"two {what} are named {twice!r}. Give each its own name.")
        return self

    def calibrations_due(self) -> dict[str, date | None]:
        tables = {"receiver": self.receiver, "generator": self.generator}
        named = tables | {antenna.name: antenna for antenna in self.antennas}
        return {name: table.calibration_due for name, table in named.items() if table}

    def as_measured(self) -> dict[str, Any]:
        """For a result: without the daemon's keys, which bear on no reading."""
        left_out = ("mqtt", "storage", "plans", "resume", "max_resumes", "operator_timeout")
        return {key: value for key, value in self.as_written().items() if key not in left_out}


def read_site_file(path: Path) -> SiteFile:
    return validate(SiteFile, read_toml(path), str(path))
