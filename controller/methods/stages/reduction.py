"""From held sweeps to a list of suspects: CISPR 16-2-3 8.4."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.cispr import noise
from controller.cispr.outcome import Samples
from controller.cispr.peaks import SEPARATION_RBW, find_peaks
from controller.cispr.trace import index_range
from controller.cispr.units import Floats
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.stages import shapes
from controller.methods.stages.floors import POINT_HOLDS, background_db, rayleigh_noise_db
from controller.methods.stages.holds import NO_NOISE_DB, Hold, highest_db
from controller.methods.stages.signals import PULSE_REACH_POINTS, SAME_DB, Signals, on_ambient
from controller.methods.stages.sources import further_sources
from controller.methods.stages.timing import ABOVE_NOISE_DB, SWING_RMS
from hal.devices import Detector

# Nothing further under the limit goes into the record, whatever maximising may add.
DEEPEST_DB = 26.0
# A line this near the limit, and within so many points of an ambient, gets a suspect of its own.
BESIDE_WITHIN_DB, BESIDE_POINTS = 10.0, 6
# A line that has gone is sought this far off: in bandwidths, or as a share of its frequency.
WANDER_RBW, WANDER_SHARE = 12, 0.005


@dataclass(frozen=True)
class Sighting:
    level_db: float
    pose: Pose


@dataclass(frozen=True, eq=False)
class Suspect:
    section: Section
    frequency_hz: float
    # Where the sweeps saw it, before any refinement.
    seen_hz: float
    # The highest peak reading in each polarisation, highest first.
    sightings: tuple[Sighting, ...]
    margin_db: float
    # What the ambient scan saw here, and whether that was more than the noise floor.
    ambient_db: float
    on_ambient: bool
    intermittent: bool
    # A signal that repeats is seen by any dwell this long.
    period_s: float = 0.0
    broadband: bool = False
    drifting: bool = False
    # It rose and fell with the table on several turns, which no ambient does.
    turns_with_eut: bool = False
    # A line beneath pulses, and the highest level that the average scan read of it.
    beneath: bool = False
    average_db: float | None = None
    # The highest average here at any position, if an average scan covered it.
    scanned_db: float | None = None
    # What it is maximised by, and the highest reading of that search if it is not the peak.
    detector: Detector = "peak"
    weighted_db: float | None = None
    samples: Samples | None = None
    # The rms of the noise with the EUT off.
    noise_db: float = NO_NOISE_DB
    # The sweeps show it as a part of a band, and as noise or pulses.
    in_band: bool = False
    uneven: bool = False
    # Of a steady line that stood out of pulses about as high as it is: its level without them.
    own_db: float | None = None
    # The other lines near such a one, which are not where it has drifted to.
    neighbours_hz: tuple[float, ...] = ()
    # The level of an ambient that comes and goes at its frequency.
    passing_db: float | None = None

    @property
    def identity(self) -> tuple[Section, float, bool, Detector]:
        """Of the finals that share it, only the highest is kept."""
        return self.section, self.seen_hz, self.beneath, self.detector

    @property
    def weighted(self) -> bool:
        return self.detector != "peak"

    @property
    def tuned_by_average(self) -> bool:
        """The peak detector can't tune to a line beneath pulses, nor the average to a burst."""
        return self.average_db is not None and not self.intermittent

    @property
    def seen(self) -> Sighting:
        return self.sightings[0]

    @property
    def background_db(self) -> float:
        """What the ambient and the noise reach here in a prescan, which holds more sweeps."""
        return float(noise.longer_hold_db(self.ambient_db, self.noise_db, POINT_HOLDS))

    @property
    def like_ambient(self) -> bool:
        """Switching the EUT on made next to no difference."""
        return self.seen.level_db < self.background_db + SAME_DB

    def own_peak_db(self, peak_db: float, detector: Detector) -> float:
        """Less what the noise adds to a peak, and does not add to this detector."""
        times = noise.ADDED_RMS["peak"] - noise.ADDED_RMS[detector]
        return float(noise.with_noise_db(peak_db, self.noise_db, -times))

    def clear_of_ambient(self, level_db: float) -> bool:
        """Noise that has been measured needs less room than a signal does."""
        clear_db = self.ambient_db + ABOVE_NOISE_DB + SAME_DB
        return bool(level_db > noise.with_noise_db(clear_db, self.noise_db, -2.0))

    def line_db(self, peak_db: Floats, dwell_s: float) -> Floats:
        """The line that gives these corrected peak readings in the noise here."""
        return noise.line_in_noise_db(peak_db, self.noise_db, dwell_s, self.section.rbw_hz)


