"""How the R&S receivers differ from one another."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from hal.devices import Detector, Identity

_NAME = re.compile(r"(ESRP|ESR|ESW|ESU)-?(3|7|8|26|40|44)")
_TOP_HZ = {"3": 3.6e9, "7": 7e9, "8": 8e9, "26": 26.5e9, "40": 40e9, "44": 44e9}
_ESU_POINTS = (155, 313, 625, 1251, 1999, 2501, 5001, 10_001, 20_001, 30_001)
_ESU_DWELLS_S: dict[tuple[Detector, float], float] = {
    ("peak", 200.0): 1e-3,
    ("peak", 9e3): 1e-4,
    ("av", 200.0): 50e-3,
    ("av", 9e3): 1e-3,
    ("av", 120e3): 1e-4,
    ("av", 1e6): 1e-4,
}


@dataclass(frozen=True)
class Model:
    top_hz: float = max(_TOP_HZ.values())
    # What stands in the way of a time-domain scan, if anything.
    no_time_domain: str = ""
    most_scan_points: int = 4_000_000
    # The lengths that a zero-span trace can have, where not just any will do.
    trace_points: tuple[int, ...] = ()
    # By detector and bandwidth.
    least_dwells_s: Mapping[tuple[Detector, float], float] = field(default_factory=dict)
    # Whether the bargraph's detector can be tied to that of the scan.
    couples_bargraph: bool = True

    def watch_points(self, wanted: int) -> int:
        if self.trace_points:
            return min(self.trace_points, key=lambda points: abs(points - wanted))
        return min(max(wanted, 101), 32_001)

    def dwell_s(self, wanted_s: float, detector: Detector, rbw_hz: float) -> float:
        return max(wanted_s, self.least_dwells_s.get((detector, rbw_hz), 0.0))


def model_of(identity: Identity) -> Model | None:
    name = _NAME.fullmatch(identity.model)
    if name is None or "rohde" not in identity.maker.lower():
        return None
    top_hz = _TOP_HZ[name[2]]
    if name[1] == "ESU":
        refusal = "an ESU's time-domain scan is not supported"
        return Model(top_hz, refusal, 1_000_000, _ESU_POINTS, _ESU_DWELLS_S, couples_bargraph=False)
    # The ESW has it as standard.
    fitted = name[1] == "ESW" or any(option.endswith("K53") for option in identity.options)
    return Model(top_hz, "" if fitted else "it lacks option K53 for time-domain scans")


def reference_dbuv(attenuation_db: float, preamp: bool) -> float:
    """-20 dBm at the mixer at the top of the screen."""
    return 87 + attenuation_db - 20 * preamp
