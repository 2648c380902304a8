"""The report's section on how the EUT was set up."""

from dataclasses import dataclass

from controller.cispr.outcome import Json
from controller.report.document_model import Section
from controller.report.document_setup import SITE_CHECKS
from controller.report.document_tables import table
from controller.report.language import Language
from controller.report.views import Column

_WITH_LOOP = ("loop", "prohibited-bands", "ks-x-3141")
_ABOVE_1GHZ = ("above-1ghz", "apd")
_WITHOUT_EUT = (*SITE_CHECKS, "ambient", "jog")


@dataclass(frozen=True)
class Item:
    label: str
    clause: str = ""
    # The methods whose report lists it even if it was not recorded. None for all.
    methods: tuple[str, ...] | None = None


# By the keys of a plan's `setup_record`.
ITEMS = {
    "arrangement": Item("Arrangement", "KS 7.1; CISPR 7.2.5.2"),
    "arrangement_reason": Item("Reason for the arrangement", "KS 7.1, 7.1.1"),
    "auxiliary_equipment": Item("Auxiliary equipment and loads", "KS 7.1, 7.2"),
    "ports": Item("Ports", "KS 7.1; CISPR 7.2.5.2"),
    "cables": Item("Cables", "KS 7.1; CISPR 7.2.5.2"),
    "excess_cable": Item("Excess cable", "KS 7.1; CISPR 7.2.5.2"),
    "grounding": Item("Grounding", "KS 7.1; CISPR 7.2.5.2"),
    "special_conditions": Item("Conditions needed to comply", "KS 7.1"),
    "operation": Item("Operation", "KS 7.2; CISPR 7.2.5.2"),
    "supply": Item("Supply used", "KS 7.2"),
    "support": Item("Table or support", "KS 7.1.2; CISPR 7.2.5.2"),
    "eut_height": Item("Height of the EUT", "KS 7.1.3 c, 9.2.4"),
    "power_line_length": Item("Length of the power line", "KS 7.1.3 b: ≥ 3 m", _WITH_LOOP),
    "power_line_height": Item("Height of the power line", "KS 7.1.3 b: ≥ 3 m", _WITH_LOOP),
    "loop_height": Item("Height of the loop's lower edge", "KS 7.1.3 d, 9.1.2.2: 1 m", _WITH_LOOP),
    "absorbers": Item("Absorbers", "CISPR 7.3.3", _ABOVE_1GHZ),
    "antenna_position": Item("Position of the antenna", "CISPR 7.3.3", _ABOVE_1GHZ),
    "units_and_leads": Item("Units, leads and ferrites", "CISPR 7.4.3", ("substitution",)),
    "recorded_by": Item("Recorded by"),
}
_COLUMNS = (Column("item", "Item"), Column("text", "Entry"), Column("clause", "Clause"))


def setup_record(say: Language, result: Json) -> Section:
    plan = result["setup"].get("plan", {})
    record, method = plan.get("setup_record", {}), plan.get("method")
    has_eut = method is not None and method not in _WITHOUT_EUT
    rows = [
        {"item": item.label, "text": record.get(key) or say("not recorded"), "clause": item.clause}
        for key, item in ITEMS.items()
        if record.get(key) or (has_eut and (item.methods is None or method in item.methods))
    ]
    return Section(say("Set-up record"), table(say, "", _COLUMNS, rows))
