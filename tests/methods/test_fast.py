"""The fast search's model, and the search on sites that can't keep up with it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.outcome import Samples
from controller.methods.equipment.motion import Pose as MotionPose
from controller.methods.searches.fast.line import RISK, Line
from controller.methods.searches.fast.lobes import Lobes
from controller.methods.searches.fast.planner import Planner
from controller.methods.searches.fast.prior import Prior, Scene
from controller.methods.stages.alignment import _falls_short
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe
from controller.station.demo.site import Rig, simulated_site
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.devices import Reading
from hal.sim.clock import run_virtual
from hal.sim.emitters import Pulse
from hal.sim.fields import Pose, Source
from hal.sim.scenarios import lobed_line, open_site
from hal.sim.site import Timing
from tests.hard_sites import HardSite
from tests.running import Person, measure, near, plan

LEVEL = Scene(0, 360, 1, 4, 10, 0.75, vertical=False)
# Class B is 37 dBµV/m here, and a lobe is some 20° wide.
LINE = lobed_line(700e6, 38.0, Source(azimuth_deg=200, lobes=5, height_m=1.1, vertical_db=-4))
NARROW = {"start": "690 MHz", "stop": "710 MHz"}
TURN_DEG = np.arange(0, 361, 6.0)


def test_the_prior_has_the_ground_reflections_null():
    # Horizontal, a source at 0.9 m cancels at λ·d / 2·0.9 m = 2.08 m, and doubles at half that.
    usual = Prior(800e6, LEVEL).usual(np.array([1.04, 2.08]))
    assert usual[0] > 1.2 * usual[1]


@settings(max_examples=15)
@given(st.floats(0, 360), st.floats(1.3, 3.7), st.floats(-20, 80))
def test_a_lobe_that_was_read_all_over_is_found(azimuth_deg, height_m, top_db):
    at_deg, at_m = (g.ravel() for g in np.meshgrid(np.arange(0, 361, 6.0), np.linspace(1, 4, 13)))
    facing = np.cos(np.radians(at_deg - azimuth_deg))
    lobes = Lobes(Prior(300e6, LEVEL))
    levels_db = top_db + 6 * (facing - 1) - 2 * (at_m - height_m) ** 2
    assert lobes.add(at_deg, at_m, levels_db, jitter=0.0, brief=False)
    level_db, found_deg, found_m = lobes.top()
    assert level_db == pytest.approx(top_db, abs=0.3)
    assert np.cos(np.radians(found_deg - azimuth_deg)) > np.cos(np.radians(12))
    assert found_m == pytest.approx(height_m, abs=0.3)
    assert not lobes.add(at_deg[:5], at_m[:5], np.zeros(5), jitter=0.0, brief=False)


def test_a_slow_receiver_slows_the_axes_and_loses_nothing():
    world = open_site([LINE])
    world.timing = Timing(tune_s=0.5)
    assert near(measure(world, **NARROW), 700e6)["level_db"] == pytest.approx(38.0, abs=0.5)


def test_a_person_is_sent_to_fewer_places_than_by_the_printed_procedure():
    def prompts(strategy):
        world = open_site([LINE])
        person = Person(world)
        result = measure(
            world, rig=Rig(positioner="manual"), operator=person, strategy=strategy, **NARROW
        )
        return len(person.prompts), near(result, 700e6)["level_db"]

    count, level_db = prompts("fast")
    assert level_db == pytest.approx(38.0, abs=0.7)
    assert count < prompts("standard")[0]


@pytest.mark.parametrize("strategy", ["fast", "standard"])
def test_the_sampled_pattern_is_stored_with_the_result(strategy, tmp_path):
    run = Run(simulated_site(open_site([LINE])), plan(strategy=strategy, **NARROW))
    with Store(tmp_path) as store:
        run_virtual(run.execute(Ledger(store, "demo")))
        result = store.result("last")
        (pattern,) = [s for s in store.series(result["run_id"]) if s.about["role"] == "pattern"]
    assert pattern.about["frequency_hz"] == result["emissions"][0]["frequency_hz"]
    rows = np.array(list(pattern.columns.values())).T
    strong = rows[rows[:, 3] > 32]
    true_db = [LINE.pattern(Pose(az, h, 90 * vertical)) for az, h, vertical, _ in strong]
    assert len(strong) > 20
    assert strong[:, 3] == pytest.approx(true_db, abs=0.7)


def test_a_lobe_that_the_prescan_passed_in_a_null_is_found_from_the_other_polarisation():
    """At 3 m, it is 2.8 dB higher vertically, but only at the foot of the mast."""
    site = HardSite(40)
    assert -site.run()["emissions"][0]["margin_db"] == pytest.approx(site.true_excess_db(), abs=0.5)


def test_a_line_among_random_spikes_is_tuned_by_average_and_fails_by_no_peak(monkeypatch):
    """The spikes make it look like a steady line 8 dB over the limit, and 50 kHz off."""
    deciding, plan_next = [], Planner.next

    def recording(planner, here):
        step = plan_next(planner, here)
        if step is None:
            deciding.extend(line.decides for line in planner.lines)
        return step

    monkeypatch.setattr(Planner, "next", recording)
    site = HardSite(2016)
    worst = site.run()["emissions"][0]
    assert worst["frequency_hz"] == pytest.approx(site.emitters[0].frequency_hz, abs=10e3)
    assert -worst["margin_db"] == pytest.approx(site.true_excess_db(), abs=0.5)
    assert set(deciding) == {True}


def mapped(level_db, detector="peak"):
    """A vertical line at 100 MHz under a limit of 30 dB, read along one turn at 1 m."""
    section = SimpleNamespace(rbw_hz=120e3, narrow=False, lowest_limit_at_db=lambda _: 30.0)
    section.correction_at_db = lambda _: 0.0
    seen = (Sighting(max(level_db), None),)
    suspect = Suspect(section, 100e6, 100e6, seen, 0.0, 0.0, False, False, detector=detector)
    line = Line(suspect, (LEVEL, replace(LEVEL, vertical=True)), due=True)
    for vertical, under_db in ((False, 20.0), (True, 0.0)):
        line.add(Samples.of(TURN_DEG, np.ones_like(TURN_DEG), vertical, level_db - under_db))
    return line


def test_the_depth_of_a_null_does_not_lengthen_the_search():
    def risk(null_db):
        lobes_db = 22 + 20 * np.log10(np.abs(np.cos(np.radians(TURN_DEG))) ** 3 + 1e-9)
        return mapped(np.maximum(lobes_db, null_db)).risks(True, -20.0)[:, RISK].sum()

    assert risk(-30.0) == pytest.approx(risk(3.0))
    assert risk(3.0) > 0


def test_the_scatter_of_quasi_peak_readings_is_not_taken_for_a_lobe():
    """The level is the same all round, and the highest of each turn's readings 2.8 dB more."""
    scatters_db = np.random.default_rng(1).normal(0, 1.2, (10, len(TURN_DEG)))
    sure_db = [mapped(29.5 + each, "qp").sure_db for each in scatters_db]
    assert np.mean(sure_db) == pytest.approx(29.5, abs=0.6)


