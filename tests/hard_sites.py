"""Random sites with emissions that are hard to catch, and the truth about each."""

import itertools
import math
import random
from dataclasses import dataclass, field, replace

import numpy as np

from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import Pose, Source
from hal.sim.scenarios import ambient_line, antenna_port, class_b_dbuv_m, lobed_line
from hal.sim.site import SimulatedSite
from tests.running import measure

RBW_HZ = 120e3
# The FM band, the step in the limit, and the top, where lobes are narrow.
RANGES_MHZ = ((80, 130), (80, 130), (205, 255), (700, 750))
TRAITS = {
    "under-fm": 0.15,
    "ambient-switches-on": 0.2,
    "bursts": 0.2,
    "drift": 0.2,
    "broadband-pulses": 0.2,
    "compressing-preamp": 0.08,
    "dies": 0.05,
    "high-floor": 0.1,
}
POSES = [
    Pose(*each)
    for each in itertools.product(range(0, 360, 5), np.arange(1, 4.01, 0.1).tolist(), (0.0, 90.0))
]
# Nearer to a threshold than this, either verdict is right.
DOUBT_DB = 1.0


@dataclass
class HardSite:
    seed: int
    traits: list = field(default_factory=list)
    emitters: list = field(default_factory=list)
    port: dict = field(default_factory=dict)

    def __post_init__(self):
        self.chance = chance = random.Random(f"hard {self.seed}")
        self.start_hz, self.stop_hz = (mhz * 1e6 for mhz in chance.choice(RANGES_MHZ))
        self.distance_m = chance.choice((3.0, 10.0))
        self.traits = [name for name, share in TRAITS.items() if chance.random() < share]
        # A strong, plain line, as every modem has one, and a few more.
        self._add(self.line(chance.uniform(-8, -2.5)))
        for _ in range(chance.randint(1, 3)):
            self._add(self.line(self._around_the_limit_db(0.08)))
        for _ in range(chance.randint(0, 2)):
            self._add(self._ambient(self._free_hz(), -chance.uniform(8, 15)))
        for trait in self.traits:
            getattr(self, "_" + trait.replace("-", "_"))()

    def limit_db(self, frequency_hz):
        return class_b_dbuv_m(frequency_hz, self.distance_m)

    def run(self, **plan):
        life_s = self.chance.uniform(20, 200) if "dies" in self.traits else math.inf
        ports = {"bilog": antenna_port(self.emitters, **self.port)}
        world = SimulatedSite(ports, self.distance_m, self.seed, eut_life_s=life_s)
        plan |= {"start": f"{self.start_hz} Hz", "stop": f"{self.stop_hz} Hz"}
        site = {}
        if "bursts" in self.traits:
            plan["eut"] = {"cycle": "2 s", "burst": "20 ms"}
            scan = {"scan": "time-domain"}
            site["receiver"] = {"driver": "rs-esr", "link": "memory://receiver", "settings": scan}
        result = measure(world, site=site, **plan)
        died_s = result["stage_time_s"].get("ambient", 0) + life_s
        return result | {
            "died": died_s < result["site_time_s"] - result["stage_time_s"].get("confirm", 0)
        }

    def _add(self, emitter):
        self.emitters.append(emitter)

    def _around_the_limit_db(self, share_over=0.4):
        chance = self.chance
        return chance.uniform(0, 5) if chance.random() < share_over else -chance.uniform(0, 9)

    def _free_hz(self):
        while True:
            at_hz = self.chance.uniform(self.start_hz + 2e6, self.stop_hz - 2e6)
            clear = all(abs(at_hz - e.frequency_hz) > 1.5e6 for e in self.emitters)
            if clear and abs(at_hz - 230e6) > 1e6:
                return at_hz

    def line(self, excess_db, at_hz=None, **traits):
        """Its quasi-peak at its best pose is `excess_db` over the limit."""
        chance, at_hz = self.chance, at_hz or self._free_hz()
        lobes = chance.randint(1, 2 + int(at_hz / 150e6))
        source = Source(
            chance.uniform(0, 360), lobes, chance.uniform(0.6, 1.6), chance.uniform(-8, 8)
        )
        weight_db = _weight_db(lobed_line(at_hz, 0.0, **traits), at_hz)
        level_db = self.limit_db(at_hz) + excess_db - weight_db
        return lobed_line(at_hz, level_db, source, self.distance_m, **traits)

    def _ambient(self, at_hz, excess_db, **traits):
        return ambient_line(
            at_hz, self.limit_db(at_hz) + excess_db, self.chance.uniform(-8, 8), **traits
        )

    def _under_fm(self):
        chance, at_hz = self.chance, self._free_hz()
        modulated = {"kind": "noise", "span_hz": 150e3} if chance.random() < 0.6 else {}
        self._add(self._ambient(at_hz, chance.uniform(-4, 14), **modulated))
        self._add(self.line(self._around_the_limit_db(), at_hz + chance.uniform(-90e3, 90e3)))

    def _ambient_switches_on(self):
        chance = self.chance
        own_hz = self.emitters[1].frequency_hz + chance.uniform(-50e3, 50e3)
        at_hz, on_s = own_hz if chance.random() < 0.3 else self._free_hz(), chance.uniform(40, 400)
        off_s = on_s + chance.uniform(30, 400) if chance.random() < 0.4 else math.inf
        self._add(self._ambient(at_hz, chance.uniform(-10, 12), active_s=(on_s, off_s)))

    def _bursts(self):
        pulse = Pulse(0.02, 2.0, self.chance.uniform(0, 2))
        self._add(self.line(self._around_the_limit_db(), pulse=pulse))

    def _drift(self):
        chance = self.chance
        reach_hz, time_s = chance.uniform(-600e3, 600e3), chance.uniform(150, 900)
        shape = chance.choice([lambda x: 1 - math.exp(-x), math.sin])
        line = self.line(self._around_the_limit_db())
        self._add(replace(line, drift_hz=lambda t_s: reach_hz * shape(t_s / time_s)))

    def _broadband_pulses(self):
        chance = self.chance
        period_s = 1 / chance.choice((20, 50, 100, 120, 1000)) * chance.uniform(0.98, 1.02)
        pulse, span_hz = Pulse(0, period_s, chance.uniform(0, period_s)), chance.uniform(2e6, 15e6)
        self._add(
            self.line(self._around_the_limit_db(), kind="impulses", span_hz=span_hz, pulse=pulse)
        )

    def _compressing_preamp(self):
        """By a transmitter that may lie outside the plan's range."""
        chance = self.chance
        self.port |= {"gain_table": [(30e6, 25.0), (1e9, 25.0)], "compression_dbuv": 100.0}
        at_hz = chance.choice([self._free_hz(), 470e6])
        self._add(ambient_line(at_hz, chance.uniform(85, 105)))

    def _dies(self):
        pass

    def _high_floor(self):
        middle_hz = np.array([(self.start_hz + self.stop_hz) / 2])
        transfer_db = antenna_port((), **self.port).transfer_db(middle_hz).item()
        floor_dbuv = self.limit_db(self.start_hz) + self.chance.uniform(-12, 4) + transfer_db
        self.port["floor_table"] = [(30e6, floor_dbuv), (1e9, floor_dbuv)]

    def floor_db(self, at_hz):
        """As a peak, in the field's unit."""
        port, at = antenna_port((), **self.port), np.array([at_hz])
        return (port.floor_dbuv(at) - port.transfer_db(at)).item()

    @property
    def quiet(self):
        """Whether the ambient, with the noise, is everywhere 6 dB under the limit."""
        ambients = [(e.frequency_hz, e.pattern.maximum_db) for e in self.emitters if e.ambient]
        floors = [(at_hz, self.floor_db(at_hz)) for at_hz in (self.start_hz, self.stop_hz)]
        return all(level_db <= self.limit_db(at_hz) - 6 for at_hz, level_db in ambients + floors)

    def truth(self):
        """Clause 7 on noise-free readings: the verdicts that are right, within 1 dB."""
        may_fail, may_pass = False, True
        own = [emitter for emitter in self.emitters if not emitter.ambient]
        for emitter in own:
            for at_hz in _tunings_hz(emitter, self.start_hz, self.stop_hz):
                limit_db = self.limit_db(at_hz)
                eut = sum(_volts(each, at_hz) for each in own)
                floor = 10 ** ((self.floor_db(at_hz) - 5) / 20)
                ambient = sum(_volts(e, at_hz) for e in self.emitters if e.ambient) + np.zeros(1)
                total_db, off_db = (
                    _db(np.hypot(eut + ambient, floor)),
                    _db(np.hypot(ambient, floor)),
                )
                clause_7 = (
                    (total_db > limit_db - DOUBT_DB)
                    & (off_db < total_db - 6 + DOUBT_DB)
                    & (off_db < limit_db - 4 + DOUBT_DB)
                )
                # A narrower bandwidth may rightly fail a line that an ambient masks.
                may_fail |= bool(clause_7.any() or _db(eut).max() > limit_db - DOUBT_DB)
                surely = (total_db > limit_db + DOUBT_DB) & (_db(eut) > limit_db)
                may_pass &= not (surely.any() and _db(eut).max() > limit_db + DOUBT_DB)
        return (
            {"inconclusive"} | ({"fail"} if may_fail else set()) | ({"pass"} if may_pass else set())
        )


