"""Random sites with emissions that are hard to catch, and the truth about each."""

import math
import random
import time
from dataclasses import dataclass, field, replace

import numpy as np

from hal.sim import products
from hal.sim.scenarios import ambient_line, antenna_port, class_b_dbuv_m
from hal.sim.site import SimulatedSite, Timing
from tests.fields import quietest_receiver
from tests.real_drives import real_drives
from tests.running import measure

# The humps, the FM band, the step in the limit, and the top, where lobes are narrow and the noise
# is high. The whole range is slow to simulate.
RANGES_MHZ = {(30, 80): 12, (80, 130): 12, (205, 255): 8, (700, 750): 8, (950, 1000): 8}
RANGES_MHZ |= {(30, 1000): 1}
# The share of the sites that have each.
EMISSIONS = {
    "hump": 0.1,
    "gated-noise": 0.08,
    "impulses": 0.08,
    "random-spikes": 0.08,
    "line-under-impulses": 0.06,
    "spread-clock": 0.1,
    "harmonics": 0.05,
    "dense-comb": 0.03,
    "drift": 0.12,
    "bursts": 0.08,
    "undeclared-bursts": 0.04,
    "dies": 0.03,
}
SURROUNDINGS = {
    "under-fm": 0.06,
    "ambient-switches-on": 0.08,
    "open-site": 0.03,
    "compressing-preamp": 0.04,
    "high-floor": 0.15,
    "time-domain": 0.25,
    "real-drives": 0.25,
}
TRAITS = EMISSIONS | SURROUNDINGS
# A verdict is wrong if the truth is further than this on the other side of the limit.
TOLERANCE_DB = 0.5


