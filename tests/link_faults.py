"""Whole runs with link faults, judged against the simulator's truth."""

import random
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest

from controller.station.demo.site import Rig
from hal.drivers import MASTS, RECEIVERS
from hal.sim.emulators import memory_link
from hal.sim.faults import FaultyLink
from hal.sim.fields import Pose
from hal.sim.scenarios import lobed_line, open_site
from hal.sim.site import Timing
from tests.running import measure, near

# 1.2 dB over the class B limit, so that a small error would pass it.
LINE_HZ, LINE_DBUV_M = 125e6, 31.2
NARROW = {"start": "122 MHz", "stop": "128 MHz"}
MOTORS = [name for name in MASTS if name != "manual"]
DRIVERS = [*RECEIVERS, *MOTORS]


class Outcome(NamedTuple):
    fired: int
    error: str | None


def _world():
    """Quick axes keep a run short, and make a stale position matter more."""
    world = open_site([lobed_line(LINE_HZ, LINE_DBUV_M)])
    for axis in (world.table, world.mast):
        axis.top_speed *= 3
        axis.acceleration *= 3
    world.timing = Timing(command_s=0.008)
    return world


@cache
def _stage_times_s(rig):
    return list(measure(_world(), rig=rig, **NARROW)["stage_time_s"].values())


def trial(drivers, fault, seed):
    """Inject `fault` once for each of `drivers`, and fail if the run gives anything wrong."""
    chance = random.Random(f"{drivers} {fault} {seed}")
    rig = Rig(**{"positioner" if name in MOTORS else "receiver": name for name in drivers})
    world, links, measured_at = _world(), [], set()
    stages_s, times_s = _stage_times_s(rig), {}
    for driver in drivers:
        # Each stage is as likely to be hit as the longest.
        stage = chance.choice([n for n, time_s in enumerate(stages_s) if time_s > 1])
        role = chance.choice([role for role, name in rig.emulated.items() if name == driver])
        times_s[role] = sum(stages_s[:stage]) + chance.uniform(0, stages_s[stage])

    def link_to(role, emulator):
        if role not in times_s:
            return memory_link(emulator)
        links.append(FaultyLink(emulator, fault, times_s[role], chance.uniform(0.2, 8.0)))
        return links[-1]

    def receive(frequency_hz, start_s, *rest, receive=world.receive):
        measured_at.add(world.pose(start_s.item(-1))[:3])
        return receive(frequency_hz, start_s, *rest)

    world.receive = receive
    result = measure(world, rig=rig, site={"link_to": link_to}, **NARROW)
    case = f"{fault} on {drivers} at {times_s}, seed {seed}"
    if result["status"] == "error":
        assert result["verdict"] is None, case
        assert any(word in result["error"] for word in ("sim://", "stalled")), result["error"]
    else:
        _check_result(result, world, measured_at, case)
    fired_s = [link.fired_s for link in links if link.fired_s is not None]
    for at_s in fired_s:
        _check_path(result["path"], world, at_s, case)
    return Outcome(len(fired_s), result["error"])


def _check_result(result, world, measured_at, case):
    verdict = "inconclusive" if result["indicative"] else "fail"
    assert (result["status"], result["verdict"]) == ("completed", verdict), case
    assert len(result["emissions"]) == 1, case
    found = near(result, LINE_HZ, within_hz=200e3)
    angle_deg = 90.0 * (found["polarization"] == "vertical")
    pose = Pose(found["azimuth_deg"], found["height_m"], angle_deg)
    true_db = world.ports["bilog"].emitters[0].pattern(pose)
    assert found["level_db"] == pytest.approx(true_db, abs=0.5), case
    assert true_db > LINE_DBUV_M - 0.5, f"the maximum was missed: {case}"
    assert (abs(np.array(list(measured_at)) - pose[:3]) <= (1.0, 0.01, 0.1)).all(axis=1).any(), case


def _check_path(path, world, at_s, case):
    """Each position was true at some moment since the row before it."""
    for before, (time_s, *positions, _) in pairwise(path):
        if at_s - 1 < time_s < at_s + 20:
            for axis, position, within in zip(
                (world.table, world.mast), positions, (1.0, 0.01), strict=True
            ):
                true = [axis.position(t_s) for t_s in np.linspace(before[0], time_s, 20).tolist()]
                assert min(true) - within <= position <= max(true) + within, f"{time_s} s: {case}"
