"""An EUT with two lines of known radiated power, one of them strongest when it is tipped."""

from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.scenes._sending import sending_scene
from controller.station.demo.site import Rig
from hal.sim.scenarios import DEAD_AFTER_S
from hal.sim.sending import SendingSite


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    world = SendingSite(seed=seed)
    world.add_radiator(96e6, 27.0, vertical=False, tipped_db=-5.0)
    world.add_radiator(288e6, 26.0, vertical=True, tipped_db=11.0 if eut == "fail" else 4.0)
    if eut == "dead":
        world.limit_eut_life(DEAD_AFTER_S)
    return sending_scene(world, rig)