@dataclass
class HardSite:
    """Without `traits`, they are drawn. `excess_db` sets the level of what they add."""

    seed: int
    traits: list | None = None
    range_mhz: tuple | None = None
    excess_db: float | None = None
    emitters: list = field(default_factory=list)
    port: dict = field(default_factory=dict)
    floor_rise_db: float = 0.0

    def __post_init__(self):
        self.chance = chance = random.Random(f"hard {self.seed}")
        drawn = chance.choices(list(RANGES_MHZ), RANGES_MHZ.values())[0]
        self.start_hz, self.stop_hz = (mhz * 1e6 for mhz in self.range_mhz or drawn)
        self.product = products.Product(chance, chance.choice((3.0, 10.0)))
        drawn = [name for name, share in TRAITS.items() if chance.random() < share]
        self.traits = drawn if self.traits is None else self.traits
        # A strong, plain line, as every modem has one, and a few more.
        self.emitters += self.product.line(self.free_hz(), chance.uniform(-8, -2.5))
        for _ in range(chance.randint(1, 2)):
            over = self.excess_db is None and chance.random() < 0.06
            excess_db = chance.uniform(0, 4) if over else -chance.uniform(2, 12)
            self.emitters += self.product.line(self.free_hz(), excess_db)
        for _ in range(chance.randint(0, 2)):
            self.emitters.append(self._ambient(self.free_hz(), -chance.uniform(8, 15)))
        for trait in self.traits:
            add = getattr(self, "_" + trait.replace("-", "_"), None)
            self.emitters += add() if add else []

    def limit_db(self, frequency_hz):
        return class_b_dbuv_m(frequency_hz, self.product.distance_m)

    def run(self, **plan):
        life_s = self.chance.uniform(20, 200) if "dies" in self.traits else math.inf
        world = self._world(life_s)
        plan |= {"start": f"{self.start_hz} Hz", "stop": f"{self.stop_hz} Hz"}
        if "bursts" in self.traits:
            plan["eut"] = {"cycle": "2 s"}
        site = quietest_receiver("auto" if "time-domain" in self.traits else "stepped")
        site |= real_drives(world, self.chance) if "real-drives" in self.traits else {}
        result = measure(world, site=site, **plan)
        died_s = result["stage_time_s"].get("ambient", 0) + life_s
        return result | {
            "died": died_s < result["site_time_s"] - result["stage_time_s"].get("confirm", 0)
        }

    def _world(self, life_s=math.inf):
        ports = {"bilog": antenna_port(self.emitters, **self.port)}
        world = SimulatedSite(ports, self.product.distance_m, self.seed, eut_life_s=life_s)
        # A narrow range would otherwise get fifteen times the sweeps that the whole one gets.
        if self.stop_hz - self.start_hz < 100e6:
            world.timing = Timing(command_s=0.01, sweep_overhead_s=0.3)
        return products.with_receiver_noise(world, self.floor_rise_db)

    def _level_db(self):
        """Mostly near the limit, where a verdict is hard."""
        if self.excess_db is not None:
            return self.excess_db
        chance = self.chance
        return chance.uniform(0, 3) if chance.random() < 0.45 else -chance.uniform(0, 8)

    def free_hz(self):
        while True:
            at_hz = self.chance.uniform(self.start_hz + 2e6, self.stop_hz - 2e6)
            lines = [each for each in self.emitters[:8] if each.kind == "line"]
            clear = all(abs(at_hz - each.frequency_hz) > 1.5e6 for each in lines)
            if clear and abs(at_hz - 230e6) > 1e6:
                return at_hz

    def _ambient(self, at_hz, excess_db, **traits):
        level_db = self.limit_db(at_hz) + excess_db
        return ambient_line(at_hz, level_db, self.chance.uniform(-8, 8), **traits)

    def _band(self):
        return self.free_hz(), self._level_db(), self.chance.uniform(3e6, 20e6)

    def _hump(self):
        return self.product.hump(*self._band())

    def _gated_noise(self):
        return self.product.gated_hump(*self._band())

    def _impulses(self):
        return self.product.impulses(*self._band())

    def _random_spikes(self):
        return self.product.impulses(*self._band(), self.chance.uniform(1.5, 4))

    def _line_under_impulses(self):
        """Their peaks are 7 dB over the limit, and their quasi-peak 4 or 5 dB under it."""
        at_hz, level_db, width_hz = self._band()
        line = self.product.line(at_hz + self.chance.uniform(-1e6, 1e6), level_db)
        return self.product.impulses(at_hz, -4.5, width_hz) + line

    def _spread_clock(self):
        return self.product.spread_clock(self.free_hz(), self._level_db())

    def _harmonics(self):
        step_hz = (self.stop_hz - self.start_hz) / 41
        lines_hz = self.start_hz + step_hz * (np.arange(40) + self.chance.uniform(0.6, 1.4))
        return self.product.harmonics(lines_hz.tolist(), self._level_db())

    def _dense_comb(self):
        return self.product.dense_comb(self.free_hz(), self._level_db())

    def _drift(self):
        chance, at_hz = self.chance, self.free_hz()
        reach_hz, time_s = chance.uniform(-600e3, 600e3), chance.uniform(150, 900)
        (line,) = self.product.warming_line(at_hz, self._level_db(), reach_hz, time_s)
        if chance.random() < 0.3:
            line = replace(line, drift_hz=lambda t_s: reach_hz * math.sin(t_s / time_s))
        return [line]

    def _bursts(self):
        return self.product.burst(self.free_hz(), self._level_db())

    def _undeclared_bursts(self):
        period_s = self.chance.uniform(0.5, 5)
        return self.product.burst(self.free_hz(), self._level_db(), 0.05, period_s)

    def _under_fm(self):
        chance, at_hz = self.chance, self.free_hz()
        station = products.fm_station(at_hz, self.limit_db(at_hz) + chance.uniform(-4, 14), chance)
        return [station, *self.product.line(at_hz + chance.uniform(-9e4, 9e4), self._level_db())]

    def _ambient_switches_on(self):
        chance = self.chance
        own_hz = self.emitters[1].frequency_hz + chance.uniform(-50e3, 50e3)
        at_hz, on_s = own_hz if chance.random() < 0.3 else self.free_hz(), chance.uniform(40, 400)
        off_s = on_s + chance.uniform(30, 400) if chance.random() < 0.4 else math.inf
        return [self._ambient(at_hz, chance.uniform(-10, 12), active_s=(on_s, off_s))]

    def _open_site(self):
        return products.open_site_ambients(self.chance)

    def _compressing_preamp(self):
        """By a transmitter that may lie outside the plan's range, and the antenna's."""
        chance = self.chance
        self.port |= {"gain_table": [(30e6, 25.0), (1e9, 25.0)], "compression_dbuv": 100.0}
        at_hz = chance.choice([self.free_hz(), 470e6, 1840e6])
        deaf_db = 35 if at_hz > 1e9 else 0
        return [ambient_line(at_hz, chance.uniform(85, 105) + deaf_db)]

    def _high_floor(self):
        """Its peaks are from 12 dB under the limit to 2 dB over it."""
        self.floor_rise_db = max(0.0, self.chance.uniform(-12, 2) - self._floor_excess_db())
        return []

    def _floor_excess_db(self):
        world, ends_hz = self._world(), np.array([self.start_hz, min(230e6, self.stop_hz)])
        ends_hz = np.append(ends_hz.clip(self.start_hz), self.stop_hz)
        port = world.ports["bilog"]
        floors_db = port.floor_dbuv(ends_hz) - port.transfer_db(ends_hz)
        quieter_db = 10 + world.front_end.preamp_quieter_db
        return max(floors_db - quieter_db - [self.limit_db(at_hz) for at_hz in ends_hz])

    @property
    def quiet(self):
        """Whether the ambient, and the noise's peaks, are everywhere 6 dB under the limit."""
        heard = [each for each in self.emitters if each.ambient]
        excesses_db = [e.pattern.maximum_db - self.limit_db(e.frequency_hz) for e in heard]
        return bool(max([self._floor_excess_db(), *excesses_db]) <= -6)

    def true_excess_db(self):
        """The EUT's highest quasi-peak over the limit, with no noise and no ambient."""
        own = [each for each in self.emitters if not each.ambient]
        tuned_hz = products.tunings_hz(own, self.start_hz, self.stop_hz)
        levels_db = products.true_levels_db(own, tuned_hz)
        return float(max(levels_db - [self.limit_db(at_hz) for at_hz in tuned_hz]))


