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
        if isinstance(value, bool):
            return "yes" if value else "no"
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

_POINT = Column("point", "Point")
_ATTITUDE = Column("attitude", "EUT")
_BEARING = Column("bearing_deg", "Bearing", "°", 0)
_SITE_CHECK = (
    FREQUENCY,
    POLARIZATION,
    Column("height_m", "Height", "m", 2),
    Column("direction", "Moved"),
    Column("change_db", "Change", "dB", 2),
    VERDICT,
)

BAND_COLUMNS = (
    Column("start_hz", "From", "kHz", 1, 1e-3),
    Column("stop_hz", "To", "kHz", 1, 1e-3),
)
# It stands with the prohibited bands, and not in a section of its own.
BANDS_LEFT_OUT = View(
    "bands_left_out",
    "Bands that were left out",
    (Column("name", "Band"), *BAND_COLUMNS, Column("reason", "Why")),
)


def masked_columns(unit_label: str) -> tuple[Column, ...]:
    """For the rows of `masked_rows`."""
    return (
        Column("start_hz", "From", "MHz", 3, 1e-6),
        Column("stop_hz", "To", "MHz", 3, 1e-6),
        Column("band", "Band"),
        Column("ambient_db", "Ambient", unit_label, 1),
        Column("limit_db", "Limit", unit_label, 1),
        Column("remedy", "What would close it"),
    )


# From an emission's `details`.
EMISSION_DETAILS = (
    Column("erp_dbpw", "ERP", "dBpW", 1),
    Column("level_at_3m_db", "At 3 m", "dBµV/m", 2),
    Column("duration_s", "Duration", "ms", 3, 1e3),
)

VIEWS = [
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
    ),
    View("in_situ_record", "Record", (Column("item", "Item"), Column("text", "Entry"))),
    View(
        "points",
        "Points",
        (
            _POINT,
            _BEARING,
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
    View(
        "strongest_directions",
        "Strongest directions",
        (
            FREQUENCY,
            _BEARING,
            Column("peak_margin_db", "Peak margin", "dB", 1),
            Column("final_bearing_deg", "Final at", "°", 0),
            Column("shortfall_db", "Shortfall", "dB", 1),
        ),
    ),
    View(
        "walk",
        "Stops of the walk around the EUT",
        (
            Column("sensor", "Sensor"),
            _BEARING,
            Column("distance_m", "Dist.", "m", 1),
            Column("reached", "Reached"),
        ),
    ),
    View(
        "far_field",
        "Far-field conditions (CISPR 16-2-3 7.2.3)",
        (
            Column("input", "Antenna"),
            Column("start_hz", "From", "MHz", 3, 1e-6),
            Column("stop_hz", "To", "MHz", 3, 1e-6),
            Column("distance_m", "Dist.", "m", 1),
            Column("condition_a_from_hz", "a) from", "MHz", 1, 1e-6),
            Column("condition_b_from_hz", "b) from", "MHz", 1, 1e-6),
            Column("conditions", "Met throughout"),
        ),
    ),
    View(
        "beam",
        "The antenna's beam",
        (
            Column("input", "Antenna"),
            FREQUENCY,
            Column("beamwidth_deg", "Beamwidth", "°", 1),
            Column("w_m", "w", "m", 2),
            Column("w_min_m", "Least w", "m", 2),
            Column("far_field_m", "Far field", "m", 2),
        ),
    ),
    View(
        "sensitivity",
        "Sensitivity and linearity",
        (
            Column("input", "Antenna"),
            FREQUENCY,
            Column("floor_db", "Floor", "dBµV/m", 1),
            Column("margin_db", "Margin", "dB", 1),
            Column("margin_before_db", "Margin before", "dB", 1),
            Column("linearity_by", "Guarded by"),
            Column("linearity", "Linearity"),
        ),
    ),
    View(
        "apd",
        "Amplitude probability distribution",
        (
            FREQUENCY,
            Column("peak_db", "Peak", "dBµV/m", 1),
            Column("level_db", "Level", "dBµV/m", 2),
            Column("limit_db", "Limit", "dBµV/m", 2),
            Column("margin_db", "Margin", "dB", 2),
            Column("probability", "P"),
            Column("limit_probability", "P limit"),
            Column("samples", "Samples"),
            POLARIZATION,
            VERDICT,
        ),
    ),
    View(
        "site_attenuation",
        "Normalised site attenuation",
        (
            FREQUENCY,
            POLARIZATION,
            Column("position", "Position"),
            Column("sending_height_m", "Sending height", "m", 2),
            Column("height_m", "Height", "m", 2),
            Column("direct_dbuv", "Direct", "dBµV", 1),
            Column("site_dbuv", "Site", "dBµV", 1),
            Column("measured_db", "NSA", "dB", 1),
            Column("theory_db", "Theory", "dB", 1),
            Column("deviation_db", "Dev.", "dB", 1),
            VERDICT,
        ),
    ),
    View(
        "substitution",
        "Radiated power, and the field at the limit's distance",
        (
            FREQUENCY,
            POLARIZATION,
            _ATTITUDE,
            Column("sent_hz", "Sent at", "MHz", 4, 1e-6),
            Column("generator_dbm", "Gen.", "dBm", 1),
            Column("erp_dbpw", "ERP", "dBpW", 1),
            Column("equation", "Eq."),
            Column("standard_field_dbuv_m", "Field", "dBµV/m", 1),
            VERDICT,
        ),
    ),
    View("substitution_site_check", "Site check: the largest change over 100 mm", _SITE_CHECK),
    View("substitution_range_check", "Site check over the whole range", _SITE_CHECK),
    View(
        "substitution_path",
        "The path: how much substitution raises a level",
        (
            FREQUENCY,
            POLARIZATION,
            Column("azimuth_deg", "Az.", "°", 0),
            Column("rise_db", "Rise", "dB", 1),
        ),
    ),
    View(
        "transition",
        "Level against distance",
        (
            FREQUENCY,
            _ATTITUDE,
            Column("distance_m", "Distance", "m", 1),
            Column("level_dbuv", "Reading", "dBµV", 1),
            Column("transition_m", "Far field from", "m", 1),
        ),
    ),
]


def has_own_results(result: Json) -> bool:
    """Whether the method's results are in its own tables, so that no emission need be listed."""
    return any(view.key in result["details"] for view in VIEWS if view.key != "far_field")
