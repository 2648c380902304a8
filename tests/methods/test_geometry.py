"""Distances, heights and coarse steps from 30 MHz to 1 GHz."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.distance import FarField
from controller.cispr.erp import with_erp_fields
from controller.cispr.lobes import Steps
from controller.cispr.units import Unit
from controller.formats.limit_files import load_limits
from controller.station.demo.site import Rig, simulated_site
from controller.station.run import Run
from hal.sim.emitters import Emitter
from hal.sim.fields import Pattern, Source, lobed
from hal.sim.scenarios import antenna_port
from hal.sim.site import SimulatedSite
from tests.running import Person, measure, near, plan

pytestmark = pytest.mark.usefixtures("slow_instruments")

AT_HZ = 900e6
NARROW = {"start": "890 MHz", "stop": "910 MHz"}


def site_with(pattern, distance_m=10.0):
    return SimulatedSite({"bilog": antenna_port([Emitter(AT_HZ, pattern)])}, distance_m)


def two_lobes(level_db):
    """A broad one at 90°, 3 dB under a narrow one that steps of 15° see 5 dB low."""
    broad = lobed(AT_HZ, level_db - 3, 10.0, Source(90.0, 1))

    def level_db_at(pose):
        top_db = broad(pose._replace(azimuth_deg=90.0)) + 3
        return max(broad(pose), top_db - 5 * ((pose.azimuth_deg - 232.5) / 7.5) ** 2)

    return Pattern(level_db_at, level_db)


@pytest.mark.parametrize("strategy", ["standard", "fast"])
def test_walking_around_finds_a_lobe_between_the_steps(strategy):
    world = site_with(two_lobes(38.0))
    person, keys = Person(world), {"walk_around": True, "strategy": strategy, **NARROW}
    result = measure(world, operator=person, site={"turntable": None}, **keys)
    worst = near(result, AT_HZ)
    assert (result["verdict"], worst["level_db"]) == ("fail", pytest.approx(38.0, abs=0.5))
    assert worst["azimuth_deg"] == pytest.approx(232.5, abs=2)
    assert all(each.text.startswith("Carry the antenna") for each in person.prompts)


def test_a_mast_that_is_moved_by_hand_is_tried_between_its_steps():
    def level_db(pose):
        return 48.5 - 4 * min(((pose.height_m - 1.625) / 0.125) ** 2, 2)

    world = site_with(Pattern(level_db, 48.5), 3.0)
    result = measure(world, rig=Rig(mast="manual"), strategy="standard", **NARROW)
    assert (result["verdict"], near(result, AT_HZ)["height_m"]) == ("fail", pytest.approx(1.625))


def test_what_was_not_sought_between_the_steps_is_on_record_for_other_limits():
    world = site_with(lobed(AT_HZ, 36.0, 10.0, Source()))
    keys = {"limit": "ks-x-3141-a", "strategy": "standard", **NARROW}
    result = measure(world, rig=Rig(positioner="manual"), **keys)
    assert near(result, AT_HZ)["verdict"] == "pass"
    assert near(result, AT_HZ)["final_reading"]["search_loss_db"] == 10


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.floats(30e6, 500e6),
    st.lists(st.tuples(st.floats(0, 0.75), *[st.floats(0, math.tau)] * 2), min_size=1, max_size=4),
)
def test_no_set_of_sources_loses_more_than_the_bound(frequency_hz, sources):
    azimuth = np.radians(np.arange(0, 360, 0.5))
    wavenumber = math.tau * frequency_hz / 299_792_458
    field = abs(
        sum(
            np.exp(1j * (wavenumber * r * np.cos(azimuth - at) + phase)) for r, at, phase in sources
        )
    )
    loss_db = Steps(15.0, 0.0, 0.75, 10.0).loss_db(frequency_hz)
    assert field[::30].max() * 10 ** (loss_db / 20) >= field.max() - 1e-9


@pytest.mark.parametrize(
    ("frequency_hz", "conditions"),
    [(16e6, ""), (17e6, "a"), (99e6, "a"), (101e6, "ab"), (440e6, "abc"), (460e6, "ab")],
)
def test_the_conditions_of_the_far_field(frequency_hz, conditions):
    # At 3 m: λ/6 at 16.7 MHz, λ at 100 MHz, and 2 × (1 m)² / λ at 450 MHz.
    assert "".join(FarField(3.0, 1.0).conditions(frequency_hz)) == conditions


@pytest.mark.parametrize(("lowest_m", "expected"), [(1, []), (2, ["antenna-height"])])
def test_at_30_m_the_search_goes_down_to_1_m(lowest_m, expected):
    mast = {"driver": "manual", "lowest": f"{lowest_m} m", "highest": "6 m"}
    site = simulated_site(site_with(two_lobes(0.0), 30.0), mast=mast)
    keys = plan(limit="fcc-15-109-a", strategy="standard")
    fitted = keys.fit(Run(site, keys).bench, load_limits(keys.limit))
    assert [each.code for each in fitted.departures] == expected
    assert fitted.search.heights_m(fitted.sections[0]) == (lowest_m, 6)


@pytest.mark.parametrize(("over_db", "verdict"), [(-1, "pass"), (4, "inconclusive"), (7, "fail")])
def test_an_erp_limit_over_a_ground_plane(monkeypatch, over_db, verdict):
    # 40 dBpW gives 40 + 7.4 + 20 lg(3 / 10) = 36.9 dBµV/m, and the ground up to 6 dB more.
    limits = load_limits("cispr22-b-radiated")
    power = replace(limits.segments[-1], start_db=40, stop_db=40, unit=Unit.DBPW, distance_m=None)
    erp = replace(limits, segments=with_erp_fields([power]))
    monkeypatch.setattr("controller.station.run.load_limits", lambda *_: erp)
    result = measure(site_with(lobed(AT_HZ, 36.94 + over_db, 10.0, Source())), **NARROW)
    found = near(result, AT_HZ)
    assert (result["verdict"], found["limit_db"]) == (verdict, pytest.approx(36.94, abs=0.01))
    assert found["details"]["erp_dbpw"] == pytest.approx(found["level_db"] + 3.06, abs=0.01)
    assert result["details"]["far_field"][0]["conditions"].startswith("a, b")
