"""Substitution's decisions, on readings made by hand: KS X 3141 class B, 30 dBµV/m at 100 MHz."""

from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.erp import with_erp_fields
from controller.cispr.limits import Segment, Span
from controller.cispr.outcome import Outcome, Spectrum
from controller.cispr.trace import Trace
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.methods.equipment.source import Source
from controller.methods.substitution import judging, placement
from controller.station.demo.scenes._sending import sending_scene
from controller.station.demo.site import Rig
from controller.station.files.plan_file import built_in_plan
from controller.station.run import Run
from hal.devices import LinkError
from hal.sim.clock import run_virtual
from hal.sim.sending import SendingSite
from tests.verdict_path import BILOG, emission


def prepared(distance_m=10.0, **keys):
    plan = built_in_plan("substitution", **keys)
    site = sending_scene(SendingSite(distance_m=distance_m), Rig()).site()
    return plan.prepare(Run(site, plan).bench, load_limits)


def seen(level_db=20.0, at_hz=100e6, details=None, **changes):
    details = {"input": "bilog", "attitude": "upright"} | (details or {})
    return replace(emission(level_db, at_hz, details=details, **changes), polarization="vertical")


def judged(found, generator_dbm=-80.0, outcome=None, sender=None, **keys):
    match = {"code": None, "generator_dbm": generator_dbm, "reading_dbuv": 9, "carrier_dbuv": 9}
    procedure = prepared(**keys)
    tone = procedure.setup.tone(procedure.bench, found)
    tone = replace(tone, sender=sender or tone.sender)
    return judging.judged(outcome or Outcome(), procedure.setup, found, tone, match)


@pytest.mark.parametrize(
    ("rise_db", "finals", "ambients_db", "advice"),
    [
        (None, 0, (0, 0), "measure the field strength"),
        # The window is 16 dB, and the survey answers for the 6 dB under the limit.
        (10.1, 1, (0, 0), "Widen window_db"),
        (10.0, 7, (0, 20), None),
        (6.0, 8, (0, 29), None),
        (6.1, 8, (0, 0), "Raise max_suspects"),
        (8.0, 1, (0, 22.1), "Measure closer"),
        # At 100 MHz there was a final reading.
        (8.0, 1, (29, 0), None),
    ],
)
def test_what_had_no_final_reading_may_rise_too(rise_db, finals, ambients_db, advice):
    at_hz, level_db = np.array([100e6, 110e6]), np.array(ambients_db, dtype=float)
    ambient = Trace("bilog", at_hz, level_db, Unit("dBuV/m"), "peak", 120e3)
    outcome = Outcome(emissions=[seen()] * finals, spectra=[Spectrum("ambient", ambient)])
    finding = prepared(max_suspects=8)._unproven(outcome, rise_db)
    assert advice in finding.advice if advice else finding is None


@pytest.mark.parametrize(("margin_db", "code"), [(3.0, None), (0.5, "not-repeated")])
def test_a_reading_that_fell_short_is_weighed_against_the_new_margin(margin_db, code):
    generator_dbm = -80.0 + judged(seen()).margin_db - margin_db
    found = judged(seen(shortfall_db=1.8), generator_dbm)
    assert (found.margin_db, found.judgement.code) == (pytest.approx(margin_db), code)


@pytest.mark.parametrize(("at_hz", "polarization"), [(30e6, "horizontal"), (500e6, "vertical")])
def test_a_limit_in_erp_is_held_against_the_power_itself(at_hz, polarization):
    (_, field) = with_erp_fields([Segment(30e6, 1e9, 33.0, 33.0, "qp", Unit.DBPW, 4.8)])
    found = judged(replace(seen(at_hz=at_hz, span=Span(field, 10.0)), polarization=polarization))
    assert found.margin_db == pytest.approx(33.0 - found.details["erp_dbpw"], abs=0.001)


def test_a_flat_face_adds_4_db_to_a_dipole():
    assert judged(seen()).margin_db - judged(seen(), flat_face=True).margin_db == pytest.approx(4)


@pytest.mark.parametrize(
    ("at_hz", "flat_face", "words"),
    [(1e9, False, "within 3 m"), (1e9, True, "1 m before"), (1.1e9, True, "right beside it")],
)
def test_where_the_sending_antenna_is_to_stand(at_hz, flat_face, words):
    assert words in prepared(flat_face=flat_face).setup.place(at_hz)


