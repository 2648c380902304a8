"""A mains network has two limits and two lines. At 1 MHz class B is 56 dBµV, and 46 on average."""

from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.bands import BAND_B
from controller.cispr.final_reading import FinalReading
from controller.cispr.limits import Geometry
from controller.cispr.outcome import Emission, Outcome, Spectrum
from controller.cispr.trace import Trace
from controller.cispr.transducers import Chain
from controller.cispr.units import Unit
from controller.formats.limit_files import load_limits
from controller.methods.equipment.section import Input, Section
from controller.methods.stages.resolving import resolve

PART = (0.98e6, 1.02e6)
LIMITS = load_limits("cispr22-b-mains").lines(*PART, Geometry())
QP, AV = LIMITS
NARROW = Section(
    Input("L", *PART, Chain(), "amn", "mains", line="L"), BAND_B, *PART, LIMITS, 200.0, (PART,)
)


def reading(limit, detector, level_db, rbw_hz, ambient_db, line="L"):
    final = FinalReading(1e6, level_db, detector, rbw_hz, 9e3, ambient_db)
    details = {"input": line, "origin": "eut", "kind": "narrowband"}
    return replace(Emission.of(final, limit.at(1e6)[1]), details=details, labels={"line": line})


def settle(line_db, sum_db, line="L"):
    """One line of the EUT under an ambient of 50 dBµV."""
    spectra = [
        Spectrum(role, Trace("L", np.linspace(*PART, 3), np.array([0, db, 0]), Unit.DBUV))
        for role, db in (("ambient", 50.0), ("prescan", sum_db))
    ]
    final = [reading(each, det, line_db, 200, 20) for each in LIMITS for det in ("peak", "av")]
    masked = reading(AV, "av", 52, 9e3, 50, line)
    kept = resolve(Outcome(spectra=spectra), NARROW, [masked], [final])
    return [each.judgement.verdict for each in kept]


@pytest.mark.parametrize(
    ("line_db", "sum_db", "verdicts"),
    [
        (44, 53.5, ["pass"]),
        # Under the quasi-peak limit, but over the average one.
        (48, 55.1, ["inconclusive", "fail"]),
        # The EUT adds 50 dBµV to the wide sweep, of which the line is too little.
        (40, 56.0, ["inconclusive", "pass"]),
    ],
)
def test_each_limit_is_settled_by_itself(line_db, sum_db, verdicts):
    assert settle(line_db, sum_db) == verdicts


def test_one_line_of_a_network_does_not_clear_the_other():
    assert settle(44, 53.5, line="N") == ["inconclusive"]
