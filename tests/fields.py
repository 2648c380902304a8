"""Runs on field tables, scored as the README beside the shared ones defines it."""

import numpy as np

from controller.station.demo.site import Rig
from hal.sim.axis import Polarizer
from hal.sim.products import QUIETEST_INPUT, with_receiver_noise
from hal.sim.scenarios import class_b_dbuv_m, reference_site
from hal.sim.site import Timing
from tests.running import measure

WHOLE = {"start": "30 MHz", "stop": "1 GHz"}


def table_db(table, line, emission):
    grid = table["field_dbuv_m"][line, int(emission["polarization"] == "vertical")].astype(float)
    by_azimuth = [np.interp(emission["height_m"], table["height_m"], row) for row in grid]
    return np.interp(emission["azimuth_deg"], table["azimuth_deg"], by_azimuth, period=360)


def site_of(path, seed, sluggish=False, noisy=False):
    """The simulated site, and the keys of its site file that differ from the demo's."""
    world = reference_site(path, seed)
    if noisy:
        return with_receiver_noise(world), quietest_receiver()
    if not sluggish:
        return world, {}
    world.timing, world.polarizer = Timing(command_s=0.02), Polarizer(3.0, sway_s=2.0)
    mast = {"driver": Rig().positioner, "link": "memory://positioner", "speed_m_s": 0.2}
    mast |= {"acceleration_m_s2": 0.2, "polarization_time": "5 s", "polarize_while_moving": False}
    return world, {"mast": mast, "position_poll": "0.25 s"}


def quietest_receiver(scan="stepped"):
    receiver = {"driver": Rig().receiver, "link": "memory://receiver", "settings": {"scan": scan}}
    return {"receiver": receiver | QUIETEST_INPUT}


def scored(path, seed, sluggish=False, noisy=False, **plan):
    """The result, with each counting line's shortfall (None if missed) and the true verdict."""
    world, site = site_of(path, seed, sluggish, noisy)
    result = measure(world, site=site, **WHOLE | plan)
    table = dict(np.load(path))
    lines_hz, tops_db = table["frequency_hz"], table["field_dbuv_m"].max(axis=(1, 2, 3))
    excess_db = tops_db - np.array(
        [class_b_dbuv_m(f, float(table["distance_m"])) for f in lines_hz]
    )
    counting = [
        n for rank, n in enumerate(np.argsort(-excess_db)) if rank < 6 or excess_db[n] >= -6
    ]
    finals = {int(np.abs(lines_hz - e["frequency_hz"]).argmin()): e for e in result["emissions"]}
    return result | {
        "true_verdict": "fail" if excess_db.max() > 0 else "pass",
        "true_db": {e["frequency_hz"]: table_db(table, n, e) for n, e in finals.items()},
        "shortfalls_db": [
            float(tops_db[n] - table_db(table, n, finals[n])) if n in finals else None
            for n in counting
        ],
    }


def height_range_m(result, emission, within_deg=1.0):
    """The heights that the mast passed through in one go, at this azimuth and polarisation."""
    best, run = (0, 0), []
    for _, azimuth_deg, height_m, polarization in result["path"]:
        there = abs(azimuth_deg - emission["azimuth_deg"]) <= within_deg
        run = [*run[:2], height_m] if there and polarization == emission["polarization"] else []
        run = [min(run), max(run)] if run else []
        if run and run[1] - run[0] > best[1] - best[0]:
            best = tuple(run)
    return best
