"""Reading TOML files strictly, with messages that say where and what to mend."""

import difflib
import re
import tomllib
import typing
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import InputError
from controller.formats.text import read_text

MAX_BYTES = 1_000_000
MOST_PROBLEMS = 8

M = TypeVar("M", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_BYTES))
    except ValueError as error:
        if re.search(r"Unescaped|hex value|Escaped character", str(error)):
            raise InputError(
                f"{path} is not valid TOML: {error}. Write a path with forward slashes, or put "
                "text that has a backslash in single quotes."
            ) from None
        raise InputError(
            f"{path} is not valid TOML: {error}. Text, and a quantity with its unit, "
            'go in straight quotes: start = "30 MHz".'
        ) from None
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply. Flatten them.") from None


def validate(model: type[M], data: object, source: str, *, at: str = "") -> M:
    """`source` names the file, and `at` the table in it that `data` is."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors()
    # A misspelt key is also a missing one; say it once.
    meant = {_meant(model, d) for d in details if d["type"] == "extra_forbidden"}
    problems = [
        f"{source}: {_key(at, d)}{_explain(model, d)}"
        for d in details
        if not (d["type"] == "missing" and d["loc"] in meant)
    ]
    raise InputError("\n".join(list(dict.fromkeys(problems))[:MOST_PROBLEMS]))


def did_you_mean(word: str, choices: typing.Iterable[str]) -> str:
    names = list(choices)
    close = difflib.get_close_matches(word, names, 1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(names)}."


def _key(at: str, detail: ErrorDetails) -> str:
    key = at
    for step in detail["loc"]:
        key += f"[{step + 1}]" if isinstance(step, int) else f".{step[:60]}"
    return f"{key.lstrip('.')}: " if key else ""


def _explain(model: type[BaseModel], detail: ErrorDetails) -> str:
    kind = detail["type"]
    if kind == "extra_forbidden":
        keys = _keys_beside(model, detail["loc"])
        return "unknown key. " + (did_you_mean(str(detail["loc"][-1]), keys) if keys else "")
    if kind == "missing":
        return "this key is needed. Add it."
    if kind == "value_error":
        return detail["msg"].removeprefix("Value error, ")
    if kind == "string_pattern_mismatch":
        wanted = "use up to 64 letters, digits, dots, hyphens and underscores"
    elif kind == "model_type":
        wanted = "it should be a table"
    else:
        wanted = re.sub(r"^(Input|String|List|Tuple) ", "it ", detail["msg"])
    return f"{repr(detail['input'])[:60]} won't do: {wanted}."


def _meant(model: type[BaseModel], detail: ErrorDetails) -> tuple[int | str, ...]:
    *table, key = detail["loc"]
    return (*table, *difflib.get_close_matches(str(key), _keys_beside(model, detail["loc"]), 1))


def _keys_beside(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    step, *rest = location
    if not rest:
        return list(fields)
    if step not in fields:
        return _keys_beside(model, tuple(rest))
    inner = _model_in(fields[str(step)].annotation)
    return _keys_beside(inner, tuple(rest)) if inner else []


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
