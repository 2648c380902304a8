"""A run on a site, judged anew part by part."""

from collections.abc import Sequence

from controller.cispr.departures import limit_departures, needs_transmission
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Finding, Json, Outcome, rounded
from controller.cispr.ranges import Range
from controller.cispr.units import Unit, convertible
from controller.cispr.verdict import combine
from controller.errors import InputError
from controller.methods.prohibited.method import ProhibitedBandsPlan
from controller.methods.stages.parts import absorb
from controller.station.anew import release_0_1
from controller.station.anew.bands import judge_bands
from controller.station.anew.coverage import check_range, refuse_bands
from controller.station.anew.sections import Sections
from controller.station.anew.set_up import SetUp
from controller.station.anew.stored import stored_departures, with_role
from controller.station.anew.stored_parts import StoredPart, stored_parts
from controller.station.run_validity import finding_of
from controller.store.series import Series

# Those that the first limit set gave rise to, and that the new one is asked about again.
_BY_LIMIT = ("transmission", "class-b-in-situ", "distance", "wrong-port", "masked")


_WALK = Finding(
    "no-final",
    "The walk around the EUT sought the strongest directions for a higher limit only.",
    "Measure again, with this limit in the plan.",
)


def judge_measured(result: Json, series: Sequence[Series], new: LimitSet, outcome: Outcome) -> None:
    if not with_role(series, "limit") or not (
        with_role(series, "ambient") or with_role(series, "prescan")
    ):
        raise InputError(
            f"The spectra of run {result['run_id']} are not in this database, and its finals "
            "alone prove nothing. Judge it at its site, or once they have arrived."
        )
    every = stored_parts(result, series)
    parts = _parts_for(new, every, result)
    left_out = [part for part in every if all(part is not each for each in parts)]
    others = tuple(f"{part.title}: " for part in left_out)
    outcome.findings += [
        Finding(**each)
        for each in result["findings"]
        if each["code"] not in _BY_LIMIT and not each["reason"].startswith(others)
    ]
    if "departures" not in result:
        # Release 0.1 marked a site that was in doubt, and passed the run all the same.
        outcome.findings += map(finding_of, result.get("marks", ()))
        outcome.departures += release_0_1.unstated_departures(result)
    outcome.departures += [
        each
        for each in stored_departures(result)
        if each.code not in _BY_LIMIT and not each.text.startswith(others)
    ]
    if names := dict.fromkeys(part.row["part"] for part in left_out):
        text = f"{new.id} has no limit for these tests, which are left out: {', '.join(names)}."
        outcome.departures.append(Departure("part-left-out", "KS X 3141 4", text))
    site_type, transmits = result["setup"]["site"]["type"], _transmitted(parts)
    if parts[0].plan.method != "ambient":
        outcome.departures += limit_departures(new, site_type, transmits)
        outcome.findings += _transmission_unproven(parts, new)

    rows, measured_hz, first_findings = [], list[Range](), list(outcome.findings)
    for part in parts:
        rest = tuple(f"{each.title}: " for each in parts if each is not part)
        doubted = any(not each.reason.startswith(rest) for each in first_findings)
        own = _judge_part(part, new, result, doubted, measured_hz)
        absorb(outcome, own, part.title, part.labels)
        outcome.judges = own.judges
        verdict = combine([own.verdict, "inconclusive" if doubted else "pass"])
        margin_db = rounded(own.margin_db)
        scope = "partial" if own.departures else part.row.get("scope")
        judged = {
            "verdict": verdict if own.judges else None,
            "margin_db": margin_db,
            "scope": scope,
        }
        rows.append(part.row | judged)
        if own.judged_hz or own.findings:
            outcome.checks.append(verdict)
    if "parts" in result["details"]:
        outcome.details["parts"] = rows
    if not isinstance(parts[0].plan, ProhibitedBandsPlan):
        check_range([part.limits for part in parts], new, measured_hz, outcome)


def _judge_part(
    part: StoredPart, new: LimitSet, result: Json, doubted: bool, measured_hz: list[Range]
) -> Outcome:
    if isinstance(part.plan, ProhibitedBandsPlan):
        return judge_bands(part, part.plan, new, result, doubted)
    outcome = Outcome()
    for name, piece in part.by_point() if part.plan.method == "in-situ" else [("", part)]:
        sections = Sections(SetUp.of(piece, result["setup"]["site"]), new)
        own = sections.judge()
        absorb(outcome, own, name, {"part": name or None})
        outcome.judges = own.judges
        measured_hz += sections.measured_hz
        if sections.stricter and result["details"].get("walk"):
            outcome.findings.append(_WALK)
    return outcome


def _parts_for(new: LimitSet, parts: list[StoredPart], result: Json) -> list[StoredPart]:
    """Of a whole standard's tests, those that the limit set is for."""
    methods = {part.plan.method for part in parts}
    of_bands = all(segment.name for segment in new.segments) and "prohibited-bands" in methods
    if not of_bands:
        refuse_bands(new)
    if result["setup"]["plan"]["method"] != "ks-x-3141":
        return parts
    if of_bands:
        wanted = ["prohibited-bands"]
    elif any(convertible(segment.unit, Unit.DBUV_M) for segment in new.segments):
        ranges_hz = {"loop": (9e3, 30e6), "radiated": (30e6, 1e9)}
        wanted = [
            method
            for method, (low_hz, high_hz) in ranges_hz.items()
            if any(s.start_hz < high_hz and low_hz < s.stop_hz for s in new.segments)
        ]
    elif new.port:
        wanted = ["conducted" if new.port == "mains" else "telecom"]
    else:
        raise InputError(
            f'{new.id} does not say which port it is for. Add port = "mains" or "telecom" to it.'
        )
    if chosen := [part for part in parts if part.plan.method in wanted]:
        return chosen
    raise InputError(f"{new.id} has no limit for any test of this run. Choose another limit set.")


def _transmitted(parts: list[StoredPart]) -> bool:
    return any(
        part.plan.eut.transmitting or part.row.get("mode") == part.plan.transmit_mode
        for part in parts
    )


def _transmission_unproven(parts: list[StoredPart], new: LimitSet) -> list[Finding]:
    """A run looks for the modem's own signal only where its first limit asked for that."""
    unseen = any(p.plan.SEES_PLC_SIGNAL and not needs_transmission(p.limits) for p in parts)
    if not (unseen and needs_transmission(new) and _transmitted(parts)):
        return []
    reason = "The run did not look for the modem's own signal."
    return [Finding("no-proof-of-life", reason, "Measure again, with this limit in the plan.")]
