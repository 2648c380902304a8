"""From judged emissions to the verdict of a band, a run of parts, a class and a result."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from controller.cispr.final_reading import Doubt
from controller.cispr.limits import Span
from controller.cispr.outcome import UNFINISHED, Finding, Outcome, Spectrum
from controller.cispr.trace import Trace
from controller.cispr.units import Unit
from controller.cispr.verdict import Judgement
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.methods import ks_x_3141
from controller.methods.equipment.bench import Eut
from controller.methods.equipment.steps import Condition
from controller.methods.prohibited.verdicts import band_row, placed, points
from controller.methods.stages.parts import (
    Part,
    Parts,
    foreseen_departures,
    parts_of,
    procedure_for,
)
from controller.station.files.budgets import BudgetTable, ruled_inputs
from controller.station.results import new_result, with_outcome
from hal.sim.clock import run_virtual
from tests.verdict_path import BILOG, LINE, emission, held

FINDING = Finding("overload", "It was overloaded.", "Attenuate.")


def outcome_of(*emissions, **fields):
    return Outcome(list(emissions), **{"judged_hz": [(30e6, 1e9)]} | fields)


JOURNAL = SimpleNamespace(part=lambda *_: nullcontext())


@dataclass
class Yields:
    """A procedure whose outcome is given."""

    outcome: Outcome

    async def run(self, outcome):
        vars(outcome).update(vars(self.outcome))


def ran(procedure):
    outcome = Outcome()
    run_virtual(procedure.run(outcome))
    return outcome


def parts(*outcomes, name="radiated"):
    return Parts(
        SimpleNamespace(journal=JOURNAL),
        [Part(name, Condition(), Yields(each)) for each in outcomes],
    )


@pytest.mark.parametrize(
    ("other", "verdict", "scope"),
    [
        (outcome_of(emission(30)), "pass", "full"),
        (outcome_of(emission(31), emission(20)), "fail", "full"),
        (outcome_of(checks=["fail"]), "fail", "full"),
        (outcome_of(findings=[FINDING]), "inconclusive", "full"),
        (outcome_of(departures=[UNFINISHED]), "pass", "partial"),
        (outcome_of(judges=False), None, "full"),
    ],
)
def test_a_run_is_as_good_as_its_worst_part(other, verdict, scope):
    whole = ran(parts(outcome_of(), other, outcome_of())).as_json()
    assert (whole["verdict"], whole["scope"]) == (verdict, scope)
    assert [row["verdict"] for row in whole["details"]["parts"]] == ["pass", verdict, "pass"]


def test_a_run_keeps_its_parts_tables():
    each = outcome_of(
        emission(20), emission(25), details={"bands": [{"name": "a"}], "u": 1, "names": ["a"]}
    )
    details = ran(parts(each, each)).details
    assert (details["bands"], details["u"]) == ([{"name": "a", "part": "radiated"}] * 2, 1)
    assert details["parts"][0]["margin_db"] == 5


def test_a_run_keeps_its_parts_masked_ranges():
    masked = {"start_hz": 88e6, "stop_hz": 108e6}
    whole = ran(parts(outcome_of(masked=[masked]), outcome_of()))
    assert whole.masked == [masked | {"part": "radiated"}]


COMPLIANT = SimpleNamespace(cispr_compliant=True)


def planned(modes, supplies_v, has_parts=False):
    """It fails only when it transmits at 242 V."""
    bench = SimpleNamespace(states={"eut_mode": ["idle", "transmit"]}, condition=Condition())

    async def run(outcome):
        outcome.emissions.append(
            emission(
                31 if (bench.condition.mode, bench.condition.supply_v) == ("transmit", 242) else 9
            )
        )

    bench.meter = SimpleNamespace(receiver=SimpleNamespace(abilities=COMPLIANT))
    bench.journal = JOURNAL
    keys = {"modes": modes, "supplies_v": supplies_v, "HAS_PARTS": has_parts, "eut_limit": None}
    keys |= {"transmit_mode": "transmit"}
    keys |= {"SEES_PLC_SIGNAL": False, "standby_mode": "idle", "eut": Eut.model_validate({})}
    plan = SimpleNamespace(**keys, prepare=lambda *_: SimpleNamespace(run=run))
    found = ran(procedure_for(plan, bench, load_limits)).emissions
    return [(e.labels.get("mode"), e.labels.get("supply_v"), e.judgement.verdict) for e in found]


def test_each_mode_is_measured_at_each_supply():
    assert planned(["idle", "transmit"], [198, 242]) == [
        ("idle", 198, "pass"),
        ("transmit", 198, "pass"),
        ("idle", 242, "pass"),
        ("transmit", 242, "fail"),
    ]
    assert planned(["idle"], []) == [("idle", None, "pass")]
    assert planned([], [242]) == [(None, 242, "pass")]
    assert planned([], []) == planned(["idle"], [242], has_parts=True) == [(None, None, "pass")]
    with pytest.raises(InputError, match="no state 'off'"):
        planned(["idle", "off"], [])


def modem_run(limit="ks-x-3141-b", settable=(), transmitting=False, cispr=True, **keys):
    """Each part's mode and whether it must prove transmission, and the run's departures."""
    bench = SimpleNamespace(states={}, condition=Condition(), site_type="open-area")
    bench.journal = JOURNAL
    bench.settable_modes, abilities = settable, SimpleNamespace(cispr_compliant=cispr)
    bench.meter, seen = SimpleNamespace(receiver=SimpleNamespace(abilities=abilities)), []

    async def run(outcome):
        seen.append((bench.condition.mode, bench.condition.prove_transmission))

    plan = {"modes": [], "supplies_v": [], "HAS_PARTS": False, "SEES_PLC_SIGNAL": True}
    plan |= {"transmit_mode": "send", "standby_mode": "idle", "eut_limit": limit}
    plan |= {"eut": Eut.model_validate({"transmitting": transmitting})}
    plan = SimpleNamespace(**plan | keys, prepare=lambda *_: SimpleNamespace(run=run))
    procedure = procedure_for(plan, bench, load_limits)
    departures = ran(procedure).departures
    assert departures == foreseen_departures(procedure)
    return seen, [each.code for each in departures]


SETS, AS_IT_IS = {"settable": ["send"]}, [(None, False)]


@pytest.mark.parametrize(
    ("options", "conditions", "departures"),
    [
        ({}, AS_IT_IS, ["transmission"]),
        (SETS, [("send", True)], []),
        (SETS | {"SEES_PLC_SIGNAL": False}, [("send", False)], []),
        (SETS | {"eut_stays_on": True}, AS_IT_IS, ["transmission"]),
        (SETS | {"modes": ["idle"]}, [("idle", False)], ["transmission"]),
        ({"modes": ["idle", "send"]}, [("idle", False), ("send", True)], []),
        ({"supplies_v": [242]}, AS_IT_IS, ["transmission"]),
        (SETS | {"transmitting": True}, [(None, True)], []),
        # KS X 3141 7.2.1 has the modem in standby at the mains port.
        (SETS | {"limit": "ks-x-3141-b-mains"}, AS_IT_IS, []),
        ({"limit": "ks-x-3141-b-mains", "modes": ["send"]}, [("send", False)], []),
        (SETS | {"cispr": False}, [("send", True)], ["receiver"]),
        ({"limit": None, "HAS_PARTS": True, "cispr": False}, AS_IT_IS, ["receiver"]),
        ({"limit": None, "cispr": False}, AS_IT_IS, []),
    ],
)
def test_a_modem_is_made_to_send_or_else_the_run_departs(options, conditions, departures):
    assert modem_run(**options) == (conditions, departures)


def test_a_part_that_cannot_see_the_modems_signal_proves_it_after_one_that_can():
    plan = {"modes": ["send"], "supplies_v": [], "HAS_PARTS": False, "SEES_PLC_SIGNAL": False}
    plan |= {"transmit_mode": "send", "standby_mode": "idle", "eut_limit": "ks-x-3141-b"}
    plan = SimpleNamespace(**plan, eut=Eut.model_validate({}), prepare=lambda *_: None)
    (part,) = parts_of(plan, SimpleNamespace(states={}), load_limits, "radiated", True)
    assert part.condition.prove_transmission


def final(level_db, at_hz=100e6, span=LINE.spans[0], code=None, rule=None, seen_db=0, **changes):
    """`seen_db` is how much higher the search saw it, of which 0.7 dB may be scatter."""
    doubts = (Doubt.invalid(code, "", ""),) if code else ()
    facts = {"unsteady_rule": rule, "sank_db": 3.0, "shortfall_db": max(0.0, seen_db - 0.7)}
    return emission(level_db, at_hz, span, doubts=doubts, **facts | changes)


def classed(own, wanted="B", part="radiated", names=ks_x_3141.PARTS, ambient_db=0.0, **keys):
    ambient = Trace("bilog", np.array([1e8]), np.array([ambient_db]), Unit.DBUV_M)
    own.spectra.append(Spectrum("ambient", ambient))
    plan = ks_x_3141.KsX3141Plan.model_validate(
        {"name": "k", "method": "ks-x-3141", "class": wanted}
    )
    plans = {name: SimpleNamespace(**keys) for name in names}
    class_a, class_b = (
        {name: load_limits(limit.format(letter)) for name, (_, limit) in ks_x_3141.PARTS.items()}
        for letter in "ab"
    )
    return ran(ks_x_3141._Standard(plan, parts(own, name=part), plans, class_a, class_b))


AT_3_M = Span(LINE.spans[0].segment, 3.0)
LOOP = Span(load_limits("ks-x-3141-b").segments[1], 3.0)


@pytest.mark.parametrize(
    ("finals", "options", "met"),
    [
        ([final(30)], {}, "B"),
        ([final(30)], {"wanted": "A"}, "A"),
        ([final(30)], {"names": ["radiated"]}, None),
        ([final(31, ambient_db=30.0)], {}, None),
        # Class A allows 40 dBµV/m up to 230 MHz, and 47 beyond.
        ([final(40), final(20)], {}, "A"),
        ([final(40), final(20, rule="unsettled")], {}, None),
        ([final(40.5)], {}, "none"),
        ([final(40, 30e6)], {}, "A"),
        ([final(40.5, 30e6)], {}, "none"),
        ([final(55, 30e6, LOOP)], {}, "none"),
        ([final(55, 30e6, LOOP)], {"part": "loop", "high_ambient": True}, "none"),
        ([final(40, 35e6, details={"kind": "broadband"})], {}, "A"),
        # What meets class B meets class A, at whatever distance.
        ([final(35), final(20, span=AT_3_M)], {}, "A"),
        ([final(40.5, 230e6)], {}, "none"),
        ([final(47, 231e6, LINE.spans[1])], {}, "A"),
        ([final(31)], {"part": "prohibited-bands"}, "none"),
        ([final(35), final(35, ambient_db=35.0), final(35, detector="peak")], {}, "A"),
        ([final(35), final(41, detector="peak")], {}, None),
        ([final(35), final(20, code="vanished")], {}, None),
        ([final(35, rule="unsettled")], {}, None),
        # Of the 2 dB that a final fell short, 0.7 dB may be scatter.
        ([final(38.6, seen_db=2)], {}, "A"),
        ([final(38.8, seen_db=2)], {}, None),
        # One of its readings was 3 dB higher than the one that counts.
        ([final(37, rule="settled"), final(37, rule="spike"), final(40)], {}, "A"),
        ([final(37.5, rule="settled")], {}, None),
        # Clause 6 leaves an isolated spike out, whatever the class.
        ([final(37.5, rule="spike")], {}, "A"),
        # Under an ambient, it was not maximised, which may add 6 dB.
        ([final(31), final(34, ambient_db=33.0, search="skipped", like_ambient=True)], {}, "A"),
        ([final(31), final(34.5, ambient_db=33.0, search="skipped", like_ambient=True)], {}, None),
        # Class A is measured at 3 m only against a high ambient, and then allows 50.46.
        ([final(50, span=AT_3_M)], {}, None),
        ([final(50, span=AT_3_M)], {"high_ambient": True, "ambient_db": 34.5}, "A"),
        ([final(50, span=AT_3_M)], {"high_ambient": True, "ambient_db": 34.0}, None),
    ],
)
def test_the_class_that_is_met(finals, options, met):
    outcome = classed(outcome_of(*finals), **options)
    assert outcome.details["class_met"] == met
    assert bool(outcome.details["class_a_warning"]) is (met == "A")
    assert outcome.scope == ("partial" if "names" in options else "full")


@pytest.mark.parametrize(
    ("level_db", "at_hz", "kind", "met"),
    [
        (69, 4.9e6, "broadband", "A"),
        (69.1, 4.9e6, "broadband", None),
        (73, 4.9e6, "narrowband", "A"),
        # Its neighbours reach a third further up.
        (69.1, 3.78e6, "broadband", None),
        (73, 3.74e6, "broadband", "A"),
        (73, 5.2e6, "broadband", "A"),
    ],
)
def test_a_broad_emission_under_5_mhz_may_be_4_db_higher_just_above(level_db, at_hz, kind, met):
    """There class B steps from 56 to 60 dBµV, while class A stays at 73."""
    span = Span(load_limits("ks-x-3141-b-mains").segments[1 if at_hz < 5e6 else 2], None)
    found = emission(level_db, at_hz, span, {"kind": kind})
    assert classed(outcome_of(found), part="conducted").details["class_met"] == met


def test_a_run_that_breaks_after_its_class_was_decided_states_none():
    outcome = classed(outcome_of(final(30)))
    begun = new_result("site", "plan", "running")
    found = [with_outcome(begun, outcome, status) for status in ("completed", "error")]
    assert [each["details"]["class_met"] for each in found] == ["B", None]


def test_a_run_for_class_a_carries_the_warning_whatever_its_verdict():
    assert classed(outcome_of(final(50)), "A").details["class_a_warning"].startswith("경고")


def test_a_finding_leaves_class_a_open():
    assert classed(outcome_of(final(35), findings=[FINDING])).details["class_met"] is None


def band(start_hz, stop_hz, limit_db=30.0):
    levels_db = {"start_db": limit_db, "stop_db": limit_db}
    return replace(LINE.spans[0].segment, start_hz=start_hz, stop_hz=stop_hz, **levels_db)


BAND = band(3e6, 3.1e6)


@pytest.mark.parametrize(
    ("level_db", "at_hz", "kind", "beside", "verdict"),
    [
        (31, 3e6, "narrowband", [], "inconclusive"),
        (31, 3.1e6, "narrowband", [], "inconclusive"),
        (30, 3e6, "narrowband", [], "pass"),
        (31, 3e6 + 1, "narrowband", [], "fail"),
        (31, 3.0089e6, "broadband", [], "inconclusive"),
        (31, 3.009e6, "broadband", [], "fail"),
        (31, 3e6, "broadband", [band(2.9e6, 3e6, 31.0)], "fail"),
        (31, 3e6, "broadband", [band(2.9e6, 3e6, 32.0)], "inconclusive"),
    ],
)
def test_a_prohibited_bands_edge(level_db, at_hz, kind, beside, verdict):
    found = placed(emission(level_db, at_hz, details={"kind": kind}), [BAND, *beside])
    assert found.judgement.verdict == verdict


@pytest.mark.parametrize(
    ("limit_db", "own", "verdict"),
    [
        (30, None, "inconclusive"),
        (30, outcome_of(), "pass"),
        (30, outcome_of(findings=[FINDING]), "inconclusive"),
        (30, outcome_of(emission(31, 3e6)), "fail"),
        (30, outcome_of(emission(31, 3.1e6)), "fail"),
        (30, outcome_of(emission(31, 2.99e6), emission(31, 3.11e6)), "pass"),
        # A laxer band that overlaps the one whose limit the emission was held to.
        (31, outcome_of(emission(31, 3e6)), "pass"),
        (31, outcome_of(emission(32, 3e6)), "fail"),
        # KS X 3141 clause 7: under its own limit, the ambient does not matter.
        (31, outcome_of(emission(31, 3e6, ambient_db=31.0)), "pass"),
        (30, outcome_of(replace(emission(20, 3e6), judgement=Judgement("fail"))), "fail"),
        (31, outcome_of(final(20, 3e6, code="vanished")), "inconclusive"),
    ],
)
def test_a_prohibited_bands_verdict(limit_db, own, verdict):
    assert band_row(band(3e6, 3.1e6, limit_db), own)["verdict"] == verdict


def test_a_band_has_the_points_within_a_quarter_of_a_bandwidth():
    frequency_hz = held().frequency_hz
    assert points(frequency_hz, band(100_062_250, 100_117_750)) == slice(1, 3)
    assert points(frequency_hz, band(100_062_251, 100_117_749)) == slice(2, 2)


@pytest.mark.parametrize(("status", "verdict"), [("completed", "pass"), ("aborted", None)])
def test_only_a_completed_run_has_a_verdict(status, verdict):
    begun = new_result("site", "plan", "running")
    assert (begun["schema"], begun["verdict"]) == (1, None)
    assert (begun["simulated"], begun["indicative"]) == (False, False)
    ended = with_outcome(begun, outcome_of(), status)
    assert (ended["status"], ended["verdict"]) == (status, verdict)


def budget(term=None, **keys):
    """Standard uncertainties of 3 and 4 dB, so U_lab is 10 dB."""
    terms = [{"name": "a", "db": 6.0, "distribution": "normal"}]
    terms += [{"name": "b", "db": 4.0, "distribution": "normal", "k": 1.0} | (term or {})]
    table = {"kind": "antenna", "start": "30 MHz", "stop": "1 GHz", "terms": terms}
    return BudgetTable.model_validate(table | keys)


def corrected_db(budgets, method="radiated", rule="cispr-16-4-2"):
    (ruled,) = ruled_inputs(SimpleNamespace(decision_rule=rule, method=method), [BILOG], budgets)
    ruled.chain.require(30e6, 1e9)
    return ruled.chain.correction_db(held().frequency_hz)[0]


def test_the_decision_rule_adds_the_excess_of_the_inputs_own_budget():
    others = [budget(u_cispr_db=1.0, kind="loop"), budget(u_cispr_db=1.0, input="horn"), budget()]
    assert corrected_db([budget(u_cispr_db=6.0), *others]) == 10 + 4
    assert corrected_db([budget(u_cispr_db=6.0, input="bilog")]) == 10 + 4
    assert corrected_db([budget(u_cispr_db=6.0)], rule=None) == 10
    assert budget().excess_db == budget({"distribution": "u-shaped", "k": None}).excess_db == 0
    with pytest.raises(InputError, match="no uncertainty budget"):
        corrected_db(others)
    with pytest.raises(InputError, match="can't be applied"):
        corrected_db([budget(u_cispr_db=6.0)], "substitution")


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"stop": "30 MHz"}, "rising"), ({"term": {"distribution": "u-shaped"}}, "normal term")],
)
def test_a_senseless_budget_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        budget(**keys)