def _tunings_hz(emitter, start_hz, stop_hz):
    low_hz = max(start_hz, emitter.frequency_hz - emitter.span_hz / 2)
    high_hz = min(stop_hz, emitter.frequency_hz + emitter.span_hz / 2)
    return {emitter.frequency_hz, *(f for f in (low_hz, high_hz, 230e6) if low_hz <= f <= high_hz)}


def _weight_db(emitter: Emitter, at_hz):
    return 20 * math.log10(emitter.weight(at_hz, RBW_HZ, "qp"))


def _volts(emitter, at_hz):
    """Its quasi-peak at each pose."""
    share = emitter.shape(np.array([at_hz - emitter.frequency_hz]), RBW_HZ).item()
    if share < 1e-4:
        return 0.0
    levels_db = np.array([emitter.pattern(pose) for pose in POSES]) + _weight_db(emitter, at_hz)
    return share * 10 ** (levels_db / 20)


def _db(volts):
    return 20 * np.log10(volts)


def trial(seed, **plan):
    """What the site is, what the run said, and what is wrong with that."""
    site = HardSite(seed)
    result = site.run(**plan)
    right = site.truth() - ({"pass"} if result["died"] else set())
    verdict = result["verdict"]
    codes = [each["code"] for each in result["findings"] + result["emissions"] if each["code"]]
    return {
        "seed": seed,
        "traits": site.traits,
        "quiet": site.quiet,
        "died": result["died"],
        "verdict": verdict,
        "wrong": None if verdict in right else f"false {verdict}" if verdict else result["error"],
        "codes": sorted(set(codes)),
        "site_time_s": result["site_time_s"],
    }
