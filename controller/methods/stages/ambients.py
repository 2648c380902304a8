"""Which signals in a section's held sweeps are ambients, as far as the sweeps alone can tell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB
from controller.cispr.broadcasts import band_name
from controller.cispr.masking import Mask
from controller.cispr.outcome import Json, rounded
from controller.cispr.trace import index_range
from controller.cispr.units import Floats
from controller.methods.equipment.section import Section
from controller.methods.stages.floors import background_db, noise_db
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.shapes import envelope_db
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import ABOVE_NOISE_DB

Marks = NDArray[np.bool_]

# An ambient whose peak is this far over the limit needs no final to show that it masks it.
PLAINLY_OVER_DB = 6.0
# What a line adds to an ambient that is 14 dB higher. Less may be fading.
ADDED_DB = 1.5
# A signal of so many points is a band; of fewer, a carrier with its modulation.
BAND_POINTS = 16
# One of more than this is a channel, or several side by side, whatever its edges.
WIDE_POINTS = 64
# A transmitter's channel falls this much within so many points of its edges.
EDGE_DB, EDGE_POINTS = 9.0, 10
SKIRT_POINTS = 4
# The most that a transmitter is taken to fade up between two scans.
FADING_DB = 10.0
# This share of a section's points, at the least, shows only noise.
QUIET_PERCENT = 10


def runs(marked: Marks, apart_points: int = 3) -> list[slice]:
    """The stretches of marked points, across gaps of up to two."""
    points = np.flatnonzero(marked)
    groups = np.split(points, np.flatnonzero(np.diff(points) > apart_points) + 1)
    return [slice(int(each[0]), int(each[-1]) + 1) for each in groups if len(each)]


def inside(frequency_hz: Floats, masks: Sequence[Mask]) -> Marks:
    marked = np.zeros(len(frequency_hz), dtype=bool)
    for mask in masks:
        marked[index_range(frequency_hz, *mask.range_hz)] = True
    return marked


def is_band(run: slice) -> bool:
    return bool(run.stop - run.start >= BAND_POINTS)


def widened(run: slice) -> slice:
    """With its skirts."""
    return slice(max(0, run.start - SKIRT_POINTS), run.stop + SKIRT_POINTS)


def bridged(holds: Sequence[Hold], hidden: Marks) -> list[Hold]:
    """With the hidden points drawn straight across, so that they make no peak."""
    if not hidden.any():
        return list(holds)
    points = np.arange(len(hidden))

    def across(level_db: Floats) -> Floats:
        if hidden.all():
            return np.full(len(hidden), level_db.min())
        return np.minimum(level_db, np.interp(points, points[~hidden], level_db[~hidden]))

    names = ("max_db", "min_db", "steady_db", "noise_db", "mean_db")
    return [replace(h, **{name: across(getattr(h, name)) for name in names}) for h in holds]  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Ambients:
    """`off` holds the sweeps with the EUT off, and `on` those with it on.

    `known` are the ranges that earlier scans of the site have heard, as `heard` lists them.
    """

    section: Section
    off: Sequence[Hold]
    on: Sequence[Hold] = ()
    known: Sequence[Json] = ()

    @property
    def frequency_hz(self) -> Floats:
        return self.off[0].frequency_hz

    @cached_property
    def limit_db(self) -> Floats:
        return self.section.nearby_limit_db(self.frequency_hz)

    @cached_property
    def off_db(self) -> Floats:
        return highest_db(self.off)

    @cached_property
    def on_db(self) -> Floats:
        return highest_db(self.on)

    @cached_property
    def quiet_db(self) -> Floats:
        """The receiver's noise, which television channels side by side cannot pass for."""
        correction_db = self.section.correction_db(self.frequency_hz)
        return correction_db + float(np.percentile(self.off_db - correction_db, QUIET_PERCENT))

    @cached_property
    def high_db(self) -> Floats:
        """Over this, a level is a signal that a suitable site would not have."""
        return np.maximum(self.limit_db - SUITABLE_BELOW_LIMIT_DB, self.quiet_db + ABOVE_NOISE_DB)

    @cached_property
    def _known_here(self) -> list[tuple[slice, Json]]:
        own = (self.section.input.name, self.section.unit.value)
        return [
            (index_range(self.frequency_hz, each["start_hz"], each["stop_hz"]), each)
            for each in self.known
            if (each["input"], each["unit"]) == own
        ]

    @cached_property
    def known_db(self) -> Floats:
        level_db = np.full(len(self.frequency_hz), -np.inf)
        for part, each in self._known_here:
            level_db[part] = np.maximum(level_db[part], each["level_db"])
        return level_db

    def heard(self) -> list[Json]:
        """The high ambients of the scan with the EUT off, for the site to remember."""
        return [
            heard_row(self.section, *self._edges_hz(run), float(self.off_db[run].max()))
            for run in self._scanned
        ]

    @cached_property
    def _scanned(self) -> list[slice]:
        return runs(self.off_db > self.high_db)

    def over_limit(self, by_db: float = 0.0) -> list[slice]:
        """The signals of the scan with the EUT off that are so far over the limit."""
        return [run for run in self._scanned if (self.off_db - self.limit_db)[run].max() > by_db]

    def steady(self, by_db: float) -> list[slice]:
        """Those of them that were there in every sweep."""
        return [run for run in self.over_limit(by_db) if self._stays(run)]

    @cached_property
    def passing_db(self) -> Floats:
        """The level of those that come and go, by this scan or by earlier ones."""
        level_db = np.where(self.off_db > self.high_db, -np.inf, self.known_db)
        for run in self._scanned:
            if self._stays(run):
                # What is known of a station that is on the air adds nothing at its skirts.
                level_db[widened(run)] = -np.inf
            elif is_band(run) or run in self.over_limit():
                level_db[run] = np.maximum(self.off_db, self.known_db)[run]
        return np.where(level_db > self.high_db, level_db, -np.inf)

    def _stays(self, run: slice) -> bool:
        off = max(self.off, key=lambda each: each.max_db[run].max())
        core = self.off_db[run] > self.off_db[run].max() - ABOVE_NOISE_DB
        lowest_db = [
            float(np.median((each.min_db - self.quiet_db)[run][core]))
            for each in (off, *self.on)
            if each.polarization == off.polarization
        ]
        return min(lowest_db) > max(SAME_DB, lowest_db[0] - FADING_DB)

    def added(self, least_db: float) -> Marks:
        """Where switching the EUT on has added so much to the ambient.

        The table changes no ambient. So where the lowest level of a turn has risen with the
        highest, the transmitter has faded up.
        """
        marked = np.zeros(len(self.frequency_hz), dtype=bool)
        turned = self.section.input.moves and not self.section.input.walked
        is_channel = replace(self, on=self.off).is_channel
        channels = [r for r in self._scanned if r.stop - r.start > WIDE_POINTS or is_channel(r)]
        for off in self.off:
            if not (on := [each for each in self.on if each.polarization == off.polarization]):
                continue
            off_db = background_db([replace(off, noise_db=noise_db(self.off))])
            for run in map(widened, channels):
                # A channel is like noise, and its peaks differ from point to point.
                off_db[run] = envelope_db(off_db[run], EDGE_POINTS)
            on_db = np.max([each.steady_db for each in on], axis=0)
            rise_db = on_db - off_db
            lowest_rise_db = np.min([each.min_db for each in on], axis=0) - off.min_db
            faded = turned & (rise_db < FADING_DB) & (lowest_rise_db > rise_db - least_db / 2)
            marked |= (rise_db >= least_db) & ~faded & (on_db > self.high_db)
        return marked

    def was_always_there(self, run: slice) -> bool:
        """In every sweep of one polarisation, for as long as the EUT has been on."""
        best = max(self.on, key=lambda each: each.max_db[run].max())
        core = self.on_db[run] > self.on_db[run].max() - ABOVE_NOISE_DB
        least_db = np.maximum(self.quiet_db + ABOVE_NOISE_DB, self.on_db - 2 * FADING_DB)
        return all(
            np.median((each.min_db - least_db)[run][core]) > 0
            for each in self.on
            if each.polarization == best.polarization
        )

    def is_channel(self, run: slice) -> bool:
        """With the EUT on, the run is a band with a flat top and steep edges."""
        if not is_band(run):
            return False
        low_db, usual_db = np.percentile(self.on_db[run], [20, 50])
        middle = np.flatnonzero(self.on_db[run] > usual_db - SAME_DB) + run.start
        beyond = [middle[0] - EDGE_POINTS, middle[-1] + EDGE_POINTS]
        sides_db = [self.on_db[index] for index in beyond if 0 <= index < len(self.on_db)]
        foot_db = max(usual_db - EDGE_DB, self.quiet_db[run].max() + SAME_DB)
        steep = all(level_db < foot_db for level_db in sides_db)
        return bool(sides_db and steep and low_db > usual_db - ABOVE_NOISE_DB)

    def unscanned(self) -> list[slice]:
        """Signals with the EUT on, where no ambient was there all the time."""
        free = (self.off_db <= self.high_db) | np.isfinite(self.passing_db)
        found = []
        for run in runs(free & (self.on_db > self.quiet_db + ABOVE_NOISE_DB)):
            # Without its skirts, or the weaker emissions that it stands on.
            least_db = np.minimum(self.high_db[run], self.on_db[run].max() - EDGE_DB)
            for part in runs(self.on_db[run] > least_db):
                found.append(slice(run.start + part.start, run.start + part.stop))
        return found

    def fills_passing(self, run: slice) -> bool:
        """The run has the edges of an ambient that comes and goes."""
        slack = max(4, (run.stop - run.start) // 10)
        return any(
            abs(each.start - run.start) <= slack and abs(each.stop - run.stop) <= slack
            for each in runs(np.isfinite(self.passing_db))
        )

    def is_allocated(self, run: slice) -> bool:
        return band_name(float(self.frequency_hz[(run.start + run.stop) // 2])) is not None

    def channels(self) -> list[slice]:
        """Bands that look like a transmitter's, with the EUT on. Only an antenna hears them."""
        if self.section.input.kind != "antenna":
            return []
        found = filter(self.is_channel, runs(self.on_db > self.quiet_db + ABOVE_NOISE_DB))
        return list(map(widened, found))

    def with_known(self, others: Sequence[slice] = ()) -> list[Hold]:
        """The ambient scan, in which the known ambients and the `others` are as high as may be."""
        level_db = self.known_db + FADING_DB
        for run in others:
            level_db[run] = self.on_db[run].max()
        return [replace(each, max_db=np.maximum(each.max_db, level_db)) for each in self.off]

    def mask(self, run: slice, comes_and_goes: bool = False) -> Mask:
        """With as much of its skirts as was high with the EUT on."""
        level_db, skirts = self.on_db if comes_and_goes else self.off_db, widened(run)
        high = (self.on_db > self.high_db) & (self.on_db < self.off_db + FADING_DB)
        points = [run.start, run.stop - 1, *(np.flatnonzero(high[skirts]) + skirts.start)]
        run = slice(int(min(points)), int(max(points)) + 1)
        top = run.start + int((level_db - self.limit_db)[run].argmax())
        heard_at = [
            each["last_heard_at"]
            for part, each in self._known_here
            if part.start < run.stop and run.start < part.stop
        ]
        at_hz = self.section.clip_hz(float(self.frequency_hz[top]))
        last_at = max(heard_at, default=None)
        return Mask(*self._edges_hz(run), at_hz, float(level_db[top]), comes_and_goes, last_at)

    def run_at(self, frequency_hz: float) -> slice:
        """The signal at this frequency with the EUT on, or else the points next to it."""
        index = int(np.abs(self.frequency_hz - frequency_hz).argmin())
        found = (run for run in runs(self.on_db > self.high_db) if run.start <= index < run.stop)
        return next(found, slice(max(0, index - 1), min(index + 2, len(self.frequency_hz))))

    def _edges_hz(self, run: slice) -> tuple[float, float]:
        """With half a step beyond the outer points."""
        section, reach_hz = self.section, self.section.rbw_hz / 4
        low_hz, high_hz = self.frequency_hz[[run.start, run.stop - 1]].tolist()
        return section.clip_hz(low_hz - reach_hz), section.clip_hz(high_hz + reach_hz)


def heard_row(section: Section, start_hz: float, stop_hz: float, level_db: float) -> Json:
    return {
        "input": section.input.name,
        "start_hz": round(start_hz),
        "stop_hz": round(stop_hz),
        "level_db": rounded(level_db),
        "unit": section.unit.value,
    }
