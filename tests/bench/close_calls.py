"""How often a line just over the limit passes: python -m tests.bench.close_calls"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean

from tests.hard_sites import HardSite


def trial(seed, excess_db, strategy):
    """One line with narrow lobes, near 700 MHz, and a weaker one."""
    site = HardSite(seed, [], (700, 750))
    site.emitters = []
    for each_db in (excess_db, -8.0):
        site.emitters += site.product.line(site.free_hz(), each_db)
    result = site.run(strategy=strategy)
    return result["verdict"], result["site_time_s"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--excess", type=float, default=0.7, help="in dB over the limit")
    parser.add_argument("--strategy", default="fast")
    given = parser.parse_args()
    one = partial(trial, excess_db=given.excess, strategy=given.strategy)
    with ProcessPoolExecutor() as pool:
        verdicts, times_s = zip(*pool.map(one, range(1000, 1000 + given.sites)), strict=True)
    print(f"{dict(Counter(verdicts))}; {fmean(times_s):.0f} s of site time on average")


if __name__ == "__main__":
    main()
