"""The base of every table in a site, plan or limit file, and the quantities that they hold."""

import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from controller.cispr.units import parse_duration_s, parse_frequency_hz, parse_length_m
from controller.errors import InputError


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )

    def as_written(self) -> dict[str, Any]:
        """With the file's own keys and every default filled in, so that it can be read again."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


def _typed(parse: Callable[[str], float]) -> BeforeValidator:
    def validate(value: object) -> float:
        try:
            return parse(str(value))
        except InputError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(validate)


def _written(unit: str) -> PlainSerializer:
    return PlainSerializer(lambda value: f"{value:.15g} {unit}", return_type=str)


Frequency = Annotated[float, Field(gt=0, le=400e9), _typed(parse_frequency_hz), _written("Hz")]
Length = Annotated[float, Field(le=10_000), _typed(parse_length_m), _written("m")]
Duration = Annotated[float, Field(le=366 * 86400), _typed(parse_duration_s), _written("s")]
Decibels = Annotated[float, Field(ge=-200, le=200)]
# Safe in an MQTT topic, a URL and a file name.
_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
Name = Annotated[str, Field(pattern=f"^{_NAME}$")]
Text = Annotated[str, Field(max_length=4000)]


def require_name(text: str, what: str) -> str:
    if not re.fullmatch(_NAME, text):
        raise InputError(
            f"{what}: {text[:60]!r} is not a name. Use up to 64 letters, digits, dots, hyphens "
            "and underscores."
        )
    return text
