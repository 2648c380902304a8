"""The fast search's model, and the search on sites that can't keep up with it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.methods.searches.fast.lobes import Lobes
from controller.methods.searches.fast.prior import Prior, Scene
from controller.station.demo.site import Rig, simulated_site
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.fields import Pose, Source
from hal.sim.scenarios import lobed_line, open_site
from hal.sim.site import Timing
from tests.running import Person, measure, near, plan

LEVEL = Scene(0, 360, 1, 4, 10, 0.75, vertical=False)
# Class B is 37 dBµV/m here, and a lobe is some 20° wide.
LINE = lobed_line(700e6, 38.0, Source(azimuth_deg=200, lobes=5, height_m=1.1, vertical_db=-4))
NARROW = {"start": "690 MHz", "stop": "710 MHz"}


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