def reduce(
    section: Section,
    ambient: list[Hold],
    timing: list[Hold],
    prescan: list[Hold],
    hints_hz: Sequence[float] = (),
) -> list[Suspect]:
    """Every emission that might matter, worst first."""
    signals, holds = Signals(section, ambient, timing, prescan), timing + prescan
    frequency_hz, excess_db = signals.frequency_hz, signals.excess_db
    chosen, occupied = list[int](), on_ambient(ambient)
    for index in signals.peaks():
        # A faint line beside a burst must not take its place.
        lone = signals.intermittent[index] and not signals.in_band(index)
        rivals = [n for n in chosen if not lone or excess_db[n] > excess_db[index] - SAME_DB]
        if excess_db[index] > -DEEPEST_DB and _apart(frequency_hz, index, rivals, section):
            # What pulses right beside it is its own skirt.
            chosen = [
                n
                for n in chosen
                if not signals.intermittent[n] or _apart(frequency_hz, index, [n], section)
            ]
            chosen.append(index)
    heard_db = np.where(signals.heard, excess_db, -np.inf)
    broad = _broad_points(frequency_hz, heard_db, chosen)
    chosen += [index for index in broad if _apart(frequency_hz, index, chosen, section)]
    if not section.narrow:
        banded = [index for index in chosen if signals.in_band(index)]
        kept = shapes.one_for_each_band(frequency_hz, heard_db, banded, 2 * PULSE_REACH_POINTS)
        chosen = [index for index in chosen if index in kept or index not in banded]
    # At a port, sweeps are too few for their mean to be smooth, and the average scan does this.
    if section.input.moves and not section.narrow:
        near_limit = (heard_db > -shapes.BROAD_WITHIN_DB) & ~occupied
        further = further_sources(prescan, section.rbw_hz, near_limit, chosen)
        chosen += [index for index in further if _apart(frequency_hz, index, chosen, section)]
    chosen += _beside_ambients(signals, ambient, chosen, section)
    watched = (index_range(frequency_hz, *each) for each in section.watched_hz)
    tops = [part.start + excess_db[part].argmax() for part in watched if part.start < part.stop]
    for hint_hz in (*hints_hz, *frequency_hz[tops]):
        index = int(np.abs(frequency_hz - hint_hz).argmin())
        if np.isfinite(excess_db[index]) and _apart(frequency_hz, index, chosen, section):
            chosen.append(int(index))

    suspects = []
    ambient_db, off_noise_db = highest_db(ambient), rayleigh_noise_db(ambient)
    lines_hz = [float(frequency_hz[index]) for index in chosen if not signals.in_band(index)]
    for index in chosen:
        at_hz, own_db = float(frequency_hz[index]), signals.line_among_pulses_db(index)
        near = slice(max(index - 1, 0), index + 2)
        reach_hz = 0.0 if own_db is None else wander_hz(section, at_hz)
        suspects.append(
            Suspect(
                section,
                _with_a_limit_hz(section, at_hz),
                at_hz,
                sightings_at(holds, index),
                margin_db=float(-excess_db[index]),
                ambient_db=float(ambient_db[near].max()),
                on_ambient=bool(occupied[near].any()),
                noise_db=float(off_noise_db[index]),
                in_band=signals.in_band(index),
                uneven=bool(signals.uneven[index]),
                own_db=own_db,
                neighbours_hz=tuple(hz for hz in lines_hz if 0 < abs(hz - at_hz) <= reach_hz),
                intermittent=bool(signals.intermittent[index]),
                turns_with_eut=not signals.intermittent[index]
                and _lobed_turns(prescan, index, ambient_db) > 1,
            )
        )
    return sorted(suspects, key=lambda suspect: suspect.margin_db)


def _beside_ambients(
    signals: Signals, ambient: list[Hold], chosen: list[int], section: Section
) -> list[int]:
    """Lines of the EUT's that no deep dip parts from the higher peak of an ambient."""
    frequency_hz, excess_db = signals.frequency_hz, signals.excess_db
    own = signals.heard & (signals.max_db > background_db(ambient) + ABOVE_NOISE_DB)
    own_db = np.where(own & (excess_db > -BESIDE_WITHIN_DB), excess_db, -np.inf)
    ambients_db = np.where(on_ambient(ambient) & ~own, excess_db, -np.inf)
    higher = shapes.envelope_db(ambients_db, BESIDE_POINTS) > excess_db
    known = [index for index in chosen if own[index]]
    return [
        top
        for top in find_peaks(frequency_hz, own_db, section.rbw_hz).tolist()
        if higher[top] and top not in chosen and _apart(frequency_hz, top, known, section)
    ]


def wander_hz(section: Section, at_hz: float) -> float:
    return max(WANDER_RBW * section.rbw_hz, WANDER_SHARE * at_hz)


def _with_a_limit_hz(section: Section, at_hz: float) -> float:
    """A sweep's point may lie just outside the band that it stands for."""
    if np.isfinite(section.lowest_limit_at_db(at_hz)):
        return at_hz
    return min(section.edges_hz(), key=lambda edge_hz: abs(edge_hz - at_hz))


def _lobed_turns(prescan: list[Hold], index: int, ambient_db: Floats) -> int:
    return sum(
        bool(
            noise.with_noise_db(each.max_db[index], each.noise_db[index], -SWING_RMS / 2)
            > max(each.min_db[index], ambient_db[index]) + SAME_DB
        )
        for each in prescan
        if not np.isnan(each.azimuth_deg[index])
    )


def _apart(frequency_hz: Floats, index: int | np.intp, chosen: list[int], section: Section) -> bool:
    offsets_hz = np.abs(frequency_hz[chosen] - frequency_hz[index])
    return bool((offsets_hz >= SEPARATION_RBW * section.rbw_hz).all())


def _broad_points(frequency_hz: Floats, excess_db: Floats, chosen: list[int]) -> list[int]:
    """A broad emission has one peak, but its pattern and its quasi-peak change along it."""
    open_db = np.where(excess_db > -shapes.BROAD_WITHIN_DB, excess_db, -np.inf)

    def close_around(index: int) -> None:
        at_hz = frequency_hz[index]
        near = np.abs(frequency_hz / at_hz - 1) < shapes.band_share(at_hz)
        open_db[near & (open_db <= excess_db[index])] = -np.inf

    for index in chosen:
        close_around(index)
    added = []
    while np.isfinite(open_db).any():
        added.append(int(np.argmax(open_db)))
        close_around(added[-1])
    return added


def sightings_at(holds: list[Hold], index: int) -> tuple[Sighting, ...]:
    best: dict[str | None, Sighting] = {}
    for each in sorted(holds, key=lambda each: -each.max_db[index]):
        best.setdefault(each.polarization, Sighting(float(each.max_db[index]), each.pose(index)))
    return tuple(best.values())
