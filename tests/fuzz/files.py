"""Fuzz every file reader. Anything but InputError, or a slow input, is a failure.

python -m tests.fuzz.files [--seconds 600] [SAVED_FAILURE ...]

An input's first byte chooses the reader and how the rest is saved.
"""

import argparse
import io
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import atheris
import numpy as np
import openpyxl

from hal.sim.field_file import read_field_file
from tests.oversized import jpeg, png, segment

with atheris.instrument_imports(include=["controller"]):
    import controller
    from controller.errors import InputError
    from controller.formats.inspection import inspect_file
    from controller.formats.limit_files import read_limit_file
    from controller.formats.limit_tables import read_limit_table
    from controller.formats.traces import read_traces
    from controller.formats.transducers import read_transducer
    from controller.report.photos import fitted
    from controller.station.files.plan_file import load_plan
    from controller.station.files.site_file import read_site_file

SLOW_S = 5
DATA = Path(controller.__file__).parent / "data"
SHEET = "xl/worksheets/sheet1.xml"
# EXIF that gives the orientation 6.
TURNED = segment(0xE1, b"Exif\0\0MM\0*\0\0\0\x08\0\1\1\x12\0\3\0\0\0\1\0\6\0\0\0\0\0\0")
TABLES = [
    "Frequency (MHz),Peak (dBuV),Average (dBuV)\n30,45.25,31.50\n40,44.00,30.25\n50,41.75,29.00",
    "sep=;\r\nPrüfung\r\nFrequenz;Pegel\r\n[kHz];[dBµV]\r\n1.200,5;4,5;\r\n150;-3;\r\nEnde\r\n",
    '"주파수\n(㎒)"\t안테나 인자 (dB/m)\n30\t18,5\n1 000\t24\n',
    '"30,000 kHz",1.5 dB\n1 GHz,2.5 dB\n',
    "Freq (MHz),Gain H (dBi),Gain V (dBi),AF H (dB/m),AF V (dB/m)\n30,1,2,9,8\n1000,5,6,24,25\n",
    "Frequency (MHz),QP limit (dBuV)\n0.15,66\n0.5,56\n5,56\n5,60\n30,60\n",
    "Type;ESR;\nx-Unit;Hz;\ny-Unit;dBuV;\nScan 1:\nStart;150000;Hz\nRBW;9000;Hz\nTRACE 1:\n"
    "Trace Mode;CLR/WRITE;\nDetector;AUTOPEAK;\nValues;2;\n150000;4;1;\n200000;3;2;\n"
    "TRACE 2:\nTrace Mode;BLANK;\n",
    "[Parameters]\nRBW,120000,Hz\n[Traces]\n[Trace]\nTrace 1,,dBuV,-1,-1\nNumberPoints,2\n"
    "XStart,30000000,Hz\nXStop,40000000,Hz\n20.5,30000000\n21.5,40000000\n",
    "Trace\nNumber of Points,2\nX Axis Units,Hz\nY Axis Units,dBm\nDATA\n3,-60,-893\n4,-61,-893",
    "! DATA Freq,SA Max Hold\n! FREQ UNIT Hz\n! DATA UNIT dBm\nBEGIN\n3e7,-60\n4e7,-61\nEND\n",
    "# Begin TRACE A Data\nP_0,-60.5 , 30.0 ,MHz\nP_1,-61.5 , 40.0 ,MHz\n# Data Done\n",
    "Final results\nFreq (MHz),Level (dBuV),Detector,RBW (kHz)\n40,31.5,QP,120\n30,---,AV,120\n",
    "2024-01-01, 10:00:00, 30000000, 32000000, 1000000.00, 8, -20.1, -21.2, -21.2\n",
]
TOUCHSTONE = [
    f"! cable\n# MHz S {form} R 50\n30 .1 0 .9 5 .9 5 .1 0\n1000 .1 0 .7 9 .7 9 .1 0\n"
    for form in ("DB", "MA", "RI")
]


def sample_workbook():
    book = openpyxl.Workbook()
    for row in [("Frequency (MHz)", "Level (dBuV)"), (30, 18.5), (200.125, "11.25"), (1000, 24)]:
        book.active.append(row)
    packed = io.BytesIO()
    book.save(packed)
    with zipfile.ZipFile(packed) as archive:
        return packed.getvalue(), {name: archive.read(name) for name in archive.namelist()}


