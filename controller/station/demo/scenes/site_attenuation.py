"""A good ground plane; one with a metal wall beside it; or a cable that breaks in mid-run."""

from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.scenes._sending import sending_scene
from controller.station.demo.site import Rig
from hal.sim.sending import SendingSite, Wall


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    world = SendingSite(seed=seed)
    if eut == "fail":
        world.wall = Wall(3.0, 0.8)
    if eut == "dead":
        world.break_after_readings(250)
    return sending_scene(world, rig)
