"""Switching the drives off for the readings that are judged."""

from pathlib import Path

import pytest

from controller.errors import InputError
from controller.station.build import build_site
from controller.station.demo.site import Rig, simulated_site
from controller.station.files.site_file import read_site_file
from firmware.config import load
from hal.sim.emulators import memory_link
from hal.sim.scenarios import lobed_line, open_site
from tests.running import measure, near


@pytest.mark.parametrize("quiet", [True, False])
def test_the_final_and_its_check_with_the_eut_off_are_taken_alike(quiet):
    world, emulators, seen = open_site([lobed_line(125e6, 31.2)]), {}, set()
    for axis in (world.table, world.mast):
        axis.top_speed *= 3
        axis.acceleration *= 3

    def link_to(role, emulator):
        emulators[role] = emulator
        return memory_link(emulator)

    def receive(frequency_hz, start_s, dwell_s, rbw_hz, detector, *rest, receive=world.receive):
        if detector == "qp":
            board = emulators["positioner"].board
            seen.add((world.eut_on, board.powered("table"), board.powered("mast")))
        return receive(frequency_hz, start_s, dwell_s, rbw_hz, detector, *rest)

    world.receive = receive
    site = {"link_to": link_to, "quiet_finals": quiet}
    result = measure(world, rig=Rig(positioner="pico"), site=site, start="122 MHz", stop="128 MHz")
    found = near(result, 125e6)
    assert (result["verdict"], found["level_db"]) == ("fail", pytest.approx(31.2, abs=0.5))
    assert seen == {(eut_on, not quiet, not quiet) for eut_on in (True, False)}
    assert found["details"].get("drives_off") == (["turntable", "mast"] if quiet else None)
    assert any("Drives switched off" in note for note in result["notes"]) == quiet


def test_a_site_whose_drives_cannot_be_switched_off_may_not_ask_for_it():
    with pytest.raises(InputError, match="quiet_finals: no axis"):
        simulated_site(open_site([]), Rig(positioner="maturo"), quiet_finals=True)


def test_the_example_site_fits_the_firmwares_own_configuration():
    root = Path(__file__).parents[2]
    path = root / "config" / "sites" / "pico.toml"
    site = build_site(read_site_file(path), path, None)
    config = load((root / "firmware" / "pico.json").read_text())
    for axis, name, units in ((site.turntable, "table", 1e3), (site.mast, "mast", 1e6)):
        travel, drive = axis.travel, config.axes[name]
        assert drive.low <= travel.low * units < travel.high * units <= drive.high
        assert travel.speed_per_s * units <= drive.speed
    relays = site.file.antenna_switch.settings
    assert set(relays["positions"].values()) <= config.relays[relays["group"]].states.keys()
