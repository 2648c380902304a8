"""Checking what arrives from other sites, as far as the views of a stored run depend on it."""

import base64
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.cispr.detectors import Detector
from controller.cispr.outcome import Json
from controller.cispr.units import Floats, Unit
from controller.cispr.verdict import Verdict
from controller.schema import Name
from controller.store.outbox import ENCODING, PART_BYTES
from controller.store.series import Series

MOST_BYTES = 4_000_000
MOST_DEPTH = 32
MOST_SERIES_BYTES = 32_000_000
_MOST_SEQ, _MOST_HZ, _MOST_DB = 2**53, 1e13, 1e6

Seq = Annotated[int, Field(ge=0, le=_MOST_SEQ)]
# Long enough that the name of one run is not the start of many.
_RunId = Annotated[str, Field(pattern=r"^[0-9]{8}-[0-9a-f]{8,32}$")]
_Frequency = Annotated[float, Field(ge=1, le=_MOST_HZ)]
_Level = Annotated[float, Field(ge=-_MOST_DB, le=_MOST_DB)]
_Unit = Annotated[Unit, Field(strict=False)]


class Unfit(Exception):
    """Why a message is dropped."""


class Shape(BaseModel):
    """Only checks. Keys that it doesn't name are kept, since a site may be of a later version."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=Shape)


class _Record(Shape):
    version: Literal[1] = Field(alias="schema")
    site: Name
    stream: Name
    seq: int = Field(ge=1, le=_MOST_SEQ)
    uid: Name


class _Event(_Record):
    event: str
    text: str
    run_id: Name | None


class _About(Shape):
    role: str
    name: str
    columns: list[str] = Field(min_length=1, max_length=1000)


class _Trace(_Record):
    run_id: _RunId
    index: Seq
    count: int = Field(le=10_000)
    part: Seq
    parts: int = Field(le=MOST_SERIES_BYTES // PART_BYTES + 1)
    about: _About
    encoding: str
    data: str | None = Field(max_length=PART_BYTES * 4 // 3)


class _Spectrum(Shape):
    unit: _Unit
    detector: Detector
    part: str | None = None


class _Path(Shape):
    polarizations: list[str | None]


class _Line(Shape):
    frequency_hz: _Frequency
    detector: Detector


class _Labelled(Shape):
    part: str | None = None
    mode: str | None = None
    supply_v: float | None = None


class _Emission(_Line, _Labelled):
    line: str | None = None
    orientation_deg: float | None = None
    limit_detector: Detector
    unit: _Unit
    level_db: _Level
    limit_db: _Level | None
    margin_db: _Level
    verdict: Verdict
    azimuth_deg: float | None
    height_m: float | None
    distance_m: float | None
    polarization: str | None
    code: str | None
    reason: str | None
    advice: str | None
    details: Json


class _Finding(Shape):
    reason: str
    advice: str


class _Departure(Shape):
    code: str
    clause: str
    text: str


class _Mark(Shape):
    code: str
    text: str


class _Range(Shape):
    name: str
    start_hz: float
    stop_hz: float


class _Band(_Range, _Labelled):
    measured_by: str | None
    fallback_reason: str | None
    mains_ranges_hz: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    resolution: str | None
    detector: Detector | None
    limit_detector: Detector
    unit: _Unit
    level_db: _Level | None
    limit_db: _Level
    margin_db: _Level | None
    verdict: Verdict


class _BandLeftOut(_Range):
    reason: str


class _Masked(_Labelled):
    start_hz: float
    stop_hz: float
    input: str
    band: str | None
    ambient_db: _Level
    limit_db: _Level
    unit: _Unit
    comes_and_goes: bool
    closer_distance_m: float | None


class _Part(_Labelled):
    verdict: Verdict | None
    margin_db: _Level | None = None


class _Details(Shape):
    remeasure: list[_Line] = []
    ambient_readings: list[_Emission] = []
    bands: list[_Band] = []
    bands_left_out: list[_BandLeftOut] = []
    parts: list[_Part] = []
    standard: str = ""
    class_met: str | None = None
    class_a_warning: str | None = None
    not_tested: list[str] = []


class _Reach(Shape):
    shortest_burst_s: float
    longest_period_s: float
    longest_period_at_every_position_s: float


class _Eut(Shape):
    name: str | None = None


class _Plan(Shape):
    eut: _Eut = _Eut.model_construct()
    setup_record: dict[str, str] = {}


class _Limit(Shape):
    title: str


class _Setup(Shape):
    traces: list[_Range] = []
    plan: _Plan = _Plan.model_construct()
    limits: list[_Limit] = []


class _Result(_Record):
    run_id: _RunId
    plan: str | None
    status: Literal["completed", "aborted", "error"]
    verdict: Verdict | None
    scope: str | None
    simulated: bool
    indicative: bool
    error: str | None
    site_time_s: float | None
    emissions: list[_Emission]
    findings: list[_Finding]
    departures: list[_Departure] = Field(default_factory=list)
    masked: list[_Masked] = Field(default_factory=list)
    masked_share: float = 0.0
    marks: list[_Mark] = Field(default_factory=list)
    notes: list[str]
    reach: _Reach | None = None
    details: _Details
    setup: _Setup


_SHAPES: dict[str, type[_Record]] = {"event": _Event, "trace": _Trace, "result": _Result}


def read_object(payload: bytes, site: str, most_bytes: int = MOST_BYTES) -> Json:
    """A JSON object of bounded size and depth, with finite numbers, that names the topic's site."""
    if len(payload) > most_bytes:
        raise Unfit(f"it has {len(payload)} bytes, and the limit is {most_bytes}")
    try:
        body = json.loads(payload.decode(), parse_constant=_finite, parse_float=_finite)
    except ValueError as error:
        raise Unfit(f"it is not JSON ({error})") from None
    except RecursionError:
        raise Unfit(f"it is nested more than {MOST_DEPTH} deep") from None
    if not isinstance(body, dict):
        raise Unfit("it is not a JSON object")
    level: list[Json | list[object]] = [body]
    for _ in range(MOST_DEPTH):
        children = (each.values() if isinstance(each, dict) else each for each in level)
        level = [child for some in children for child in some if isinstance(child, (dict, list))]
        if not level:
            break
    else:
        raise Unfit(f"it is nested more than {MOST_DEPTH} deep")
    if body.get("site") != site:
        raise Unfit("it does not name the site of its topic")
    return body


