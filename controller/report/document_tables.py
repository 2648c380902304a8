"""Rows of a result as a report's tables."""

from collections.abc import Sequence

from controller.cispr.labels import part_title
from controller.cispr.outcome import Json
from controller.report.document_model import Block, Cell, Heading, Table
from controller.report.language import Language
from controller.report.views import Column

# Columns that hold the program's words. All other text is users', and stays as it is.
_OWN_WORDS = frozenset(
    {
        *("verdict", "polarization", "rule", "item", "used", "code", "attitude", "direction"),
        *("linearity", "linearity_by", "scope", "kind", "when", "by", "alive", "role", "origin"),
        *("reason", "advice", "method", "measured_by", "checked", "band", "started_over", "view"),
        *("sensor", "position", "of"),
    }
)
_SHORT = {"horizontal": "H", "vertical": "V", "peak": "PK", "qp": "QP", "av": "AV"}
_STANDARD_PARTS = ("radiated", "loop", "conducted", "telecom", "prohibited-bands")


def table(
    say: Language, title: str, columns: Sequence[Column], rows: Sequence[Json]
) -> list[Block]:
    """Nothing if there are no rows. A column that is empty throughout is left out."""
    filled = [c for c in columns if any(row.get(c.key) not in (None, "") for row in rows)]
    if not filled:
        return []
    headings = [Heading(say(each.heading), each.unit, each.digits) for each in filled]
    return [Table(title, headings, [[_cell(say, c, row) for c in filled] for row in rows])]


def _cell(say: Language, column: Column, row: Json) -> Cell:
    value, text = row.get(column.key), column.cell(row)
    if value is None:
        return Cell("")
    if column.digits is not None:
        if float(text) == 0:
            # Rounding must not hide that a level is over its limit.
            over = column.key.endswith("margin_db") and value < 0
            text = f"{-(10**-column.digits) if over else 0:.{column.digits}f}"
        return Cell(text, value * column.scale)
    if isinstance(value, bool):
        return Cell(say(text))
    if isinstance(value, int | float):
        return Cell(text, value)
    if column.key in ("polarization", "detector") and text in _SHORT:
        return Cell(say(_SHORT[text]))
    tone = text if column.key == "verdict" else ""
    return Cell(say(text) if column.key in _OWN_WORDS else text, tone=tone)


def part_name(say: Language, labelled: Json) -> str:
    return title_of_part(say, part_title(labelled))


def title_of_part(say: Language, title: str) -> str:
    first, comma, rest = title.partition(", ")
    return say(first) + comma + rest if first in _STANDARD_PARTS else title


def detectors(row: Json) -> str | None:
    """Such as PK/QP, for a peak reading held to a quasi-peak limit."""
    names = (str(_SHORT.get(row[key], row[key])) for key in ("detector", "limit_detector"))
    return "/".join(dict.fromkeys(names)) if row["detector"] else None
