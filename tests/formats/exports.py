"""Made-up exports. At 100 MHz class B is 30 dBµV/m and class A 40, and the bandwidth 120 kHz."""

from controller.station.imports import evaluate_files


def export(head="", tops=None, *, detector="Peak", start_hz=100e6, step_hz=50e3, count=41):
    """A span of 2 MHz, at 10 dB but for `tops`, by index."""
    unit = "dBuV" if start_hz < 20e6 else "dBuV/m"
    rows = (f"{start_hz + n * step_hz:.0f};{(tops or {}).get(n, 10)}\n" for n in range(count))
    return f"Detector;{detector};\n{head}\nFrequency (Hz);Level ({unit})\n{''.join(rows)}"


def saved(folder, *texts):
    paths = [folder / f"scan{n}.csv" for n in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding="utf-8")
    return paths


def evaluated(folder, *texts, limit="ks-x-3141-b", **options):
    return evaluate_files(saved(folder, *texts), limit, **options)[0]


def codes(result, key="findings"):
    return {each["code"] for each in result[key]}