def _finite(text: str) -> float:
    number = float(text)
    if not abs(number) < float("inf"):
        raise ValueError("a number is not finite")
    return number


def shaped(shape: type[S], value: object) -> S:
    try:
        return shape.model_validate(value)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        raise Unfit(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def read_record(site: str, kind: str, payload: bytes) -> Json:
    body = read_object(payload, site)
    record = shaped(_SHAPES[kind], body)
    if isinstance(record, _Trace):
        if record.encoding != ENCODING:
            raise Unfit(f"its encoding is not {ENCODING}")
        if record.part >= record.parts or record.index >= record.count:
            raise Unfit("its part or index is out of range")
        with _decoding():
            base64.b64decode(record.data or "", validate=True)
    elif isinstance(record, _Result) and record.verdict and record.status != "completed":
        raise Unfit("it has a verdict, though the run was not completed")
    return body


def check_series(about: Json, packed: bytes) -> int:
    """Its size when unpacked."""
    with _decoding():
        inflater = zlib.decompressobj()
        size = 0
        while not inflater.eof:
            piece = inflater.decompress(inflater.unconsumed_tail if size else packed, 1 << 20)
            size += len(piece)
            if size > MOST_SERIES_BYTES:
                raise Unfit(f"it unpacks to more than {MOST_SERIES_BYTES} bytes")
            if not piece:
                break
        columns = Series.unpack(about, packed).columns
    if about["role"] == "path":
        _check_path(columns, len(shaped(_Path, about).polarizations))
    elif about["role"] in ("prescan", "imported", "ambient", "limit"):
        shaped(_Spectrum, about)
        _check_spectrum(columns)
    return size


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except (ValueError, zlib.error) as error:
        raise Unfit(f"its data cannot be decoded ({error})") from None


def _check_path(columns: dict[str, Floats], polarizations: int) -> None:
    *numbers, index = columns.values()
    if len(numbers) != 3 or np.isinf(numbers).any():
        raise Unfit("it is not a path")
    if not ((index >= 0) & (index < polarizations)).all():
        raise Unfit("it uses a polarisation that it does not list")


def _check_spectrum(columns: dict[str, Floats]) -> None:
    frequency_hz, level_db = columns.get("frequency_hz"), columns.get("level_db")
    if frequency_hz is None or level_db is None or not frequency_hz.size:
        raise Unfit("it has no frequencies or no levels")
    in_range = (frequency_hz >= 1) & (frequency_hz <= _MOST_HZ) & (abs(level_db) <= _MOST_DB)
    if not in_range.all() or (np.diff(frequency_hz) < 0).any():
        raise Unfit("its frequencies or levels are out of range or out of order")
