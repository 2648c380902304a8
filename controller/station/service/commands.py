"""The commands that a station takes, whichever way they come, and their limits."""

import hashlib
import json
import re
import time
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.errors import InputError
from controller.formats.toml_files import did_you_mean, validate
from controller.schema import Duration, Table, Text

MAX_BYTES, MAX_DEPTH = 65_536, 12
BURST, PER_S = 500, 50

Id = Annotated[str, Field(min_length=1, max_length=128)]
Seq = Annotated[int, Field(ge=0, le=2**62)]


def _moment(value: object) -> datetime:
    try:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return datetime.fromtimestamp(value).astimezone()
        moment = datetime.fromisoformat(str(value))
        if moment.tzinfo and 1970 <= moment.year < 3000:
            return moment
    except (ValueError, OverflowError, OSError):
        pass
    raise ValueError(
        f"{repr(value)[:60]} is not a time with its zone. Write it like 2027-01-31T03:00+09:00."
    )


def _start(value: object) -> datetime | str:
    if found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(value), re.ASCII):
        return f"{int(found[1]):02}:{found[2]}"
    return _moment(value)


class Command(Table):
    id: Id
    action: str
    expires_at: Annotated[datetime, BeforeValidator(_moment)] | None = None

    @property
    def digest(self) -> str:
        """A resent command may have a later expiry, and is still the same one."""
        keys = self.model_dump(mode="json", exclude={"expires_at"})
        # Digests are stored, and release 0.1 made them without this key.
        if not keys.get("setup_record"):
            keys.pop("setup_record", None)
        text = json.dumps(keys, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]


class RunCommand(Command):
    # A name, or a plan's keys.
    plan: Any
    eut: dict[str, Any] = Field(default_factory=dict)
    setup_record: dict[str, Any] = Field(default_factory=dict)
    start_at: Annotated[datetime | str, BeforeValidator(_start)] | None = None
    every_s: Annotated[Duration, Field(ge=1)] | None = Field(None, alias="every")
    count: Annotated[int, Field(ge=1, le=1_000_000)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not isinstance(self.plan, str | dict):
            raise ValueError("plan is a plan's name, or an object with a plan's keys.")
        if (self.count or 1) > 1 and self.every_s is None:
            raise ValueError('count needs an interval. Add one, such as every = "24 h".')
        return self


class AboutRun(Command):
    run_id: Id | None = None


class Answer(Command):
    answer: Text | None = None
    prompt_id: Id | None = None


class JogCommand(Command):
    azimuth_deg: float | None = None
    height_m: float | None = None
    polarization: Literal["horizontal", "vertical"] | None = None
    frequency_hz: float | None = None
    eut_on: bool | None = None
    clear: bool = False
    end: bool = False


class Replay(Command):
    from_seq: Seq
    to_seq: Seq | None = None


ACTIONS: dict[str, type[Command]] = {
    "run": RunCommand,
    "abort": AboutRun,
    "pause": Command,
    "resume": AboutRun,
    "answer": Answer,
    "jog": JogCommand,
    "reset": Command,
    "reload": Command,
    "acknowledge": Command,
    "replay": Replay,
    "status": Command,
}


def decode(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_BYTES:
        raise InputError(f"The command has {len(payload):,} bytes; the most is {MAX_BYTES:,}.")
    try:
        data = json.loads(payload)
        # Half of a surrogate pair is valid JSON, but is no text that can be stored.
        json.dumps(data, ensure_ascii=False, allow_nan=False).encode()
    except (ValueError, RecursionError) as error:
        why = "it nests too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"The command is not valid JSON: {why}.") from None
    if not isinstance(data, dict):
        raise InputError('A command is a JSON object, such as {"id": "1", "action": "abort"}.')
    return data


def parse(data: dict[str, Any]) -> Command:
    level: list[Any] = [data]
    for _ in range(MAX_DEPTH):
        nests = [each for each in level if isinstance(each, dict | list)]
        level = [v for each in nests for v in (each.values() if isinstance(each, dict) else each)]
    if level:
        raise InputError(f"The command nests more than {MAX_DEPTH} deep.")
    action = data.get("action")
    if not isinstance(action, str) or action not in ACTIONS:
        hint = did_you_mean(str(action)[:60], ACTIONS)
        raise InputError(f"command: action: {repr(action)[:60]} is unknown. {hint}")
    return validate(ACTIONS[action], data, "command")


@dataclass
class RateLimit:
    _tokens: float = BURST
    _at_s: float = field(default_factory=time.monotonic)

    def take(self) -> None:
        before_s, self._at_s = self._at_s, time.monotonic()
        self._tokens = min(BURST, self._tokens + PER_S * (self._at_s - before_s))
        if self._tokens < 1:
            raise InputError(f"Commands are coming faster than {PER_S} a second. Send it again.")
        self._tokens -= 1
