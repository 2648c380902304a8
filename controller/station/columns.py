"""Handing each --column to the files that it is meant for."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from controller.errors import InputError

T = TypeVar("T")


class ColumnChoices:
    """`FILE=NAME` is for one file, a name for all that have it, a number for all that need it."""

    def __init__(self, choices: Sequence[str]) -> None:
        self._choices = choices
        self._used: set[str] = set()

    @property
    def has_number(self) -> bool:
        return any(choice.isdigit() for choice in self._choices)

    def read(self, path: Path, reader: Callable[[str | None], T]) -> T:
        for choice in self._choices:
            file, _, column = choice.rpartition("=")
            if file and Path(file) in (path, Path(path.name)):
                self._used.add(choice)
                return reader(column)
        bare = [choice for choice in self._choices if "=" not in choice]
        # None stands for reading the file with no choice.
        for attempt in [*(c for c in bare if not c.isdigit()), None, *filter(str.isdigit, bare)]:
            with suppress(InputError):
                found = reader(attempt)
                self._used.add(attempt or "")
                return found
        return reader(None)

    def require_all_used(self) -> None:
        for choice in self._choices:
            if choice not in self._used:
                raise InputError(
                    f"--column {choice[:60]!r} chooses nothing. `emcsite inspect` lists a file's "
                    "columns; --column FILE=NAME says which file is meant."
                )