@pytest.mark.parametrize(("seen_db", "misplaced"), [(30.2, True), (29.9, False), (32.2, False)])
def test_a_small_shortfall_at_rest_is_looked_into_if_it_crosses_the_limit(seen_db, misplaced):
    async def read(*_):
        return Reading(seen_db - 0.3, 0.0, False)

    line = mapped(np.full(len(TURN_DEG), seen_db))
    motion = SimpleNamespace(pose=MotionPose(180.0, 1.0, "vertical"))
    probe = Probe(SimpleNamespace(motion=motion, meter=SimpleNamespace(read=read)), line.suspect, 0)
    assert run_virtual(_falls_short(probe, line.samples)) == misplaced


def test_the_estimate_allows_for_a_declared_cycle():
    lines = [lobed_line(100e6, 27.0, pulse=Pulse(0.05, 2.0)), lobed_line(100.7e6, 25.0)]
    keys = {"start": "99 MHz", "stop": "101 MHz", "eut": {"cycle": "2 s"}}
    steps = Run(simulated_site(open_site(lines)), plan(expected_suspects=2, **keys)).steps
    (estimate_s,) = [step.time_s for step in steps if step.stage == "maximize"]
    taken_s = measure(open_site(lines), **keys)["stage_time_s"]["maximize"]
    assert estimate_s == pytest.approx(taken_s, rel=0.5)
