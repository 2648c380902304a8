"""What a site hands to a driver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict

from hal.devices import Operator, Travel
from hal.links import Link

Built = TypeVar("Built", covariant=True)


class Settings(BaseModel):
    """The base of each driver's settings, which come straight from a TOML table."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


@dataclass(frozen=True)
class Wiring:
    """`name` is the device's role, for messages. `states` are those that a switch must have."""

    name: str
    link: Link | None
    operator: Operator
    travel: Travel | None = None
    states: tuple[str, ...] = ()
    # One for each site: what its drivers have in common, such as pins or one controller's state.
    shared: dict[object, Any] = field(default_factory=dict)

    def needed_link(self) -> Link:
        if self.link is None:
            raise ValueError(f"{self.name} needs a link, such as tcp://HOST:PORT")
        return self.link

    def needed_travel(self) -> Travel:
        if self.travel is None:
            raise ValueError(f"{self.name} needs its travel: limits, speed and acceleration")
        return self.travel


@dataclass(frozen=True)
class Driver(Generic[Built]):
    """`build` takes an instance of `settings`, does no I/O and raises ValueError on a misfit."""

    settings: type[BaseModel]
    build: Callable[[Wiring, Any], Built]
    needs_link: bool = True
