"""A modem in a field: an analyser, a tripod and a person, and nothing with a motor."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import replace

from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.site import Rig, SimulatedOperator
from hal.devices import Prompt
from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.installation import Installation, Leak, Spot
from hal.sim.modem_ports import loop_port
from hal.sim.scenarios import antenna_port

WALKING_S, SETTING_S, DEAD_AFTER_S = 90.0, 15.0, 900.0
_BROADCASTS = [Emitter(hz, uniform(db), ambient=True) for hz, db in ((711e3, 38), (98.1e6, 26))]


class FieldOperator(SimulatedOperator):
    def __init__(self, world: Installation, spot: Spot) -> None:
        super().__init__(world)
        self._installation, self._spot = world, spot

    async def ask(self, prompt: Prompt) -> str:
        facts, spot = prompt.facts or {}, self._spot
        if prompt.topic == "point":
            spot.bearing_deg = float(facts["bearing_deg"])
            spot.distance_m = float(facts["distance_m"])
            await asyncio.sleep(WALKING_S)
        elif prompt.topic == "tripod":
            spot.height_m, spot.view = float(facts["height_m"]), str(facts["view"])
            await asyncio.sleep(SETTING_S)
        elif prompt.topic == "proof-of-life":
            return "yes" if self._installation.working(asyncio.get_running_loop().time()) else "no"
        else:
            return await super().ask(prompt)
        return "done"


def scene(eut: Eut, seed: int, rig: Rig) -> Scene:
    leaks = [
        Leak(7.6e6, 48.0, 3.0, 0.0, db_per_decade=40.0),
        Leak(125e6, 44.0 if eut == "fail" else 36.0, 10.0, 240.0, db_per_decade=24.0),
        Leak(375e6, 40.0, 10.0, 120.0, height_m=3.0, view="horizontal"),
    ]
    return installed(leaks, _BROADCASTS, rig, seed, DEAD_AFTER_S if eut == "dead" else math.inf)


def installed(
    leaks: Sequence[Leak],
    others: Sequence[Emitter],
    rig: Rig,
    seed: int = 1,
    life_s: float = math.inf,
) -> Scene:
    spot = Spot()
    emitters = [*(leak.emitter(spot) for leak in leaks), *others]
    ports = {
        "bilog": antenna_port([each for each in emitters if each.frequency_hz >= 30e6]),
        "loop": loop_port([each for each in emitters if each.frequency_hz < 30e6]),
    }
    world = Installation(ports, seed=seed, eut_on=True, eut_life_s=life_s)
    keys: dict[str, object] = {"type": "in-situ", "eut_power": {"driver": "manual"}}
    keys |= dict.fromkeys(("turntable", "mast", "distance", "distance_from"))
    return Scene(world, replace(rig, relays=False), keys, FieldOperator(world, spot))