WORKBOOK, PARTS = sample_workbook()


def as_part(name, data):
    """Mutating a whole archive mostly breaks its checksums, and never reaches the cells."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for each, content in (PARTS | {name: data}).items():
            archive.writestr(each, content)
    return packed.getvalue()


def as_encoded(encoding, data):
    return data.decode(errors="replace").encode(encoding, "replace")


def transducer(kind):
    return partial(read_transducer, kind=kind, needed_hz=(30e6, 1e9))


def scale(path):
    fitted(path.read_bytes(), "", None, side=16)


def sample_fields():
    axes = {"frequency_hz": [1e8], "azimuth_deg": [0, 180], "height_m": [1, 4], "distance_m": 10}
    np.savez(packed := io.BytesIO(), field_dbuv_m=np.zeros((1, 2, 2, 2)), **axes)
    return packed.getvalue()


def read_fields(path):
    """hal knows no InputError."""
    with suppress(ValueError):
        read_field_file(path)


def texts(*patterns):
    return [path.read_bytes() for pattern in patterns for path in sorted(DATA.glob(pattern))]


# The file's name, its reader, how the input is saved, and the seeds.
TARGETS = [
    ("a.csv", read_traces, bytes, TABLES),
    ("a.csv", partial(read_traces, freq_unit="MHz", unit="dBuV"), bytes, TABLES),
    ("a.csv", read_traces, partial(as_encoded, "utf-16"), TABLES[:2]),
    ("a.csv", transducer("antenna-factor"), partial(as_encoded, "cp949"), TABLES[2:5]),
    *[
        ("a.csv", transducer(kind), bytes, TABLES[2:5])
        for kind in ("antenna-factor", "loss", "gain", "transfer-impedance")
    ],
    ("a.csv", inspect_file, bytes, TABLES),
    ("a.csv", partial(inspect_file, freq_unit="MHz", unit="dBuV"), bytes, TABLES),
    ("a.csv", partial(read_limit_table, needed_hz=(150e3, 30e6)), bytes, TABLES[5:6]),
    ("a.s2p", inspect_file, bytes, TOUCHSTONE),
    ("a.s2p", transducer("loss"), bytes, TOUCHSTONE),
    ("a.xlsx", read_traces, bytes, [WORKBOOK]),
    *[
        ("a.xlsx", read_traces, partial(as_part, name), [PARTS[name]])
        for name in (SHEET, "xl/workbook.xml", "xl/styles.xml", "xl/_rels/workbook.xml.rels")
    ],
    ("a.toml", read_limit_file, bytes, texts("limits/*.toml")),
    ("a.toml", read_site_file, bytes, texts("templates/site.toml")),
    ("a.toml", lambda path: load_plan(str(path)), bytes, texts("templates/plan.toml", "plans/*")),
    ("a.jpg", scale, bytes, [jpeg(64, 48), jpeg(64, 48, extra=TURNED), png(64, 48, colour=6)]),
    ("a.npz", read_fields, bytes, [sample_fields()]),
]


def read_one(folder, data):
    if data:
        name, read, save, _ = TARGETS[data[0] % len(TARGETS)]
        (folder / name).write_bytes(save(data[1:]))
        with suppress(InputError):
            read(folder / name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("failures", nargs="*", help="saved inputs to run again")
    options = parser.parse_args()
    # libFuzzer ends the process itself, so the folder stays, with any failing input.
    folder = Path(tempfile.mkdtemp(prefix="emcsite-fuzz-"))
    corpus = folder / "corpus"
    corpus.mkdir()
    for target, (*_, seeds) in enumerate(TARGETS):
        for number, seed in enumerate(seeds):
            data = seed.encode() if isinstance(seed, str) else seed
            (corpus / f"{target}-{number}").write_bytes(bytes([target]) + data)
    warnings.simplefilter("error", RuntimeWarning)
    flags = [
        f"-max_total_time={options.seconds}",
        f"-timeout={SLOW_S}",
        "-max_len=16384",
        f"-artifact_prefix={folder}/",
    ]
    inputs = options.failures or [str(corpus)]
    atheris.Setup([sys.argv[0], *flags, *inputs], partial(read_one, folder))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
