"""Every link fault on every driver: python -m tests.bench.link_faults [SEEDS [DRIVER...]]"""

import logging
import sys
from collections import Counter

from hal.sim.faults import FAULTS
from tests.link_faults import DRIVERS, trial


def main(seeds="5", *drivers):
    logging.disable(logging.WARNING)
    total = Counter()
    for driver in drivers or DRIVERS:
        tally = Counter()
        for fault in FAULTS:
            for seed in range(1, int(seeds) + 1):
                try:
                    fired, error = trial([driver], fault, seed)
                    ending = "not fired" if not fired else "error" if error else "right"
                except AssertionError as wrong:
                    ending, error = "WRONG", wrong
                tally[ending] += 1
                if error:
                    print(f"  {ending}: {fault}, seed {seed}: {str(error)[:150]}")
        print(driver, dict(tally), flush=True)
        total += tally
    print("all", dict(total))
    return bool(total["WRONG"])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