def test_the_carrier_is_read_by_the_antenna_that_read_the_eut():
    procedure = prepared()
    bench = procedure.bench
    bench.inputs = [*bench.inputs, replace(bench.inputs[0], name="other")]
    assert (
        procedure.setup.tone(bench, seen(details={"input": "other"})).section.input.name == "other"
    )


def test_a_mast_of_1_m_to_4_m_serves_at_30_m_too():
    assert prepared(30.0).bench.motion.mast.travel.high == 4


def test_the_sending_antenna_stands_1_m_high_or_more():
    with pytest.raises(InputError, match="sending_height"):
        prepared(sending_height="0.9 m")


@pytest.mark.parametrize(("margin_db", "code"), [(3.9, "coarse-search"), (4.1, None)])
def test_what_steps_by_hand_may_have_lost_is_weighed_against_the_new_margin(margin_db, code):
    found = seen(search_loss_db=4.0)
    generator_dbm = -80.0 + judged(found).margin_db - margin_db
    assert judged(found, generator_dbm).judgement.code == code


@pytest.mark.parametrize(("stop", "coarse"), [("100 MHz", False), ("1 GHz", True)])
def test_a_walk_around_a_large_eut_can_miss_an_emission_altogether(stop, coarse):
    assert bool(prepared(walk_around=True, stop=stop, eut={"radius": "2 m"})._coarse(4.0)) == coarse


@pytest.mark.parametrize(("at_hz", "codes"), [(100e6, []), (200e6, ["not-a-dipole"])])
def test_a_sending_antenna_with_more_gain_than_a_dipole_is_a_departure(at_hz, codes):
    """A factor of 10 dB/m is −1.9 dBd at 100 MHz, and 4.1 dBd at 200 MHz."""
    outcome = Outcome()
    judged(seen(at_hz=at_hz), outcome=outcome, sender=BILOG)
    assert [each.code for each in outcome.departures] == codes


@pytest.mark.parametrize(
    ("details", "verdict"), [({}, "inconclusive"), ({"transition_m": 3.0}, "fail")]
)
def test_an_eut_that_stays_on_fails_only_by_what_falls_with_distance(details, verdict):
    found = judged(seen(details=details), -40.0, eut_stays_on=True)
    assert found.judgement.verdict == verdict


def test_an_eut_that_stays_on_has_no_marker():
    with pytest.raises(InputError, match="eut_stays_on"):
        prepared(eut_stays_on=True, eut={"radius": "1 m", "marker": "100 MHz"})


def test_a_quiet_stretch_of_the_near_field_narrows_the_scope():
    """For 2 m at 10 m, d ≥ 2D²/λ ends at 375 MHz."""
    outcome = Outcome()
    prepared(eut={"radius": "1 m"})._record_near_field(outcome, [seen()])
    assert [each.code for each in outcome.departures] == ["near-field"]
    assert "374.7" in outcome.departures[0].text


def test_on_a_test_site_an_eut_that_cannot_turn_departs_from_7_4():
    departures = prepared(walk_around=True).departures
    assert {"as-installed", "not-tipped"} <= {each.code for each in departures}


def test_the_sending_antenna_is_tried_only_within_the_eut_and_above_1_m():
    moves = placement.trial_moves(30e6, 10.0, 1.0, 0.4, flat_face=False)
    assert (moves["z_m"], max(moves["y_m"]), max(moves["x_m"])) == ([0.2, 0.4], 0.4, 0.5)
    assert placement.trial_moves(30e6, 10.0, 1.0, 0.4, flat_face=True)["y_m"] == []


class Lapsing:
    """A generator whose link fails twice."""

    on, lapses = False, 2

    async def emit(self, frequency_hz, level_dbm):
        self.on = True

    async def off(self):
        if self.lapses:
            self.lapses -= 1
            raise LinkError("The link is down.")
        self.on = False


def test_the_generator_is_switched_off_across_a_lapse_of_its_link():
    generator = Lapsing()

    async def send():
        async with Source(generator, 0.0, ()).emitting(100e6, -20.0):
            assert generator.on

    run_virtual(send())
    assert not generator.on
