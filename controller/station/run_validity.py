"""Which of a site's marks bear on one run, and how they withhold its pass."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from controller.cispr.bands import BAND_CD
from controller.cispr.labels import part_title
from controller.cispr.outcome import Finding, Json, Outcome
from controller.methods.equipment.meter import Front, Meter
from controller.methods.equipment.retry import Retry
from controller.methods.equipment.section import Section
from controller.station.files.site_file import SiteFile
from controller.station.standing import (
    ATTENUATION,
    CALIBRATION_OVERDUE,
    REFERENCE,
    last_pass,
    mark_key,
    marks,
)
from hal.devices import Receiver

_SENDING_METHODS = (ATTENUATION, "substitution")
# Moving the mast a little, as for another EUT's radius, does not get away from a failure.
_NEAR_DISTANCE = 0.25
_ADVICE = {
    None: "Have it calibrated, enter its new calibration_due in the site file, and measure again.",
    REFERENCE: "Run a reference-check that passes, and measure again.",
    ATTENUATION: "Run a whole site-attenuation that passes at that distance, and measure again.",
}


class RecordingMeter(Meter):
    """A meter that lists the sections fitted to it. Every method fits what it will measure."""

    def __init__(self, receiver: Receiver, front: Front, retry: Retry) -> None:
        super().__init__(receiver, front, retry)
        self.fitted: list[Section] = []

    def fit(self, section: Section) -> Section:
        self.fitted.append(section)
        return super().fit(section)


@dataclass(frozen=True)
class Usage:
    """What a run, or one part of it, uses of its site."""

    file: SiteFile
    method: str
    sections: Sequence[Section]

    def marks(self, state: Json, now: datetime, earlier: Iterable[Json] = ()) -> list[Json]:
        """Those that bear on it. `earlier` are the marks of readings that it has kept."""
        every = {tuple(mark_key(m)): m for m in [*earlier, *marks(self.file, state, now)]}
        return list(filter(self.depends_on, every.values()))

    def notes(self, state: Json, now: datetime) -> list[str]:
        """With an interval in the site file, a missing validation is a mark instead."""
        file = self.file
        if not self._needs_validation or file.checks.site_attenuation_days:
            return []
        if last_pass(file, state, ATTENUATION, now):
            return []
        return [
            f"No passed site attenuation is on record for this site at {file.distance_m:g} m "
            "(KS X 3141 9.2.3.1)."
        ]

    def depends_on(self, mark: Json) -> bool:
        if mark["code"] == CALIBRATION_OVERDUE:
            return mark["subject"] in self._instruments
        if mark["check"] == ATTENUATION:
            failed_m, own_m = mark.get("distance_m"), self.file.distance_m
            near = not (failed_m and own_m) or math.isclose(failed_m, own_m, rel_tol=_NEAR_DISTANCE)
            return self._needs_validation and near
        checked = {
            each.input
            for each in self.file.references
            if mark["code"] == "check-overdue" or each.name == mark["subject"]
        }
        # A source that the site file no longer lists may have checked any input.
        return self.method != REFERENCE and (not checked or bool(checked & self._instruments))

    def withhold_pass(self, outcome: Outcome, found: Sequence[Json]) -> None:
        """Add a finding for each mark, and take back what was already stated without it."""
        if not found:
            return
        outcome.findings += [
            each for each in map(finding_of, found) if each not in outcome.findings
        ]
        if outcome.details.get("class_met") in ("A", "B"):
            outcome.details["class_met"] = None
        for row in outcome.details.get("parts", ()):
            if row["verdict"] == "pass" and any(map(self._of_part(outcome, row).depends_on, found)):
                row["verdict"] = "inconclusive"

    def _of_part(self, outcome: Outcome, row: Json) -> "Usage":
        """A spectrum bears its input's name. A part with none is taken to have used them all."""
        names = [f"{each.trace.name} " for each in outcome.spectra if each.part == part_title(row)]
        own = [s for s in self.sections if any(n.startswith(f"{s.input.name} ") for n in names)]
        return Usage(self.file, self.method, own or self.sections)

    @property
    def _instruments(self) -> set[str]:
        """By their names in `SiteFile.calibrations_due`."""
        names = {"receiver", *(each.input.device for each in self.sections)}
        if self.method in _SENDING_METHODS:
            names.add("generator")
            names.update(
                sender.name
                for sender in self.file.sending_antennas
                for each in self.sections
                if sender.start_hz <= each.stop_hz and each.start_hz <= sender.stop_hz
            )
        return names

    @property
    def _needs_validation(self) -> bool:
        """KS X 3141 9.2.3.1: the site attenuation holds for an antenna, from 30 MHz to 1 GHz."""
        file = self.file
        if self.method in (ATTENUATION, REFERENCE) or file.type == "in-situ" or not file.distance_m:
            return False
        return any(
            each.input.kind == "antenna"
            and each.start_hz < BAND_CD.stop_hz
            and each.stop_hz > BAND_CD.start_hz
            for each in self.sections
        )


def finding_of(mark: Json) -> Finding:
    return Finding(mark["code"], mark["text"], _ADVICE[mark["check"]])
