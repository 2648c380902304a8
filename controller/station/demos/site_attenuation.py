"""A good ground plane; one with a metal wall beside it; or a cable that breaks in mid-run."""

from controller.station.demo import Rig
from controller.station.demos import Eut, Scene
from controller.station.demos._sending import sending_scene
from hal.sim.sending import SendingSite, Wall


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    world = SendingSite(seed=seed)
    if eut == "fail":
        world.wall = Wall(3.0, 0.8)
    if eut == "dead":
        world.break_after_readings(250)
    return sending_scene(world, rig)
