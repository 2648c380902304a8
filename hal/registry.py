"""Things by name, each imported when first used. Other packages add theirs as entry points."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import TypeVar

T = TypeVar("T")


class Registry(Mapping[str, T]):
    """`built_in` maps each name to "module:attribute". No other package can replace one."""

    def __init__(self, group: str, built_in: Mapping[str, str]) -> None:
        self._group = group
        self._built_in = {name: EntryPoint(name, place, group) for name, place in built_in.items()}

    @cached_property
    def _all(self) -> dict[str, EntryPoint]:
        added = {point.name: point for point in entry_points(group=self._group)}
        return self._built_in | {k: point for k, point in added.items() if k not in self._built_in}

    def __contains__(self, name: object) -> bool:
        return name in self._built_in or name in self._all

    def __getitem__(self, name: str) -> T:
        found: T = (self._built_in.get(name) or self._all[name]).load()
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)
