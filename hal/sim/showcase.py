"""The demo's EUT and receiver as a laboratory's screen shows them.

Humps, combs and pulses are added well under the limits, so the plain scene's lines still decide.
"""

import math
import random
from dataclasses import replace
from typing import Literal

from hal.devices import Detector, Floats
from hal.sim.emitters import Emitter
from hal.sim.microwave import clock_site
from hal.sim.modem import modem_site, switching_hz
from hal.sim.port_products import COUPLINGS, PortProduct, base_stations
from hal.sim.products import Product, with_receiver_noise
from hal.sim.scenarios import DEAD_AFTER_S
from hal.sim.site import SimulatedSite

# Against class B. The telecom port's stays under the modem's signal.
_COMBS_DB = {"mains": -12.0, "telecom": -32.0, "las": -16.0}
# A receiver without a preamplifier is taken to have a good amplifier ahead of it.
_AMPLIFIED_DB = -16.0


def with_real_signals(world: SimulatedSite, seed: int, has_preamp: bool = True) -> SimulatedSite:
    for name, port in world.ports.items():
        added = _added(name, seed, random.Random(f"{seed} {name} showcase"))
        world.ports[name] = replace(port, emitters=(*port.emitters, *added))
    return with_receiver_noise(world, 0.0 if has_preamp else _AMPLIFIED_DB)


def _added(port: str, seed: int, chance: random.Random) -> list[Emitter]:
    if port == "bilog":
        product = Product(chance)
        return [
            *product.hump(chance.uniform(40e6, 62e6), -17.0, 14e6),
            *product.spread_clock(chance.choice((333e6, 533e6, 667e6)), -13.0),
        ]
    product = PortProduct(chance, coupling=COUPLINGS[port])
    if port == "horn":
        return [*product.spread_clock(5e9, -29.0), *base_stations(chance, -21.0)]
    if port == "loop":
        # Below the prohibited bands, whose limits leave no room for it.
        return product.hump(chance.uniform(220e3, 280e3), -30.0, 100e3)
    added = product.switching_comb(_COMBS_DB[port], switching_hz(seed))
    if port == "mains":
        added += product.gated_hump(chance.uniform(8e6, 14e6), -20.0, 3e6)
    return added


class UnswitchedSite(SimulatedSite):
    """For a receiver on its own: whichever port it is tuned to is the one that is connected."""

    def receive(
        self,
        frequency_hz: Floats,
        start_s: Floats,
        dwell_s: float,
        rbw_hz: float,
        detector: Detector,
        attenuation_db: float,
        preamp: bool,
    ) -> tuple[Floats, bool]:
        middle_hz = (frequency_hz.item(0) + frequency_hz.item(-1)) / 2
        ranges_hz = {name: (port.start_hz, port.stop_hz) for name, port in self.ports.items()}
        for name in (self.port_name, *self.ports):
            if ranges_hz[name][0] <= middle_hz <= ranges_hz[name][1]:
                self.select_port(name, start_s.item(0))
                break
        return super().receive(
            frequency_hz, start_s, dwell_s, rbw_hz, detector, attenuation_db, preamp
        )


def unswitched_site(eut: Literal["pass", "fail", "dead"], seed: int, low: str) -> SimulatedSite:
    """The modem before the bilog and a horn, and on the port `low` below 30 MHz.

    Nothing switches that port's line or turns its loop, so it stands where the EUT is worst.
    """
    ports = modem_site(eut, seed, ports=["bilog", low]).ports | clock_site(eut, seed).ports
    world = UnswitchedSite(ports, seed=seed, eut_life_s=DEAD_AFTER_S if eut == "dead" else math.inf)
    worst = max(COUPLINGS[low].poses, key=ports[low].emitters[0].pattern)
    world.loop_deg.set(worst.loop_deg, 0.0)
    if worst.line:
        world.select_line(low, worst.line, 0.0)
    if low == "mains":
        # KS X 3141 measures the mains port with the modem in standby.
        world.boot_mode = "standby"
        world.set_mode(world.boot_mode, 0.0)
    return world
