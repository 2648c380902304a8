"""Site time and accuracy, strategy beside strategy: python -m tests.bench.site_time"""

import argparse
import itertools
import json
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean

from controller.methods.searches.fast.planner import Planner
from controller.methods.searches.fast.search import FastSearch
from controller.station.demo.site import simulated_site
from controller.station.run import Run
from tests.fields import WHOLE, height_range_m, scored, site_of
from tests.running import plan
from tests.wire_euts import write_field

SHARED = Path(__file__).parents[3] / "shared" / "fields"
STAGES = ("ambient", "timing", "prescan", "maximize", "final", "confirm")
planning_s = []


def timed(function):
    def call(*arguments):
        began_s = time.thread_time()
        try:
            return function(*arguments)
        finally:
            planning_s.append(time.thread_time() - began_s)

    return call


Planner.next, Planner.learn = timed(Planner.next), timed(Planner.learn)
FastSearch._line = timed(FastSearch._line)


def one(job):
    path, seed, kind, strategy = job
    sluggish, noisy = kind == "sluggish", kind == "noisy"
    planning_s.clear()
    result = scored(path, seed, sluggish, noisy, strategy=strategy)
    world, site = site_of(path, seed, sluggish, noisy)
    given = plan(**WHOLE, strategy=strategy, expected_suspects=len(result["emissions"]))
    estimate_s = sum(step.time_s for step in Run(simulated_site(world, **site), given).steps)
    near = [each for each in result["emissions"] if each["margin_db"] <= 3]
    ranges_m = [height_range_m(result, each) for each in near]
    keys = ("site_time_s", "stage_time_s", "shortfalls_db", "verdict", "true_verdict")
    return {key: result[key] for key in keys} | {
        "name": f"{path.stem}/{seed}",
        "finals": len(result["emissions"]),
        "planning_s": sum(planning_s),
        "estimate": estimate_s / result["site_time_s"] - 1,
        "unscanned": sum(low_m > 1.02 or high_m < 3.98 for low_m, high_m in ranges_m),
    }


def summary(runs):
    shortfalls_db = [each for run in runs for each in run["shortfalls_db"]]
    found_db = [each for each in shortfalls_db if each is not None]
    site_s = fmean(run["site_time_s"] for run in runs)
    stages_s = {s: fmean(run["stage_time_s"].get(s, 0) for run in runs) for s in STAGES}
    return {
        "runs": len(runs),
        "mean site time, s": f"{site_s:.0f}",
        **{f"  {stage}": f"{time_s:.0f}" for stage, time_s in stages_s.items()},
        "lines that count": len(shortfalls_db),
        "  within 0.5 dB": f"{sum(each <= 0.5 for each in found_db) / len(shortfalls_db):.1%}",
        "  off by over 1.5 dB": sum(each > 1.5 for each in found_db),
        "  missed": len(shortfalls_db) - len(found_db),
        "  worst, dB": f"{max(found_db):.2f}",
        "wrong verdicts": sum(run["verdict"] != run["true_verdict"] for run in runs),
        "near lines with no 1-4 m scan": sum(run["unscanned"] for run in runs),
        "--dry-run, mean error": f"{fmean(run['estimate'] for run in runs):+.0%}",
        "  runs within 25%": f"{fmean(abs(run['estimate']) <= 0.25 for run in runs):.0%}",
        "planning on a 10× slower CPU": f"{10 * fmean(r['planning_s'] for r in runs) / site_s:.1%}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=Path, default=SHARED, help="a folder of .npz tables")
    parser.add_argument("--own", type=int, default=0, help="this many random EUTs instead")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--sites", nargs="+", default=["reference", "noisy", "sluggish"])
    parser.add_argument("--strategies", nargs="+", default=["standard", "fast"])
    parser.add_argument("--each", action="store_true", help="print every run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        own = [Path(folder) / f"own-{seed}.npz" for seed in range(options.own)]
        list(pool.map(write_field, own, range(options.own)))
        paths, columns = own or sorted(options.fields.glob("*.npz")), {}
        for site, strategy in itertools.product(options.sites, options.strategies):
            # The standard's path hardly depends on the noise, and it is slow to simulate.
            seeds = range(1, 1 + (options.seeds if strategy == "fast" else 1))
            jobs = itertools.product(paths, seeds, [site], [strategy])
            runs = list(pool.map(one, jobs))
            columns[site, strategy] = summary(runs)
            if options.each:
                print(*map(json.dumps, runs), sep="\n")
    for row in zip(*columns, strict=True):
        print(" " * 30, *(f"{each:>10}" for each in row))
    for name in next(iter(columns.values())):
        print(f"{name:30}", *(f"{column[name]:>10}" for column in columns.values()))
    if not own and (baseline := options.fields / "baseline.json").exists():
        mean_s = fmean(each["site_time_s"] for each in json.loads(baseline.read_text()).values())
        print(f"baseline.json: {mean_s:.0f} s; a third of it is {mean_s / 3:.0f} s")


if __name__ == "__main__":
    main()
