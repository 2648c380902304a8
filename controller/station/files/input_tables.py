"""The site file's tables for what the receiver can be connected to."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, Strict, model_validator

from controller.schema import Decibels, Frequency, Length, Name, Table, Text
from controller.station.files.device_tables import DeviceTable, TurntableTable

Beamwidth = Annotated[float, Field(gt=0, lt=180)]


class Calibration(Table):
    """A file, or points written in place. A bare string is a file."""

    file: str | None = None
    freq_unit: str | None = None
    # Its number from 1, or words of its heading, where several columns could be meant.
    column: Annotated[int, Field(ge=1)] | Text | None = None
    points: list[Annotated[tuple[Frequency, Decibels], Strict(False)]] | None = None

    @model_validator(mode="before")
    @classmethod
    def _file(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.points is None):
            raise ValueError("give either a file or points.")
        if self.column is not None and self.file is None:
            raise ValueError("column chooses within a file. Leave it out.")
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


class InputTable(Table):
    name: Name
    model: Text = ""
    serial: Text = ""
    calibration_due: date | None = None
    start_hz: Frequency = Field(alias="start")
    stop_hz: Frequency = Field(alias="stop")
    losses: list[Calibration] = Field(default_factory=list, max_length=20)
    preamp: PreampTable | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start_hz >= self.stop_hz:
            raise ValueError("stop must be above start.")
        return self


class VolumeTable(Table):
    bottom_m: Length = Field(alias="bottom")
    top_m: Length = Field(alias="top")
    diameter_m: Annotated[Length, Field(gt=0)] = Field(alias="diameter")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.top_m <= self.bottom_m:
            raise ValueError("top must be above bottom.")
        return self


class AntennaTable(InputTable):
    factor: Calibration
    # Tip to tip, of its longest element.
    length_m: Length = Field(1.4, alias="length")
    # Above 1 GHz: the narrower of its two 3 dB beamwidths, and its aperture's largest size.
    beamwidth_deg: list[Annotated[tuple[Frequency, Beamwidth], Strict(False)]] | None = None
    aperture_m: Annotated[Length, Field(gt=0)] | None = Field(None, alias="aperture")
    # Both from its tip.
    reference_point_m: Length | None = Field(None, alias="reference_point")
    phase_centre: list[Annotated[tuple[Frequency, Length], Strict(False)]] = Field(
        default_factory=list, max_length=2000
    )
    # Of a fully anechoic room, if it was validated with an antenna of this type.
    validated_volume: VolumeTable | None = None

    @model_validator(mode="after")
    def _check_phase_centre(self) -> Self:
        frequencies_hz = [frequency_hz for frequency_hz, _ in self.phase_centre]
        if bool(frequencies_hz) == (self.reference_point_m is None):
            raise ValueError("phase_centre and reference_point go together. Give both.")
        if len(frequencies_hz) == 1 or frequencies_hz != sorted(set(frequencies_hz)):
            raise ValueError("phase_centre needs two or more points, at rising frequencies.")
        return self

    @model_validator(mode="after")
    def _check_beamwidth(self) -> Self:
        if self.beamwidth_deg is None:
            return self
        at_hz = [frequency_hz for frequency_hz, _ in self.beamwidth_deg]
        covered = at_hz and at_hz[0] <= max(self.start_hz, 1e9) and at_hz[-1] >= self.stop_hz
        if not covered or at_hz != sorted(set(at_hz)):
            raise ValueError("beamwidth_deg needs rising frequencies that cover start to stop.")
        return self


class LoopTable(InputTable):
    factor: Calibration
    # The factor is in dB(S/m), and gives dBµA/m.
    magnetic: bool = False
    distance_m: Annotated[Length, Field(gt=0)] = Field(3.0, alias="distance")
    # About the vertical. At 0° its plane points at the EUT.
    orientations_deg: list[Annotated[float, Field(ge=-360, le=360)]] = Field(
        default_factory=lambda: [0.0, 30.0, 60.0, 90.0, 120.0, 150.0], min_length=2, max_length=72
    )
    # A motor; else `switch`, whose states are the angles ("0", "90"); else the operator.
    rotator: TurntableTable | None = None
    switch: DeviceTable | None = None
    # What lays it flat: a switch with the states "upright" and "flat", or a state of `switch`.
    tilt: DeviceTable | None = None
    flat_state: Name | None = None

    @property
    def turned_by_hand(self) -> bool:
        turner = self.rotator or self.switch
        return turner is None or turner.driver == "manual"

    @model_validator(mode="after")
    def _check_flat(self) -> Self:
        if self.flat_state and self.tilt:
            raise ValueError("give a tilt or a flat_state, not both.")
        if self.flat_state and (self.switch is None or self.turned_by_hand):
            raise ValueError("flat_state is a state of the loop's relays. Add its switch.")
        if self.flat_state in [f"{angle_deg:g}" for angle_deg in self.orientations_deg]:
            raise ValueError("flat_state is one of the upright orientations. Name another state.")
        return self

    @model_validator(mode="after")
    def _check_orientations(self) -> Self:
        if self.rotator and self.switch:
            raise ValueError("give a rotator or a switch, not both.")
        if self.rotator and self.rotator.driver == "manual":
            raise ValueError("a loop that is turned by hand needs no rotator. Leave it out.")
        angles_deg, rotator = self.orientations_deg, self.rotator
        if len({deg % 180 for deg in angles_deg}) < len(angles_deg):
            raise ValueError("orientations_deg has one twice: a loop is the same 180° on.")
        if not any(abs((deg - angles_deg[0]) % 180 - 90) <= 10 for deg in angles_deg):
            raise ValueError("orientations_deg needs one at right angles to the first.")
        if rotator and not rotator.min_deg <= min(angles_deg) <= max(angles_deg) <= rotator.max_deg:
            raise ValueError("orientations_deg goes beyond the rotator's travel.")
        return self


class NetworkTable(InputTable):
    """An artificial mains network, a telecom port's network, or a current probe."""

    kind: Literal["mains", "telecom"]
    lines: Annotated[list[Name], Field(min_length=1, max_length=8)] | None = None
    # Its voltage division factor, or else a current probe's dBΩ.
    factor: Calibration | None = None
    transfer_impedance: Calibration | None = None
    switch: DeviceTable | None = None

    @property
    def all_lines(self) -> list[str]:
        return self.lines or (["L", "N"] if self.kind == "mains" else [])

    @model_validator(mode="after")
    def _check_sensor(self) -> Self:
        if (self.factor is None) == (self.transfer_impedance is None):
            raise ValueError("give either its factor or its transfer_impedance.")
        if len(set(self.all_lines)) < len(self.all_lines):
            raise ValueError("lines has a name twice.")
        return self


class LasTable(InputTable):
    name: Name = "las"
    transfer_impedance: Calibration
    diameter_m: Annotated[Length, Field(ge=2, le=4)] = Field(2.0, alias="diameter")
    wall_clearance_m: Length = Field(alias="wall_clearance")
    # What to add to a larger loop's current, to have that of a 2 m loop.
    size_correction: Calibration | None = None
    # Its states are x, y and z.
    switch: DeviceTable | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.size_correction and self.diameter_m == 2:
            raise ValueError("loops of 2 m need no size_correction. Leave it out.")
        return self
