"""What `emcsite report` takes, start-up included, for a stored trace of a million points.

python -m tests.bench.big_report
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.running import emcsite

POINTS = 1_000_000
MOST_S, MOST_BYTES = 5, 2e6


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, good = Path(name), True
        level_db = np.random.default_rng(1).normal(15, 2, POINTS)
        level_db[::5000] = 45
        rows = np.column_stack((np.linspace(30e6, 1e9, POINTS), level_db))
        heading = "Frequency (Hz),Level (dBuV/m)"
        np.savetxt(folder / "big.csv", rows, "%.2f", ",", header=heading, comments="")
        options = ("--limit", "ks-x-3141-b", "--detector", "qp", "--data", folder)
        done = emcsite("evaluate", folder / "big.csv", *options)
        assert done.returncode == 1, done.stderr
        for file in (folder / "report.html", folder / "report.pdf"):
            for lang in ("en", "ko"):
                start_s = time.perf_counter()
                done = emcsite("report", "last", "--output", file, "--lang", lang, "--data", folder)
                took_s = time.perf_counter() - start_s
                assert file.exists(), done.stderr
                size = file.stat().st_size
                file.unlink()
                print(f"{file.name} {lang}: {took_s:.2f} s, {size / 1e3:.0f} kB")
                good &= took_s < MOST_S and size < MOST_BYTES
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
