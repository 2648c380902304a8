"""A million-point CSV against numpy.loadtxt, what a refusal costs, and a report with photos.

python -m tests.bench.big_files [WORDS OF A CASE]

Each refusal and report is a whole command: its CPU time and its peak memory, start-up included.
"""

import io
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

from controller.formats.traces import read_traces
from controller.station.imports import evaluate_files
from controller.store.runs import Store
from tests.oversized import SHEET, STYLES, TEXTS, archive, chunk, jpeg, png, segment, xlsx

POINTS = 1_000_000
# Release 0.1 took 2.7 times as long as numpy.loadtxt.
MOST_RATIO = 3
MOST_REFUSAL_S, MOST_REFUSAL_MB = 2, 200
# A progressive JPEG is held whole, and the largest sets this.
MOST_REPORT_MB = 500
HEADING = "Frequency (MHz),Level (dBuV)\n"
SDR = "2024-01-01, 10:00:00, {}, {}, 1.0, 8, "
# A child of this process would start with this one's peak of memory, so a small one starts it.
METER = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, used.ru_utime + used.ru_stime, used.ru_maxrss * 1.024e-3)
"""
COMMANDS = {
    ".csv": "inspect {}",
    ".xlsx": "inspect {}",
    ".s2p": "inspect {}",
    ".toml": "limits {}",
    ".npz": "demo --field {}",
    ".png": "attach last {}",
    ".jpg": "attach last {}",
}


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


def npz(compression=zipfile.ZIP_DEFLATED, **arrays):
    def saved(values):
        np.save(file := io.BytesIO(), values)
        return file.getvalue()

    good = {"frequency_hz": [1e8], "azimuth_deg": [0, 180], "height_m": [1, 4], "distance_m": 10}
    return archive({f"{k}.npy": saved(v) for k, v in (good | arrays).items()}, compression)


def repeated(text, count):
    return "".join(map(text.format, range(count), range(1, count + 1)))


def noise(size, seed=1):
    return np.random.default_rng(seed).bytes(size)


REFUSED = {
    "65 MB.csv": lambda: bytes(65_000_000),
    "15 million rows.csv": lambda: "1,2\n" * 15_000_000,
    "a line of 60 MB.csv": lambda: "1,2," * 15_000_000,
    "a long last line.csv": lambda: "주파수\n" + f"{1:015},{2:015}\n" * 1_900_000 + "1" * 5000,
    "60 MB of words.csv": lambda: ("word " * 700 + "\n") * 17_000,
    "60 MB of dates.csv": lambda: ("2024-01-01 " * 350 + "\n") * 16_000,
    "60 MB of noise.csv": lambda: noise(60_000_000),
    "2,000 columns.csv": lambda: HEADING + ("1," * 1999 + "1\n") * 15_000,
    "rtl_power, a row of 60 MB.csv": lambda: SDR.format(0, 3e7) + "1," * 30_000_000,
    "rtl_power, a million hops.csv": lambda: repeated(SDR + "-20\n", 1_000_000),
    "rtl_power, 30 million bins.csv": lambda: repeated(SDR + "1," * 1_000_000 + "1\n", 30),
    "a line of 30 MB.s2p": lambda: "# MHz S DB R 50\n" + "1 " * 15_000_000,
    "1.5 million rows.s2p": lambda: "# MHz S DB R 50\n" + "1 0 0 0 0 0 0 0 0\n" * 1_500_000,
    "300 MB unpacked.xlsx": lambda: xlsx(" " * 300_000_000),
    "300,000 parts.xlsx": lambda: archive(dict.fromkeys(map(str, range(300_000)), "")),
    "7 million cells in a row.xlsx": lambda: xlsx(f"<row>{'<c/>' * 7_000_000}</row>"),
    "3 million cells in a row.xlsx": lambda: xlsx(f"<row>{'<c/>' * 3_000_000}</row>"),
    "3 million rows.xlsx": lambda: xlsx("<row/>" * 3_000_000),
    "row 2,000,000,000.xlsx": lambda: xlsx('<row r="2000000000"/>'),
    "cells far right.xlsx": lambda: xlsx('<row><c r="XFD1"><v>1</v></c></row>' * 500_000),
    "6 million texts.xlsx": lambda: xlsx("", {TEXTS: f"<sst>{'<si/>' * 6_000_000}</sst>"}),
    "3 million styles.xlsx": lambda: xlsx("", {STYLES: f"<a>{'<xf/>' * 3_000_000}</a>"}),
    "3 million levels.xlsx": lambda: xlsx("<a>" * 3_000_000),
    "2 million attributes.xlsx": lambda: xlsx("<row" + repeated(' a{}=""', 2_000_000) + "/>"),
    "2 million names.xlsx": lambda: xlsx(repeated("<a{}/>", 2_000_000)),
    "entities.xlsx": lambda: xlsx("", {SHEET: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}),
    "a key of 30,000 parts.toml": lambda: "a." * 30_000 + "a = 1",
    "a header of 400,000 parts.toml": lambda: f"[{'a.' * 400_000}a]",
    "25,000 headers.toml": lambda: repeated("[a{}" + ".a" * 15 + "]\n", 25_000),
    "3,000 headers.toml": lambda: repeated("[a{}" + ".a" * 15 + "]\n", 3_000),
    "49,000 unknown keys.toml": lambda: repeated("a{}=1\n", 49_000),
    "400,000 values.toml": lambda: f"a = [{'1,' * 400_000}]",
    "300,000 inline tables.toml": lambda: "a = " + "{a=" * 300_000,
    "a number of 900,000 digits.toml": lambda: "title = 0x" + "f" * 900_000,
    "16 million azimuths.npz": lambda: npz(azimuth_deg=np.zeros(15_999_000)),
    "40 million levels.npz": lambda: npz(field_dbuv_m=np.zeros((1, 2, 20_000, 1000), "i1")),
    "levels of another shape.npz": lambda: npz(field_dbuv_m=np.zeros((1, 2, 7999, 1000))),
    "300,000 arrays.npz": lambda: archive(dict.fromkeys(map(str, range(300_000)), "")),
    "40,000² pixels.png": lambda: png(40_000, 40_000, depth=1),
    "a last row missing.png": lambda: png(14_400, 14_400, colour=6, rows=14_399),
    "a million chunks.png": lambda: png(extra=chunk(b"tEXt", b"") * 1_000_000),
    "cut off.jpg": lambda: jpeg()[:-2] + b"\xff\0" * 9_900_000,
    "60,000² pixels.jpg": lambda: jpeg(60_000, 60_000),
    "a million scans.jpg": lambda: jpeg(frame=0xC2, scans=1_000_000),
    "4 million segments.jpg": lambda: jpeg(extra=segment(0xFE, b"") * 4_000_000),
}


def photo(width, height, seed=1, **options):
    grain = Image.frombytes("RGB", (width // 8, height // 8), noise(width * height * 3 // 64, seed))
    grain.resize((width, height)).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


REPORTED = {
    "one photo of 12 megapixels": lambda: [photo(4000, 3000)],
    "200 photos of 12 megapixels": lambda: (photo(4000, 3000, seed) for seed in range(200)),
    "a JPEG of 200 megapixels": lambda: [photo(16_320, 12_240, quality=10)],
    "a progressive JPEG of 50 megapixels": lambda: [photo(8160, 6144, progressive=True)],
    "a progressive JPEG of 108 megapixels": lambda: [
        photo(12_000, 9000, quality=20, progressive=True)
    ],
    "a PNG of 207 megapixels": lambda: [png(14_400, 14_400, colour=6)],
}


def command(folder, line):
    """The exit status, CPU time, peak memory and complaint of an `emcsite` command."""
    data = ["--data", str(folder / "data")] if line[0] not in ("inspect", "limits") else []
    emcsite = [sys.executable, "-m", "controller.cli", *map(str, line), *data]
    done = subprocess.run([sys.executable, "-c", METER, *emcsite], capture_output=True, text=True)
    status, taken_s, peak_mb = map(float, done.stdout.split())
    return status, taken_s, peak_mb, " ".join(done.stderr.split())


def new_run(folder):
    shutil.rmtree(folder / "data", ignore_errors=True)
    (folder / "scan.csv").write_text(f"{HEADING}1,30\n1.004,40\n1.008,30\n")
    with Store(folder / "data") as store:
        store.save(*evaluate_files([folder / "scan.csv"], "cispr22-b-mains", detector="peak"))


def refuse(folder, name):
    path, content = (folder / "a").with_suffix(Path(name).suffix), REFUSED[name]()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    line = [word.format(path) for word in COMMANDS[path.suffix].split()]
    status, taken_s, peak_mb, complaint = command(folder, line)
    print(f"{name}: {taken_s:.2f} s, {peak_mb:.0f} MB{complaint.partition(str(path))[2][:110]}")
    return status == 2 and taken_s < MOST_REFUSAL_S and peak_mb < MOST_REFUSAL_MB


def report(folder, name, extension):
    path = folder / f"report.{extension}"
    status, taken_s, peak_mb, _ = command(folder, ["report", "last", "--output", path])
    size_mb = path.stat().st_size / 1e6
    print(f"{name}, {extension}: {taken_s:.1f} s, {peak_mb:.0f} MB, a file of {size_mb:.1f} MB")
    return status == 0 and peak_mb < MOST_REPORT_MB


def main():
    words, met = " ".join(sys.argv[1:]), {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for newline in ("\n", "\r\n") if words in "loadtxt" else ():
            met[repr(newline)] = compare(folder / "big.csv", newline)
        new_run(folder)
        met |= {name: refuse(folder, name) for name in REFUSED if words in name}
        for name in (name for name in REPORTED if words in name):
            new_run(folder)
            with Store(folder / "data") as store:
                for data in REPORTED[name]():
                    store.attach("last", data)
            met[name] = all([report(folder, name, "html"), report(folder, name, "pdf")])
    missed = [name for name, is_met in met.items() if not is_met]
    print(f"Missed: {'; '.join(missed)}" if missed else "Every target is met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
