"""Stored final readings under a new limit line."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from controller.cispr.detectors import PROVES
from controller.cispr.final_reading import FinalReading
from controller.cispr.limits import LimitLine, Span
from controller.cispr.outcome import LABELS, Emission, Json
from controller.cispr.units import Unit, conversion_db

_LEVELS = ("peak_db", "prescan_db", "sought_db", "ambient_peak_db")


def judge_finals(
    stored: Iterable[Json], line: LimitLine, moved: Callable[[Json, Span], Span]
) -> list[Emission]:
    """One emission for each final that has a limit, from the detector that tells most.

    `moved` gives the limit as it holds where that final was taken.
    """
    finals: dict[object, list[Emission]] = defaultdict(list)
    for each in stored:
        if np.isfinite(line.level_db(np.array([each["final_reading"]["frequency_hz"]]))[0]):
            view = (each["polarization"], *map(each["details"].get, ("attitude", "point")))
            finals[each["frequency_hz"], each["rbw_hz"], view].append(_emission(each, line, moved))
    order = PROVES[line.detector]

    def worth(emission: Emission) -> tuple[bool, int, float]:
        detector = emission.evidence.detector
        rank = order.index(detector) if detector in order else len(order)
        return emission.judgement.verdict != "fail", rank, emission.margin_db

    return [min(readings, key=worth) for readings in finals.values()]


def _emission(old: Json, line: LimitLine, moved: Callable[[Json, Span], Span]) -> Emission:
    shift_db, details = conversion_db(Unit(old["unit"]), line.unit), old["details"]
    reading = FinalReading.from_json(old["final_reading"]).shifted(shift_db)
    if shift_db:
        term = {"name": f"to {line.unit.label}", "kind": "correction", "db": round(shift_db, 3)}
        details = details | {"corrections": [*details["corrections"], term], "estimates": []}
        details |= {k: round(details[k] + shift_db, 3) for k in _LEVELS if k in details}
        details["off_db"] = {k: round(v + shift_db, 3) for k, v in details["off_db"].items()}
    return replace(
        Emission.of(reading, moved(old, line.at(reading.frequency_hz)[1])),
        azimuth_deg=old["azimuth_deg"],
        height_m=old["height_m"],
        polarization=old["polarization"],
        details=details,
        labels={key: old.get(key) for key in (*LABELS, "uncertainty_db")},
    )
