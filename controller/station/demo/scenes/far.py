"""A fully anechoic room."""

from controller.station.demo.inputs import Inputs
from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.site import Rig
from hal.sim.anechoic import HEIGHT_M, PHASE_CENTRE_M, REFERENCE_POINT_M, anechoic_site
from hal.sim.site import SimulatedSite


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    return room(anechoic_site(eut, seed), rig)


def room(world: SimulatedSite, rig: Rig) -> Scene:
    (antenna,) = Inputs(world, None, None).describe()["antennas"]
    antenna["reference_point"] = f"{REFERENCE_POINT_M} m"
    antenna["phase_centre"] = [[f"{at_hz} Hz", f"{m} m"] for at_hz, m in PHASE_CENTRE_M]
    volume = {"bottom": f"{HEIGHT_M - 0.75} m", "top": f"{HEIGHT_M + 0.75} m", "diameter": "1.5 m"}
    antenna["validated_volume"] = volume
    return Scene(world, rig, {"type": "fully-anechoic", "antennas": [antenna]})
