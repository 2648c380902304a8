"""An EUT that emits in bursts, before the horn."""

from controller.station.demo import Rig
from controller.station.demos import Eut, Scene
from controller.station.demos.above_1ghz import horn_scene
from hal.sim.microwave import burst_site


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    return horn_scene(burst_site(eut, seed), rig)
