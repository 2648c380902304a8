import asyncio

import pytest

from controller.errors import InputError
from controller.station.demo.site import simulated_site
from controller.station.run import Run
from hal.sim.scenarios import lobed_line, open_site
from tests.running import measure, plan

MAST = {
    "driver": "ets-emcenter",
    "link": "memory://positioner",
    "speed_m_s": 0.2,
    "acceleration_m_s2": 0.2,
    "polarization_time": "3 s",
}


def world():
    return open_site([lobed_line(125e6, 25.0)])


@pytest.mark.parametrize("at_s", [5.0, 85.0, 110.5, 135.0])
def test_a_halt_stops_both_axes_at_once_and_gives_no_verdict(at_s):
    site = world()

    async def abort(run):
        await asyncio.sleep(at_s)
        run.halt("aborted", "Asked to.")

    result = measure(site, meanwhile=abort)
    assert (result["status"], result["verdict"], result["error"]) == ("aborted", None, "Asked to.")
    for axis in (site.table, site.mast):
        assert at_s <= axis.stops_s[0] < at_s + 0.1
        assert not axis.moving(at_s + 1.2)


def test_a_jammed_table_is_an_error_within_seconds():
    site = world()

    async def jam(_):
        await asyncio.sleep(90)
        site.table.jam(90)

    result = measure(site, meanwhile=jam)
    assert (result["status"], result["verdict"]) == ("error", None)
    assert "turntable has stalled" in result["error"]
    assert 90 < site.mast.stops_s[0] < 94


@pytest.mark.parametrize("while_moving", [False, True])
def test_a_long_antenna_keeps_25_cm_off_the_ground(while_moving):
    site, lowest_m = world(), []
    antenna = simulated_site(site).file.antennas[0].as_written() | {"length": "2.5 m"}

    async def watch(run):
        while run.result["ended_at"] is None:
            await asyncio.sleep(0.1)
            pose = site.pose(asyncio.get_running_loop().time())
            lowest_m.extend([pose.height_m] if pose.angle_deg > 0 else [])

    changes = {"antennas": [antenna], "mast": MAST | {"polarize_while_moving": while_moving}}
    assert measure(site, site=changes, meanwhile=watch)["verdict"] == "pass"
    assert min(lowest_m) == pytest.approx(1.5, abs=0.01)


def test_a_result_holds_its_plan_limits_and_instruments():
    setup = measure(world(), eut={"name": "modem"})["setup"]
    assert plan(**setup["plan"]) == plan(eut={"name": "modem"})
    assert setup["limits"][0]["segments"][2]["start_db"] == 30
    assert setup["instruments"]["receiver"]["maker"] == "Rohde&Schwarz"
    assert setup["site"]["antennas"][0]["name"] == "bilog"


@pytest.mark.parametrize(
    ("site", "changes", "message"),
    [
        ({"mast": MAST | {"highest": "3 m"}}, {}, "scans from 1 m to 4 m"),
        ({"mast": None}, {}, "needs a turntable and a mast"),
        ({"type": "fully-anechoic"}, {}, "not fully-anechoic"),
        ({"distance": "30 m"}, {}, "10 m or 3 m, not at 30 m"),
        ({"distance": "3 m"}, {"limit": "ks-x-3141-a"}, "high_ambient"),
        ({"antennas": []}, {}, "no antenna for 100 MHz to 300 MHz"),
        ({}, {"limit": "cispr22-b-mains"}, "no limit from 100 MHz"),
        ({}, {"limit": "ks-x-3141"}, "Did you mean"),
        ({}, {"start": "10 MHz"}, "within 30 MHz to 1 GHz"),
        ({}, {"start": 30}, "start: '30' is not a frequency"),
        ({}, {"method": "radiate"}, "Did you mean 'radiated'"),
        ({"mast": MAST | {"driver": "emcenter"}}, {}, "Did you mean 'ets-emcenter'"),
        ({"mast": MAST | {"settings": {"adress": "1A"}}}, {}, r"mast\.settings\.adress.*'address'"),
        ({"receiver": {"driver": "rs-esr"}}, {}, r"receiver\.link: rs-esr needs one"),
        ({"receiver": {"driver": "rs-esr", "link": "ftp://x"}}, {}, "receiver: .*ftp"),
    ],
)
def test_what_cannot_be_measured_is_refused_before_connecting(site, changes, message):
    with pytest.raises(InputError, match=message):
        Run(simulated_site(world(), **site), plan(**changes))
