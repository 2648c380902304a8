"""Substitution's decisions, on readings made by hand: KS X 3141 class B, 30 dBµV/m at 100 MHz."""

from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.outcome import Outcome, Spectrum
from controller.cispr.trace import Trace
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.methods.equipment.source import Source
from controller.station.demo.scenes._sending import sending_scene
from controller.station.demo.site import Rig
from controller.station.files.plan_file import built_in_plan
from controller.station.run import Run
from hal.devices import LinkError
from hal.sim.clock import run_virtual
from hal.sim.sending import SendingSite
from tests.verdict_path import emission


def prepared(distance_m=10.0, **keys):
    plan = built_in_plan("substitution", **keys)
    site = sending_scene(SendingSite(distance_m=distance_m), Rig()).site()
    return plan.prepare(Run(site, plan).bench, load_limits)


def seen(level_db=20.0, at_hz=100e6, **details):
    details = {"input": "bilog", "attitude": "upright"} | details
    return replace(emission(level_db, at_hz, details=details), polarization="vertical")


def judged(found, generator_dbm=-80.0, **keys):
    match = {"code": None, "generator_dbm": generator_dbm, "reading_dbuv": 9, "carrier_dbuv": 9}
    return prepared(**keys).substituting._judged(Outcome(), found, match)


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
    found = judged(seen(sought_db=22.5), generator_dbm)
    assert (found.margin_db, found.judgement.code) == (pytest.approx(margin_db), code)


def test_a_flat_face_adds_4_db_to_a_dipole():
    assert judged(seen()).margin_db - judged(seen(), flat_face=True).margin_db == pytest.approx(4)


@pytest.mark.parametrize(
    ("at_hz", "flat_face", "words"),
    [(1e9, False, "within 3 m"), (1e9, True, "1 m before"), (1.1e9, True, "right beside it")],
)
def test_where_the_sending_antenna_is_to_stand(at_hz, flat_face, words):
    assert words in prepared(flat_face=flat_face).substituting._place(seen(at_hz=at_hz))


def test_the_carrier_is_read_by_the_antenna_that_read_the_eut():
    substituting = prepared().substituting
    bench = substituting.bench
    bench.inputs = [*bench.inputs, replace(bench.inputs[0], name="other")]
    assert substituting._tone(seen(input="other")).section.input.name == "other"


def test_a_mast_of_1_m_to_4_m_serves_at_30_m_too():
    assert prepared(30.0).bench.motion.mast.travel.high == 4


def test_the_sending_antenna_stands_1_m_high_or_more():
    with pytest.raises(InputError, match="sending_height"):
        prepared(sending_height="0.9 m")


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
