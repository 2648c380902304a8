"""What a release offers, one name a line, in `offered/`. Lines are added and never taken away."""

import os
from pathlib import Path

OFFERED = Path(__file__).parent / "offered"
# Their keys are the user's own names, or copies of files whose keys are pinned by themselves.
OPAQUE = {"setup.plan", "setup.site", "setup.instruments", "stage_time_s"}


def assert_pinned(group, names):
    """With PIN=1 in the environment, new names are added."""
    path, names = OFFERED / f"{group}.txt", set(names)
    pinned = set(path.read_text().splitlines()) if path.exists() else set()
    if os.environ.get("PIN"):
        pinned |= names
        path.write_text("".join(f"{name}\n" for name in sorted(pinned)))
    assert not pinned - names, f"A release offered these: {sorted(pinned - names)}"
    assert not names - pinned, f"To offer these for good, run with PIN=1: {sorted(names - pinned)}"


def keys_of(value, at=""):
    """Every key of a JSON value, as a dotted path."""
    if isinstance(value, list):
        for each in value:
            yield from keys_of(each, at)
    elif isinstance(value, dict) and at.partition(" ")[2] not in OPAQUE:
        for key, each in value.items():
            path = f"{at}{key}" if at.endswith(" ") else f"{at}.{key}"
            yield path
            yield from keys_of(each, path)


def keys_in_schema(schema, at):
    """Every key and every listed value of a JSON schema, and which keys are required."""

    def walk(part, at):
        if name := part.get("$ref"):
            part = schema["$defs"][name.rpartition("/")[2]]
        for value in [*part.get("enum", ()), *([part["const"]] if "const" in part else ())]:
            yield f"{at} = {value}"
        for key, each in part.get("properties", {}).items():
            path = f"{at}{key}" if at.endswith(" ") else f"{at}.{key}"
            yield f"{path} (required)" if key in part.get("required", ()) else path
            yield from walk(each, path)
        inner = [part.get(key) for key in ("items", "additionalProperties", "then")]
        inner += [each for key in ("anyOf", "oneOf", "allOf") for each in part.get(key, ())]
        for each in inner:
            if isinstance(each, dict):
                yield from walk(each, at)

    return walk(schema, at)
