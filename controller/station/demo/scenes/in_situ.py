"""A modem in a field: an analyser, a tripod and a person, and nothing with a motor."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import replace

from controller.station.demo.scenes import Eut, Scene
from controller.station.demo.site import Rig, SimulatedOperator
from hal.devices import Prompt
from hal.sim.emitters import Emitter
from hal.sim.installation import Installation, Leak, Spot, broadcast
from hal.sim.modem_ports import loop_port
from hal.sim.scenarios import antenna_port

WALKING_S, NEXT_STOP_S, SETTING_S, DEAD_AFTER_S = 90.0, 30.0, 15.0, 900.0
_MOVES_S = {"point": WALKING_S, "bearing": NEXT_STOP_S, "tripod": SETTING_S}
_BROADCASTS = [broadcast(711e3, 38), broadcast(98.1e6, 26)]


class FieldOperator(SimulatedOperator):
    def __init__(self, world: Installation, spot: Spot) -> None:
        super().__init__(world)
        self._installation, self._spot = world, spot
        # By bearing, where the operator has stood. That is taken for the boundary there.
        self._distances_m: dict[float, float] = {}

    async def ask(self, prompt: Prompt) -> str:
        facts, spot = prompt.facts or {}, self._spot
        if prompt.topic in _MOVES_S:
            for name in vars(spot).keys() & facts.keys():
                setattr(spot, name, facts[name])
            self._distances_m[spot.bearing_deg] = spot.distance_m
            await asyncio.sleep(_MOVES_S[prompt.topic])
        elif prompt.topic == "boundary":
            return f"{self._distances_m[float(facts['bearing_deg'])]:g} m"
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
