"""A report in no particular format. Every text in it is already in the reader's language."""

from dataclasses import dataclass, field

from controller.report.source import Photo


@dataclass(frozen=True)
class Cell:
    """`number` is the unrounded value in the column's unit. `tone` is a verdict, for colour."""

    text: str
    number: float | None = None
    tone: str = ""


@dataclass(frozen=True)
class Heading:
    text: str
    unit: str = ""
    # None for a column of text.
    digits: int | None = None


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[Heading]
    rows: list[list[Cell]]


@dataclass(frozen=True)
class Facts:
    """Labels and their values."""

    rows: list[tuple[str, Cell]]
    title: str = ""


@dataclass(frozen=True)
class Remarks:
    lines: list[str]
    title: str = ""


@dataclass(frozen=True)
class Plot:
    title: str
    svg: str


@dataclass(frozen=True)
class Photos:
    photos: list[Photo]


Block = Table | Facts | Remarks | Plot | Photos


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Signature:
    role: str
    name: str


@dataclass(frozen=True)
class Document:
    lang: str
    title: str
    run_id: str
    verdict: Cell
    # What must stand on every page or sheet, such as SIMULATED.
    caveats: list[str]
    # The name, then the lines of the address.
    lab: list[str]
    logo: Photo | None
    signatures: list[Signature]
    sections: list[Section] = field(default_factory=list)
