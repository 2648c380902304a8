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
MAX_KEY_PARTS = 16
MAX_DEPTH = 32
MAX_ITEMS = 50_000
MAX_WORD_LENGTH = 200
MOST_PROBLEMS = 8
# Finding the key that was meant is slow, and only the first few problems are shown.
_MOST_EXPLAINED = 200

# A string that is never closed runs to the end, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_DOTTED_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}")
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{MAX_WORD_LENGTH + 1}}}")

M = TypeVar("M", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    _check_limits(path, text)
    try:
        return tomllib.loads(text)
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


def _check_limits(path: Path, text: str) -> None:
    """tomllib takes memory by the square of a key's parts, and a kilobyte for each table."""
    bare = _STRING_OR_COMMENT.sub(_placeholder, text)

    def error(found: re.Match[str], problem: str) -> InputError:
        line = bare.count("\n", 0, found.start()) + 1
        return InputError(f"{path}, line {line}: {problem}")

    if found := _LONG_WORD.search(bare):
        raise error(
            found,
            f"{found[0][:20]!r}… is longer than the limit of {MAX_WORD_LENGTH} characters for a "
            "key or a number. Shorten it, or put text in quotes.",
        )
    if found := _DOTTED_KEY.search(bare):
        raise error(
            found, f"a key has more than the limit of {MAX_KEY_PARTS} dotted parts. Shorten it."
        )
    depth = 0
    for found in re.finditer(r"[][{}]", bare):
        depth += 1 if found[0] in "[{" else -1
        if depth > MAX_DEPTH:
            raise error(
                found,
                f"lists or tables nest too deeply, past the limit of {MAX_DEPTH} levels. Close or "
                "flatten them.",
            )
    if sum(map(bare.count, "=,.[{")) > MAX_ITEMS:
        raise InputError(
            f"{path} has more than the limit of {MAX_ITEMS:,} keys, values and tables. Shorten it."
        )


def _placeholder(found: re.Match[str]) -> str:
    """A letter for a string and nothing for a comment. Every line keeps its number."""
    return "" if found[0].startswith("#") else "s" + "\n" * found[0].count("\n")


def validate(model: type[M], data: object, source: str, *, at: str = "") -> M:
    """`source` names the file, and `at` the table in it that `data` is."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False)[:_MOST_EXPLAINED]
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
    close = difflib.get_close_matches(word[:MAX_WORD_LENGTH], names, 1)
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
    keys = _keys_beside(model, detail["loc"])
    return (*table, *difflib.get_close_matches(str(key)[:MAX_WORD_LENGTH], keys, 1))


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
