"""Real kinds of emission at the ports, in the loop and above 1 GHz, and the truth about each.

`python -m tests.hard_ports mains hump,impulses 2.5,-3 1,2` runs each kind, level and seed.
"""

import itertools
import random
import sys
import time

import numpy as np

from controller.station.demo.scenes.above_1ghz import horn_scene
from controller.station.demo.site import Rig
from hal.sim.port_products import COUPLINGS, PortProduct, bandwidth_hz, base_stations
from hal.sim.products import with_receiver_noise
from hal.sim.site import SimulatedSite
from tests.running import measure

PLANS = {
    "mains": {"method": "conducted", "limit": "cispr22-b-mains"},
    "telecom": {"method": "telecom", "limit": "cispr22-b-telecom"},
    "loop": {"method": "loop", "limit": "ks-x-3141-b"},
    "horn": {"method": "above-1ghz", "limit": "cispr32-b-above-1ghz"}
    | {"eut_bottom": "0.8 m", "eut_top": "1.4 m"},
}
RANGES_HZ = {"mains": (150e3, 30e6), "telecom": (150e3, 30e6), "loop": (1e6, 2.5e6)}
RANGES_HZ |= {"horn": (1.8e9, 1.95e9)}
KINDS = (
    *("noise", "hump", "gated-noise", "impulses", "random-spikes", "line-under-impulses"),
    *("spread-clock", "harmonics", "comb", "drift", "base-stations"),
)


def marker_hz(range_hz):
    return range_hz[0] + 0.011 * (range_hz[1] - range_hz[0])


def emitters_of(port, kind, excess_db, seed, range_hz):
    """That kind, and a steady line well under the limit that proves life."""
    chance, (start_hz, stop_hz) = random.Random(f"{port} {kind} {seed}"), range_hz
    product = PortProduct(chance, coupling=COUPLINGS[port])
    at_hz = start_hz + (stop_hz - start_hz) * chance.uniform(0.3, 0.8)
    band = at_hz, excess_db, (stop_hz - start_hz) * chance.uniform(0.05, 0.2)
    rbw_hz = bandwidth_hz(at_hz)
    lines_hz = np.linspace(start_hz, stop_hz, 42)[1:-1].tolist()
    kinds = {
        "noise": lambda: product.line(at_hz, excess_db),
        "hump": lambda: product.hump(*band),
        "gated-noise": lambda: product.gated_hump(*band),
        "impulses": lambda: product.impulses(*band),
        "random-spikes": lambda: product.impulses(*band, chance.uniform(1.5, 4)),
        "line-under-impulses": lambda: (
            product.impulses(at_hz, min(-4.5, excess_db - 7), band[2])
            + product.line(at_hz + 7 * rbw_hz, excess_db)
        ),
        "spread-clock": lambda: product.spread_clock(at_hz, excess_db),
        "harmonics": lambda: product.harmonics(lines_hz, excess_db),
        "comb": lambda: (
            product.dense_comb(at_hz, excess_db, spacing_hz=3 * rbw_hz)
            if port == "horn"
            else product.switching_comb(excess_db)
        ),
        "drift": lambda: product.warming_line(at_hz, excess_db, 2.5 * rbw_hz, 300),
        "base-stations": lambda: base_stations(chance, -7) + product.line(at_hz, excess_db),
    }
    return kinds[kind]() + product.line(marker_hz(range_hz), -8)


def run_on(port, emitters, range_hz, seed=1, worse_db=0.0, quiet=False, **plan):
    world = SimulatedSite({port: COUPLINGS[port].port(emitters)}, 3.0, seed)
    with_receiver_noise(world, worse_db)
    site = horn_scene(world, Rig()).keys if port == "horn" else {}
    plan |= {"start": f"{range_hz[0]} Hz", "stop": f"{range_hz[1]} Hz"}
    return measure(world, site=site, rig=Rig(quiet_input=quiet), **PLANS[port] | plan)


def trial(port, kind, excess_db, seed=1, range_hz=None, **options):
    """The result, with how far the EUT truly is over the limit, and how far it was read over."""
    range_hz = range_hz or RANGES_HZ[port]
    emitters = emitters_of(port, kind, excess_db, seed, range_hz)
    if port == "loop":
        # There is no modem's band to prove the transmission.
        options["eut"] = {"marker": f"{marker_hz(range_hz)} Hz"}
    result = run_on(port, emitters, range_hz, seed, **options)
    return result | {
        "true_db": max(COUPLINGS[port].true_excess_db(emitters, range_hz).values()),
        "read_db": max((-each["margin_db"] for each in result["emissions"]), default=-np.inf),
        "codes": sorted({e["code"] for e in result["findings"] + result["emissions"] if e["code"]}),
    }


def main(ports, kinds="all", levels_db="2.5,-3", seeds="1", worse_db="0"):
    kinds = KINDS if kinds == "all" else kinds.split(",")
    for port, kind, level_db, seed in itertools.product(
        ports.split(","), kinds, levels_db.split(","), seeds.split(",")
    ):
        if kind == "base-stations" and port != "horn":
            continue
        began_s = time.process_time()
        result = trial(port, kind, float(level_db), int(seed), worse_db=float(worse_db))
        print(
            f"{port} {kind} seed {seed}: true {result['true_db']:+.1f} dB, read "
            f"{result['read_db']:+.1f} dB, {result['verdict'] or result['error']} "
            f"{result['codes']}, {len(result['emissions'])} rows, {result['site_time_s']:.0f} s, "
            f"CPU {time.process_time() - began_s:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
