"""The demo's EUT with real kinds of emission, and what `emcsite sim` connects."""

import re

import numpy as np
import pytest

from controller.cli.starting import TEMPLATES
from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig, served_world
from controller.station.files.site_file import read_site_file
from hal.drivers import RECEIVERS
from hal.sim.port_products import COUPLINGS
from tests.cli.inside import invoke
from tests.running import measure


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("port", ["mains", "telecom", "loop", "las", "horn"])
def test_the_lines_decide_on_every_port(port, seed):
    def excess_db(eut):
        world = served_world(eut, seed, "mains" if port == "horn" else port, Rig(), plain=False)
        emitters = [e for e in world.ports[port].emitters if "standby" in e.modes]
        assert {e.kind for e in emitters} > {"line"}
        return max(COUPLINGS[port].true_excess_db(emitters).values())

    assert excess_db("pass") < -1
    assert excess_db("fail") > 2


@pytest.mark.parametrize("receiver", [name for name in RECEIVERS if name != "manual"])
def test_each_receiver_has_room_under_the_limit_where_the_noise_is_highest(receiver):
    scene = scene_for("ambient", "pass", 1, Rig(receiver), plain=False)
    result = measure(scene.world, rig=scene.rig, method="ambient", start="990 MHz", stop="1 GHz")
    assert (result["error"], result["findings"], result["details"]["high_ambients"]) == (
        None,
        [],
        [],
    )


def test_the_served_receiver_sees_the_port_that_it_is_tuned_to():
    world = served_world("fail", 1, "mains", Rig(), plain=False)
    world.set_eut_power(True, 0.0)
    for time_s, (port, rbw_hz) in enumerate([("horn", 1e6), ("mains", 9e3), ("bilog", 120e3)], 1):
        at_hz = world.ports[port].emitters[0].frequency_hz
        tuned_hz, start_s = np.array([at_hz, at_hz + 3 * rbw_hz]), np.full(2, float(time_s))
        (on_dbuv, off_dbuv), _ = world.receive(tuned_hz, start_s, 0.1, rbw_hz, "av", 0.0, True)
        assert (world.port_name, on_dbuv > off_dbuv + 3) == (port, True)


def test_the_starter_files_other_inputs_are_the_simulators(tmp_path):
    assert invoke("init", tmp_path).exit_code == 0
    text = (TEMPLATES / "site.toml").read_text("utf-8")
    first, last = text.index("# [[antennas]]"), text.index("# A calibration or a check")
    (tmp_path / "site.toml").write_text(text[:first] + re.sub("(?m)^# ?", "", text[first:last]))
    inputs = {each.name: each for each in read_site_file(tmp_path / "site.toml").inputs}
    for name in ("horn", "mains", "telecom", "loop"):
        table, world = (
            inputs[name],
            served_world("pass", 1, name.replace("horn", "las"), Rig(), True),
        )
        at_hz = np.geomspace(table.start_hz, table.stop_hz, 50)
        rows = [each.points for each in (table.factor, *table.losses)]
        loss_db = sum(np.interp(at_hz, *zip(*each, strict=True)) for each in rows)
        if table.preamp:
            loss_db -= np.interp(at_hz, *zip(*table.preamp.gain.points, strict=True))
        assert -loss_db == pytest.approx(world.ports[name].transfer_db(at_hz), abs=0.05)
