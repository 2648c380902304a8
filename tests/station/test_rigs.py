"""One EUT on every instrument, and stopping each of them."""

import asyncio

import pytest

from controller.station.demo.site import Rig
from hal.drivers import MASTS, SWITCHES
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.scenarios import lobed_line, open_site
from hal.wiring import Wiring
from tests.running import measure, near

MOTORS = [name for name in MASTS if name != "manual"]
RECEIVERS = ["rs-esr", "keysight-x", "siglent-ssa", "rigol-dsa"]
NARROW = {"start": "120 MHz", "stop": "160 MHz"}
RIGS = [
    *(Rig(RECEIVERS[number % 4], motor) for number, motor in enumerate(MOTORS)),
    Rig("rs-esr", "maturo", mast="ets-2090"),
    Rig("rs-esr", "manual"),
]


def world():
    return open_site([lobed_line(125e6, 31.2), lobed_line(150e6, 26.0)])


@pytest.mark.parametrize("rig", RIGS, ids=str)
def test_every_rig_finds_the_truth(rig):
    result = measure(world(), rig=rig, **NARROW)
    assert (result["verdict"], result["indicative"]) == ("fail", False)
    assert near(result, 125e6)["level_db"] == pytest.approx(31.2, abs=0.5)
    assert near(result, 150e6)["level_db"] == pytest.approx(26.0, abs=0.5)


def test_a_tinysa_is_indicative_and_cannot_fail_an_eut_by_its_peak():
    result = measure(world(), rig=Rig("tinysa"), **NARROW)
    assert (result["verdict"], result["indicative"]) == ("inconclusive", True)
    found = near(result, 125e6, within_hz=200e3)
    assert (found["detector"], found["rbw_hz"]) == ("peak", 300e3)
    assert found["level_db"] == pytest.approx(31.2, abs=1.0)


@pytest.mark.parametrize("status", ["aborted", "interrupted"])
@pytest.mark.parametrize("positioner", MOTORS)
def test_a_halt_in_mid_move_reaches_every_axis_within_100_ms(positioner, status):
    site, halted_s = world(), []

    async def halt(run):
        loop = asyncio.get_running_loop()
        while not (run.progress.stage == "prescan" and site.table.moving(loop.time())):  # noqa: ASYNC110
            await asyncio.sleep(0.377)
        await asyncio.sleep(3.03)
        halted_s.append(loop.time())
        run.halt(status, "Asked to.")

    result = measure(site, rig=Rig(positioner=positioner), meanwhile=halt, **NARROW)
    assert (result["status"], result["verdict"]) == (status, None)
    for axis in (site.table, site.mast):
        assert any(0 <= at_s - halted_s[0] < 0.1 for at_s in axis.stops_s)


def test_a_path_relay_that_a_reset_drops_after_its_last_selection_leaves_no_verdict():
    site = open_site([lobed_line(125e6, 26.0)])
    emulator, driver = EMULATORS["pico"](site), SWITCHES["pico"]
    wiring = Wiring("antenna_switch", memory_link(emulator), None)
    relays = driver.build(wiring, driver.settings(positions={"bilog": "1"}))

    async def reset(run):
        while run.progress.stage != "confirm":  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        emulator.reboot()

    keys = {
        "antenna_switch": {"driver": "manual"},
        "shared": {"devices": {"antenna_switch": relays}},
    }
    result = measure(site, site=keys, meanwhile=reset, **NARROW)
    assert (result["status"], result["verdict"]) == ("error", None)
    assert "it has left 'bilog'" in result["error"]
