"""Proof that a modem transmits (KS X 3141 7.2.1). Its supply and its clocks outlive its link."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.cispr.units import Floats
from controller.methods.equipment.bench import Bench, Marker
from controller.methods.equipment.section import Section
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.life import Life
from controller.methods.stages.markers import CLEAR_DB, FADE_DB, MARKER_DWELL_S
from hal.devices import Prompt

PLC_UP_TO_HZ = 30e6
# A modem's signal fills this many points in a row, or five bandwidths, as no line does.
BAND_POINTS = 11
# They reach from 30 MHz down to 2 MHz.
PARTS_PER_OCTAVE, MOST_OTHER_BANDS = 2, 9


def find_plc_signal(section: Section, ambient: list[Hold], holds: list[Hold]) -> Marker | None:
    """The middle of the band that stands clearest of the ambient, where a modem may send."""
    ambient_db = highest_db(ambient)
    if section.start_hz >= PLC_UP_TO_HZ or len(ambient_db) < BAND_POINTS:
        return None
    markers = []
    for each in holds:
        clearance_db = sliding_window_view(each.min_db - ambient_db, BAND_POINTS).min(axis=1)
        first = int(np.argmax(clearance_db))
        at_hz, level_db = _band(each, first)
        pose = each.pose(first + BAND_POINTS // 2)
        marker = Marker(section, at_hz, pose, level_db, float(clearance_db[first]))
        others = [
            _band(each, at) for at in _clearest_of_each_part(each, clearance_db) if at != first
        ]
        markers.append(replace(marker, kind="broadband", other_bands=tuple(others)))
    return clearest(marker for marker in markers if marker.clearance_db >= CLEAR_DB)


def _band(held: Hold, first: int) -> tuple[float, float]:
    """Its middle and its lowest level, lest a line that lies on it stand for it."""
    level_db = held.min_db[first : first + BAND_POINTS].min()
    return float(held.frequency_hz[first + BAND_POINTS // 2]), float(level_db)


def _clearest_of_each_part(held: Hold, clearance_db: Floats) -> list[int]:
    """A switching supply's noise is a band too, and in places it is higher than the modem's."""
    part = (PARTS_PER_OCTAVE * np.log2(held.frequency_hz[: len(clearance_db)])).astype(int)
    tops = (np.where(part == each, clearance_db, -np.inf).argmax() for each in np.unique(part))
    return [int(top) for top in tops if clearance_db[top] >= CLEAR_DB][-MOST_OTHER_BANDS:]


def is_plc_signal(marker: Marker) -> bool:
    return marker.kind != "any" and marker.frequency_hz < PLC_UP_TO_HZ


def clearest(markers: Iterable[Marker | None]) -> Marker | None:
    return max(filter(None, markers), key=lambda marker: marker.clearance_db, default=None)


@dataclass
class Transmission(Life):
    """For a part of a run that does not see the modem's signal itself.

    It reads the signal where an earlier part found it or, failing that, asks the operator.
    """

    PROMPT = Prompt(
        "proof-of-transmission",
        "Is the modem linked, and sending at full power and line rate?",
        ("yes", "no"),
    )
    DENIED = "The operator said that the modem is not transmitting."
    UNANSWERED = "The modem's signal was not seen, and nobody confirmed that it transmits."

    async def start(self) -> None:
        bench, earlier = self.bench, self.bench.transmission_marker
        found = []
        if earlier and _within_reach(bench, earlier):
            await bench.connect(earlier.section.input)
            await bench.motion.go(bench.motion.nearest_alike(earlier.pose))
            level_db = await self._read(earlier, MARKER_DWELL_S)
            # Much less than that, and the link is down or the set-up has changed.
            if level_db >= earlier.level_db - 2 * FADE_DB:
                found = [replace(earlier, level_db=level_db)]
        await self.begin(found, named=False)

    def _note(self, when: str, alive: bool, level_db: float | None) -> None:
        super()._note(when, alive, level_db)
        self.checks[-1]["of"] = "transmission"


def _within_reach(bench: Bench, marker: Marker) -> bool:
    """Without a person, to whom one question is less trouble than two changes of cable."""
    wanted, present = marker.section.input, bench.connected
    if present and present.device == wanted.device:
        return True
    return bench.switches_inputs and not (wanted.turned_by_hand or wanted.walked)
