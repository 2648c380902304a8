"""The result of a run, in the one form that is stored, printed and published."""

import dataclasses
import math
import secrets
from collections.abc import Iterable, Sequence
from importlib.metadata import version

import numpy as np

from controller import wall
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import UNFINISHED, Json, Outcome, rounded
from controller.cispr.transducers import Transducer
from controller.cispr.units import format_frequency
from controller.methods.equipment.motion import PathRow
from controller.station.states import Status
from controller.store.series import Series


def new_result(site: str | None, plan: str | None, status: Status) -> Json:
    """Every key that a result has, with null for what is not known yet."""
    return {
        "schema": 1,
        "run_id": f"{wall.now():%Y%m%d}-{secrets.token_hex(6)}",
        "site": site,
        "plan": plan,
        "status": status,
        **Outcome(departures=[UNFINISHED]).as_json(),
        "verdict": None,
        "error": None,
        "simulated": False,
        "indicative": False,
        "site_time_s": None,
        "stage_time_s": {},
        "created_at": wall.label(),
        "started_at": None,
        "ended_at": None,
        "climate": None,
        "uncertainty": [],
        "marks": [],
        "clock_synchronized": None,
        "interruptions": [],
        "setup": {"software": f"emcsite {version('emcsite')}"},
    }


def with_outcome(result: Json, outcome: Outcome, status: Status) -> Json:
    if status != "completed":
        outcome = dataclasses.replace(outcome, departures=[UNFINISHED, *outcome.departures])
    ended = result | outcome.as_json() | {"status": status, "ended_at": wall.label()}
    return ended if status == "completed" else ended | {"verdict": None}


def limits_json(limit_sets: Iterable[LimitSet]) -> list[Json]:
    return [dataclasses.asdict(limit_set) for limit_set in limit_sets]


def series_of(outcome: Outcome, transducers: Iterable[Transducer]) -> list[Series]:
    spectra = [
        Series(
            {
                "role": spectrum.role,
                "name": spectrum.trace.name,
                "part": spectrum.part,
                "unit": spectrum.trace.unit.value,
                "detector": spectrum.trace.detector,
                "rbw_hz": spectrum.trace.rbw_hz,
            },
            {"frequency_hz": spectrum.trace.frequency_hz, "level_db": spectrum.trace.level_db},
        )
        for spectrum in outcome.spectra
    ]
    tables = [
        Series(
            {"role": "transducer", "name": table.name, "kind": table.kind},
            {"frequency_hz": table.frequency_hz, "value_db": table.value_db},
        )
        for table in transducers
    ]
    patterns = [
        Series(
            {
                "role": "pattern",
                "name": format_frequency(emission.frequency_hz),
                "frequency_hz": round(emission.frequency_hz),
                "unit": emission.unit.value,
                **emission.labels,
            },
            dict(vars(samples)),
        )
        # Its detectors share one.
        for samples, emission in {e.samples: e for e in outcome.emissions if e.samples}.items()
    ]
    return spectra + tables + patterns


def path_series(path: Sequence[PathRow]) -> Series:
    """Polarisations are stored as indices into the series's own list of them."""
    names = list(dict.fromkeys(row[3] for row in path))
    rows = [(time_s, az, h, names.index(name)) for time_s, az, h, name in path]
    columns = np.array(rows, dtype=float).reshape(-1, 4).T
    return Series(
        {"role": "path", "name": "path", "polarizations": names},
        dict(zip(("time_s", "azimuth_deg", "height_m", "polarization"), columns, strict=True)),
    )


def path_rows(series: Iterable[Series]) -> list[PathRow]:
    def known(number: float) -> float | None:
        return None if math.isnan(number) else rounded(number)

    return [
        (round(time_s, 3), known(azimuth_deg), known(height_m), path.about["polarizations"][int(i)])
        for path in series
        if path.about["role"] == "path"
        for time_s, azimuth_deg, height_m, i in zip(
            *(column.tolist() for column in path.columns.values()), strict=True
        )
    ]
