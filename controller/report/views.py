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
VIEWS.append(
    View(
        "references",
        "Reference sources",
        (
            Column("reference", "Source"),
            Column("view", "View"),
            FREQUENCY,
            Column("level_db", "Level", "dB", 2),
            Column("baseline_db", "Baseline", "dB", 2),
            Column("drift_db", "Drift", "dB", 2),
            Column("off_db", "Off", "dB", 1),
            VERDICT,
            Column("code", "Why"),
        ),
    )
)

_POINT = Column("point", "Point")
VIEWS += [
    View("in_situ_record", "Record", (Column("item", "Item"), Column("text", "Entry"))),
    View(
        "points",
        "Points",
        (
            _POINT,
            Column("bearing_deg", "Bearing", "°", 0),
            Column("distance_m", "Dist.", "m", 1),
            Column("boundary_m", "Boundary", "m", 1),
            Column("rule", "Rule"),
            Column("latitude_deg", "Lat.", "°", 6),
            Column("longitude_deg", "Long.", "°", 6),
            Column("notes", "Notes"),
        ),
    ),
    View(
        "point_readings",
        "Readings at each point",
        (
            _POINT,
            FREQUENCY,
            POLARIZATION,
            Column("height_m", "Height", "m", 1),
            *(Column(f"{axis}_db", axis.upper(), "dB", 1) for axis in "xyz"),
            Column("level_db", "Level", "dB", 1),
            Column("residual_db", "Resid.", "dB", 1),
            Column("normalized_db", "Norm.", "dB", 1),
            Column("rule", "Rule"),
        ),
    ),
    View(
        "distance_fits",
        "Fits over distance",
        (
            Column("points", "Points"),
            FREQUENCY,
            POLARIZATION,
            Column("slope_db_per_decade", "Slope", "dB/dec", 1),
            Column("largest_residual_db", "Resid.", "dB", 1),
            Column("standard_distance_m", "At", "m", 0),
            Column("level_db", "Level", "dB", 1),
            Column("used", "Used"),
        ),
    ),
]
