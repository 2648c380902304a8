"""How often bursts of 50 ms escape the prescan, beside the chance that the result states.

python -m tests.bench.bursts

Each site has 30 lobed lines. A run ends with its list of suspects, and a line has escaped unless
it is due for a search. No cycle is learnt, since one line would then give the others away.
"""

import random
from unittest.mock import AsyncMock, patch

from controller.cispr.final_reading import GUARD_DB
from controller.methods.stages import finalists, survey
from controller.methods.stages.reduction import reduce
from controller.methods.stages.selection import Selection
from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import Source, uniform
from hal.sim.products import QUIETEST_INPUT, with_receiver_noise
from hal.sim.scenarios import class_b_dbuv_m, lobed_line, open_site
from tests.running import measure

# The scan, the strategy, whether the cycle is declared, and the number of sites.
CASES = [
    ("stepped", "fast", True, 5),
    ("time-domain", "fast", True, 1),
    ("stepped", "fast", False, 8),
    ("time-domain", "fast", False, 5),
    ("stepped", "standard", False, 4),
    ("time-domain", "standard", False, 2),
]


def bursts(chance, over_db):
    for number in range(30):
        at_hz, period_s = 700e6 + number * 9.7e6 + chance.uniform(0, 1e5), chance.uniform(1.5, 2)
        period_s = 2.0 if number % 2 else period_s
        source = Source(
            chance.uniform(0, 360),
            chance.randint(1, 6),
            chance.uniform(0.8, 1.2),
            chance.uniform(-8, 8),
        )
        pulse = Pulse(0.05, period_s, chance.uniform(0, period_s))
        yield lobed_line(at_hz, class_b_dbuv_m(at_hz) + over_db, source, pulse=pulse)


def trial(seed, scan, strategy, declared):
    """The stated chance is of a peak 2 dB over. The others are 1 dB over in quasi-peak."""
    lines, due = list(bursts(random.Random(seed), 2.0 if declared else 4.5)), []

    async def list_suspects(self):
        (work,) = self.memory.works
        suspects = reduce(work.section, work.ambient, work.timing, work.prescan)
        due.extend(Selection(suspects, GUARD_DB, 500, ranked=True).take())

    world = with_receiver_noise(open_site([*lines, Emitter(280.7e6, uniform(33.0))], seed=seed))
    receiver = {"driver": "rs-esr", "link": "memory://receiver", "settings": {"scan": scan}}
    site = {"receiver": receiver | QUIETEST_INPUT, "position_poll": "0.5 s"}
    plan = {"start": "30 MHz", "stop": "1 GHz", "eut": {"cycle": "2 s"} if declared else {}}
    with (
        patch.object(finalists.Finalists, "measure", list_suspects),
        patch.object(survey, "longest_period_s", AsyncMock(return_value=0.0)),
    ):
        result = measure(world, site=site, strategy=strategy, **plan)
    escaped = sum(all(abs(s.seen_hz - e.frequency_hz) > 90e3 for s in due) for e in lines)
    return escaped, result["reach"].get("escape_chance"), result["stage_time_s"]["prescan"]


def main():
    print("| Scan | Strategy | Cycle | Stated chance | Escaped | Prescan |")
    print("| --- | --- | --- | --- | --- | --- |")
    for scan, strategy, declared, sites in CASES:
        trials = (trial(seed, scan, strategy, declared) for seed in range(sites))
        escaped, chances, times_s = zip(*trials, strict=True)
        stated = f"2 s | {100 * max(chances):.1f} %" if declared else "not declared | none"
        counts = f"{sum(escaped)} of {30 * sites} | {sum(times_s) / sites:.0f} s"
        print(f"| {scan} | {strategy} | {stated} | {counts} |", flush=True)


if __name__ == "__main__":
    main()
