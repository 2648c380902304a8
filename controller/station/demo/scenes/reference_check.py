"""A comb generator whose baseline is in the site file. On the bad site, the cable has drifted."""

import math

from controller.station.demo.inputs import Inputs
from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.site import Rig
from hal.sim import comb

DRIFT_AT_1GHZ_DB, DEAD_AFTER_S = 4.0, 2.0


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    world = comb.comb_site(seed, DEAD_AFTER_S if eut == "dead" else math.inf)
    # The site file keeps the cable's table as it was calibrated.
    calibrated = Inputs(world, None, None).describe()
    if eut == "fail":
        comb.wear_cable(world, "bilog", DRIFT_AT_1GHZ_DB)
    reference = {
        "name": "comb",
        "input": "bilog",
        "spacing": f"{comb.SPACING_HZ} Hz",
        "start": f"{comb.LINES_HZ[0]} Hz",
        "stop": f"{comb.LINES_HZ[-1]} Hz",
        "baseline": [
            {"frequency": f"{hz} Hz", "level_db": round(comb.level_dbuv_m(hz), 2)}
            for hz in comb.LINES_HZ
        ],
    }
    return Scene(world, rig, calibrated | {"references": [reference]})
