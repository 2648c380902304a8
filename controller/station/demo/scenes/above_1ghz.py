"""A horn at 3 m, in a chamber with absorbers on its floor."""

from controller.station.demo.inputs import Inputs
from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.site import Rig
from hal.sim.microwave import APERTURE_M, BEAMWIDTHS_DEG, clock_site
from hal.sim.site import SimulatedSite


def horn_scene(world: SimulatedSite, rig: Rig, **changes: object) -> Scene:
    """`changes` replace keys of the antenna's table."""
    (antenna,) = Inputs(world, None, None).describe()["antennas"]
    antenna |= {
        "length": f"{APERTURE_M} m",
        "aperture": f"{APERTURE_M} m",
        "beamwidth_deg": [[f"{at_hz} Hz", deg] for at_hz, deg in BEAMWIDTHS_DEG],
    }
    return Scene(world, rig, {"type": "semi-anechoic", "antennas": [antenna | changes]})


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    return horn_scene(clock_site(eut, seed), rig)
