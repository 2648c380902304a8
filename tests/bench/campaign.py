"""No false pass, no false fail: python -m tests.bench.campaign [--sites 2000] [--first 0]"""

import argparse
import gc
import json
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean

from tests.hard_sites import TOLERANCE_DB, TRAITS, trial

UNDECLARED = "undeclared-bursts"


def share(trials):
    count = sum(each["verdict"] == "inconclusive" for each in trials)
    return f"{count} of {len(trials)} inconclusive ({count / max(len(trials), 1):.1%})"


def summarize(trials):
    """Returns whether any verdict was wrong, on a site whose plan declared its bursts."""
    declared = [each for each in trials if UNDECLARED not in each["traits"]]
    quiet = [each for each in declared if each["quiet"] and not each["died"]]
    print(dict(Counter(each["verdict"] for each in trials)))
    for trait in TRAITS:
        print(f"{trait:22}{share([each for each in trials if trait in each['traits']])}")
    print(f"{'all':22}{share(trials)}")
    print(f"{'quiet, and EUT alive':22}{share(quiet)}")
    print(f"Mean site time: {fmean(each['site_time_s'] for each in trials):.0f} s")
    over = [t for t in trials if UNDECLARED in t["traits"] and t["true_db"] > TOLERANCE_DB]
    passed = sum(each["verdict"] == "pass" for each in over)
    print(f"With undeclared bursts, {passed} of {len(over)} EUTs over the limit passed.")
    wrong = Counter(each["wrong"] for each in declared if each["wrong"])
    print(f"Wrong, among the other {len(declared)}: {dict(wrong) or 'none'}")
    return bool(wrong)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--strategy")
    parser.add_argument("--jobs", type=int, help="how many processes; one for each core by default")
    parser.add_argument("--each", action="store_true", help="print every site")
    options = parser.parse_args()
    plan = {"strategy": options.strategy} if options.strategy else {}
    seeds, trials = range(options.first, options.first + options.sites), []
    # A simulated run makes millions of short-lived objects, and next to no cycles.
    with ProcessPoolExecutor(options.jobs, initializer=partial(gc.set_threshold, 50_000)) as pool:
        for each in pool.map(partial(trial, **plan), seeds):
            trials.append(each)
            undecided = each["quiet"] and each["verdict"] == "inconclusive"
            if options.each or each["wrong"] or undecided:
                print(json.dumps(each), flush=True)
    raise SystemExit(summarize(trials))


if __name__ == "__main__":
    main()
