"""The tables that methods put into a result's `details`, and how every report lays them out."""

from dataclasses import dataclass

from controller.cispr.outcome import Json


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    unit: str = ""
    # None for text.
    digits: int | None = None
    scale: float = 1.0

    def cell(self, row: Json) -> str:
        value = row.get(self.key)
        if value is None:
            return ""
        return str(value) if self.digits is None else f"{value * self.scale:.{self.digits}f}"


@dataclass(frozen=True)
class View:
    """`details[key]` is a list of rows. A column that is empty throughout is left out."""

    key: str
    title: str
    columns: tuple[Column, ...]


FREQUENCY = Column("frequency_hz", "Freq.", "MHz", 4, 1e-6)
POLARIZATION = Column("polarization", "Pol")
VERDICT = Column("verdict", "Verdict")

VIEWS: list[View] = []
