"""An EUT that emits in bursts, before the horn."""

from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.scenes.above_1ghz import horn_scene
from controller.station.demo.site import Rig
from hal.sim.microwave import burst_site


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    return horn_scene(burst_site(eut, seed), rig)
