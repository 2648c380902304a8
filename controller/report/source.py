"""All that a report is made from."""

from dataclasses import dataclass, field

from controller.cispr.outcome import Json
from controller.store.series import Series


@dataclass(frozen=True)
class Photo:
    data: bytes
    media_type: str
    caption: str
    point: str | None = None

    @property
    def label(self) -> str:
        return ": ".join(filter(None, (self.point, self.caption)))


@dataclass(frozen=True)
class Source:
    result: Json
    series: list[Series]
    photos: list[Photo] = field(default_factory=list)
    logo: bytes | None = None
