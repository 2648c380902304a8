"""How a file was read, for the terminal."""

from controller.cispr.outcome import Json
from controller.cispr.units import format_frequency, format_range


def describe(found: Json) -> str:
    rows = [
        ("Kind", found["kind"]),
        ("Shown", found.get("name") or found.get("column")),
        ("Points", f"{found['points']:,}"),
        ("Range", format_range(found["f_first_hz"], found["f_last_hz"])),
        ("Highest", _highest(found)),
        ("Detector", found.get("detector")),
        ("Bandwidth", found.get("rbw_hz") and format_frequency(found["rbw_hz"])),
        *_settings(found.get("acquisition") or {}),
        *(("Note", note) for note in found.get("notes", ())),
        *(("Also", _other(other)) for other in found.get("others", ())),
    ]
    lines = (f"{key:<10} {value}" for key, value in rows if value)
    # Headings come from the file, and must not steer the terminal.
    return "\n".join("".join(filter(str.isprintable, line)) for line in lines)


def _settings(stated: Json) -> list[tuple[str, str | None]]:
    vbw_hz, rate, dwell_s = map(stated.get, ("vbw_hz", "sweep_s_per_hz", "dwell_s"))
    return [
        ("Video", vbw_hz and format_frequency(vbw_hz)),
        ("Sweep", rate and f"{rate * 1e6:.4g} s/MHz"),
        ("Dwell", dwell_s and f"{dwell_s:.4g} s"),
        ("Overload", stated.get("overload")),
        ("Lowered by", ", ".join(stated.get("lowering", ()))),
    ]


def _highest(found: Json) -> str:
    return f"{found['max_value']:.2f} {found['unit']} at {format_frequency(found['f_at_max_hz'])}"


def _other(other: Json | str) -> str:
    return other if isinstance(other, str) else f"{other['name']}: highest {_highest(other)}"
