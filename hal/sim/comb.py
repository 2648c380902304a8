"""A comb generator on the turntable, and a cable that may have gone bad."""

import math
from dataclasses import replace

from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.scenarios import antenna_port
from hal.sim.site import SimulatedSite

SPACING_HZ = 50e6
LINES_HZ = tuple(order * SPACING_HZ for order in range(1, 20))
# A crystal's error, as a share of the frequency.
_CRYSTAL = 30e-6


def level_dbuv_m(frequency_hz: float) -> float:
    """A short radiator gains with frequency, until the pulse's spectrum falls off."""
    return 62 + 10 * math.log10(frequency_hz / 100e6 / (1 + (frequency_hz / 900e6) ** 2))


def comb_site(seed: int, life_s: float = math.inf) -> SimulatedSite:
    lines = [Emitter(hz * (1 + _CRYSTAL), uniform(level_dbuv_m(hz))) for hz in LINES_HZ]
    return SimulatedSite({"bilog": antenna_port(lines)}, seed=seed, eut_life_s=life_s)


def wear_cable(world: SimulatedSite, port_name: str, at_1ghz_db: float) -> None:
    """More loss, which grows with the root of the frequency."""
    port = world.ports[port_name]
    worn = [(hz, db + at_1ghz_db * math.sqrt(hz / 1e9)) for hz, db in port.loss_table]
    world.ports[port_name] = replace(port, loss_table=worn)
