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
    # Why the picture itself is not shown, if it is not.
    left_out: str = ""

    @property
    def label(self) -> str:
        named = ": ".join(filter(None, (self.point, self.caption)))
        return f"{named} ({self.left_out})".strip() if self.left_out else named


@dataclass(frozen=True)
class Source:
    result: Json
    series: list[Series]
    photos: list[Photo] = field(default_factory=list)
    logo: bytes | None = None
    # Whether a series is damaged, or has not reached a collector.
    lacks_series: bool = False
