"""The site file: what stands on the site, and how it is wired."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from controller.cispr.limits import SiteType
from controller.formats.toml_files import read_toml, validate
from controller.methods.equipment.references import ReferenceTable
from controller.schema import Duration, Length, Name, Table, Text
from controller.station.files.budgets import BudgetTable
from controller.station.files.device_tables import (
    DeviceTable,
    GeneratorTable,
    InterlockTable,
    MastTable,
    ReceiverTable,
    StatesTable,
    TurntableTable,
)
from controller.station.files.input_tables import (
    AntennaTable,
    InputTable,
    LasTable,
    LoopTable,
    NetworkTable,
)
from controller.station.files.lab import LabTable
from controller.station.files.notify import NotifyTables
from controller.station.files.storage import StorageTable


class MqttTable(Table):
    """Files are sought beside the site file. A password is never written here."""

    url: str | None = None
    username: Text | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    home_assistant: bool = False


class ChecksTable(Table):
    """The most days from one pass to the next."""

    reference_days: Annotated[float, Field(gt=0, le=3660)] | None = None
    site_attenuation_days: Annotated[float, Field(gt=0, le=3660)] | None = None
    # When it was last validated by other means.
    site_attenuation_passed: Annotated[date, Field(strict=False)] | None = None


class SiteFile(Table):
    name: Name
    description: Text = ""
    type: SiteType
    distance_m: Annotated[Length, Field(gt=0)] | None = Field(None, alias="distance")
    distance_from: Literal["eut-boundary", "table-centre"] | None = None
    position_poll_s: Annotated[Duration, Field(ge=0.02, le=1)] = Field(0.2, alias="position_poll")
    quiet_finals: bool = False
    operator_timeout_s: Duration = Field(3600.0, alias="operator_timeout")
    resume: Literal["ask", "auto"] = "ask"
    # In a row, with no progress between them: a run that crashes the daemon must not loop.
    max_resumes: Annotated[int, Field(ge=1)] = 5
    # How long the daemon waits for an instrument that has gone silent in a run.
    instrument_wait_s: Duration = Field(600.0, alias="instrument_wait")
    plans: str = "plans"
    limits: str = "limits"
    lab: LabTable | None = None
    mqtt: MqttTable = MqttTable()
    notify: NotifyTables = Field(default_factory=list)
    storage: StorageTable = StorageTable()
    receiver: ReceiverTable
    turntable: TurntableTable | None = None
    mast: MastTable | None = None
    eut_power: DeviceTable = DeviceTable(driver="manual")
    antenna_switch: DeviceTable | None = None
    pad_switch: DeviceTable | None = None
    lamp: DeviceTable | None = None
    eut_mode: StatesTable = StatesTable(driver="manual")
    supply: StatesTable = StatesTable(driver="manual")
    eut_alive: DeviceTable | None = None
    generator: GeneratorTable | None = None
    climate: DeviceTable | None = None
    interlocks: list[InterlockTable] = Field(default_factory=list, max_length=20)
    antennas: list[AntennaTable] = Field(default_factory=list, max_length=20)
    sending_antennas: list[AntennaTable] = Field(default_factory=list, max_length=20)
    loops: list[LoopTable] = Field(default_factory=list, max_length=4)
    networks: list[NetworkTable] = Field(default_factory=list, max_length=20)
    las: LasTable | None = None
    references: list[ReferenceTable] = Field(default_factory=list, max_length=20)
    checks: ChecksTable = ChecksTable()
    uncertainty: list[BudgetTable] = Field(default_factory=list, max_length=50)

    # Where the file was read from; a simulated site has none.
    _folder: Path | None = None

    @property
    def plans_folder(self) -> Path | None:
        return self._folder / self.plans if self._folder else None

    @property
    def limits_folder(self) -> Path | None:
        return self._folder / self.limits if self._folder else None

    @property
    def url_files(self) -> list[Path]:
        """Of the tables in `notify`, in their order."""
        return [(self._folder or Path()) / table.url_file for table in self.notify]

    @property
    def inputs(self) -> list[InputTable]:
        return [*self.antennas, *self.loops, *self.networks, *filter(None, [self.las])]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.distance_m is None) != (self.distance_from is None):
            raise ValueError(
                'distance and distance_from ("eut-boundary" or "table-centre") go together. '
                "Give both."
            )
        if any(each.preamp for each in self.sending_antennas):
            raise ValueError(
                "a sending antenna takes no preamp, which would defeat generator.max_dbm. "
                "Leave it out."
            )
        for what, tables in (
            ("antennas, loops or networks", [*self.inputs, *self.sending_antennas]),
            ("interlocks", self.interlocks),
            ("references", self.references),
        ):
            names = [table.name for table in tables]
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f"two {what} are named {twice!r}. Give each its own name.")
        return self

    @model_validator(mode="after")
    def _check_inputs_named(self) -> Self:
        names = [table.name for table in self.inputs]
        for key, tables in (("references", self.references), ("uncertainty", self.uncertainty)):
            if stray := next((t.input for t in tables if t.input not in (None, *names)), None):
                raise ValueError(
                    f"{key}: the site has no input {stray!r}. Choose from: {', '.join(names)}."
                )
        return self

    def calibrations_due(self) -> dict[str, date | None]:
        tables = {"receiver": self.receiver, "generator": self.generator}
        named = tables | {each.name: each for each in (*self.inputs, *self.sending_antennas)}
        return {name: table.calibration_due for name, table in named.items() if table}

    def as_measured(self) -> dict[str, Any]:
        """For a result: without the daemon's keys, which bear on no reading."""
        left_out = (
            "mqtt",
            "notify",
            "storage",
            "plans",
            "limits",
            "resume",
            "max_resumes",
            "instrument_wait",
            "operator_timeout",
            "checks",
        )
        return {key: value for key, value in self.as_written().items() if key not in left_out}


def read_site_file(path: Path) -> SiteFile:
    file = validate(SiteFile, read_toml(path), str(path))
    file._folder = path.absolute().parent
    return file
