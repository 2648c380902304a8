"""No false pass, no false fail: python -m tests.bench.campaign [--sites 500] [--first 0]"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.hard_sites import TRAITS, trial


def share(trials):
    count = sum(each["verdict"] == "inconclusive" for each in trials)
    return f"{count} of {len(trials)} inconclusive ({count / max(len(trials), 1):.1%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--strategy")
    options = parser.parse_args()
    plan = {"strategy": options.strategy} if options.strategy else {}
    seeds, trials = range(options.first, options.first + options.sites), []
    with ProcessPoolExecutor() as pool:
        for each in pool.map(partial(trial, **plan), seeds):
            trials.append(each)
            if each["wrong"] or (each["quiet"] and each["verdict"] == "inconclusive"):
                print(each, flush=True)
    quiet = [each for each in trials if each["quiet"]]
    print(dict(Counter(each["verdict"] for each in trials)))
    for trait in TRAITS:
        print(f"{trait:22}{share([each for each in trials if trait in each['traits']])}")
    print(f"{'all':22}{share(trials)}")
    print(f"{'quiet ambient':22}{share(quiet)}")
    print(f"{'  and the EUT lived':22}{share([each for each in quiet if not each['died']])}")
    wrong = Counter(each["wrong"] for each in trials if each["wrong"])
    print(f"Wrong: {dict(wrong) or 'none'}")
    raise SystemExit(bool(wrong))


if __name__ == "__main__":
    main()
