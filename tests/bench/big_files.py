"""A million-point CSV against numpy.loadtxt, and what refusing an oversized file costs.

python -m tests.bench.big_files
"""

import sys
import tempfile
import time
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.formats.inspection import inspect_file
from controller.formats.traces import read_traces

POINTS = 1_000_000
MOST_RATIO = 2
MOST_REFUSAL_S = 1
MOST_REFUSAL_MB = 20


def cpu_s(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def compare(path, newline):
    table = np.column_stack(
        [np.linspace(30e6, 1e9, POINTS), np.random.default_rng(1).normal(30, 5, POINTS)]
    )
    heading = "Frequency (Hz),Level (dBuV)"
    np.savetxt(path, table, "%.3f", ",", newline, header=heading, comments="")
    (trace,) = read_traces(path)
    np.testing.assert_allclose(trace.level_db, table[:, 1], atol=0.001)
    jobs = (lambda: read_traces(path), lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    ours_s, numpy_s = np.min([[cpu_s(job) for job in jobs] for _ in range(5)], axis=0)
    print(f"{newline!r:7} {ours_s:.3f} s, loadtxt {numpy_s:.3f} s: {ours_s / numpy_s:.2f} times")
    return ours_s < MOST_RATIO * numpy_s


def oversized(path):
    with path.open("wb") as file:
        file.truncate(2_000_000_000)
    yield "2 GB"
    path.write_bytes(b"1,2\n" * 15_000_000)
    yield "15 million rows"
    path.write_bytes(b"1,2," * 15_000_000)
    yield "a line of 60 MB"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(300):
            sheet.write(b" " * 1_000_000)
    yield "xlsx of 300 MB unpacked"


def refuse(path, name):
    tracemalloc.start()
    start = time.perf_counter()
    message = "read"
    try:
        inspect_file(path)
    except InputError as error:
        message = str(error).removeprefix(str(path))
    taken_s, peak_mb = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{name}: {taken_s:.3f} s, {peak_mb:.1f} MB:{message}")
    return "limit" in message and taken_s < MOST_REFUSAL_S and peak_mb < MOST_REFUSAL_MB


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "big.csv"
        met = [compare(path, newline) for newline in ("\n", "\r\n")]
        met += [refuse(path, name) for name in oversized(path)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