def trial(seed, traits=None, range_mhz=None, excess_db=None, **plan):
    """What the site is, what the run said, and what is wrong with that."""
    began_s, site = time.process_time(), HardSite(seed, traits, range_mhz, excess_db)
    result, true_db = site.run(**plan), site.true_excess_db()
    verdict, wrong = result["verdict"], result["error"]
    if verdict == "pass" and (true_db > TOLERANCE_DB or result["died"]):
        wrong = "false pass"
    elif verdict == "fail" and true_db < -TOLERANCE_DB:
        failed = [each["code"] for each in result["emissions"] if each["verdict"] == "fail"]
        wrong = "tipped fail" if set(failed) == {"ambient-may-tip"} else "false fail"
    codes = [each["code"] for each in result["findings"] + result["emissions"] if each["code"]]
    return {
        "seed": seed,
        "traits": site.traits,
        "range_mhz": [round(site.start_hz / 1e6), round(site.stop_hz / 1e6)],
        "quiet": site.quiet,
        "died": result["died"],
        "true_db": round(true_db, 2),
        "read_db": max((-each["margin_db"] for each in result["emissions"]), default=None),
        "verdict": verdict,
        "wrong": wrong,
        "codes": sorted(set(codes)),
        "finals": len(result["emissions"]),
        "site_time_s": round(result["site_time_s"]),
        "cpu_s": round(time.process_time() - began_s, 1),
    }
