"""One suspect during the search: what was read of it, and where a higher lobe could still be."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controller.cispr.noise import ADDED_RMS, jitter_rms, with_noise_db
from controller.cispr.outcome import Samples
from controller.cispr.units import Floats
from controller.methods.searches.fast.lobes import STEP, Lobes
from controller.methods.searches.fast.prior import Prior, Scene
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import search_dwell_s

# To miss the maximum by the first is a small fault, and by the second this many times worse.
SMALL_DB, LARGE_DB, LARGE_WEIGHT = 0.4, 1.35, 40.0
# To miss one that would turn a pass into a fail is worse still.
VERDICT_WEIGHT = 200.0
# A steady line that is sure to be this far over the limit settles the verdict.
OVER_DB = 0.3
# The odds of a surprise fall by this many nepers for each standard deviation.
TAIL, MOST_SURPRISE = 2.13, 5.0
LEAST_RISK = 1e-4
LEAST_DWELL_S = 0.01
# Nulls are mapped no deeper than this under the limit, or under the line's highest sighting.
# Deeper ones would only make its lobes seem steeper, and the search longer on a quieter site.
NULL_UNDER_LIMIT_DB, NULL_UNDER_SIGHTING_DB = 25.0, 12.0
# A sweep's readings jitter this many times more than their dwell explains: they are corrected for
# lying off tune, which raises their noise too, and that noise is known only roughly.
SWEPT_JITTER = 1.4
# Fewer readings in a row than this don't tell their scatter.
SCATTER_READINGS = 8
# Until a line has failed, the verdict is at stake for one this near the limit, and for the
# highest one from further off.
AT_STAKE_DB, LEADER_AT_STAKE_DB = 3.0, 7.0
# Such a line's azimuth is then suspect in the other polarisation too, by this many standard
# deviations, and half as many where the line is this far under its best.
CROSS_LEAN, CROSS_HALF_DB = 2.2, 0.4


class Place(NamedTuple):
    azimuth_deg: float
    height_m: float
    vertical: bool


class Spot(NamedTuple):
    level_db: float
    place: Place


# The columns of an array of risks. The last two are in lobe widths.
AZIMUTH_DEG, HEIGHT_M, RISK, PER_DEG, PER_M = range(5)


@dataclass(eq=False)
class _Side:
    lobes: Lobes
    # What the risks were worked out for.
    targets: tuple[float, float, bool, bool] | None = None
    risks: Floats | None = None


class Line:
    def __init__(self, suspect: Suspect, scenes: tuple[Scene, Scene], due: bool) -> None:
        """`due`: it gets a final reading whatever its level turns out to be."""
        self.suspect, self.due = suspect, due
        self.limit_db = suspect.section.lowest_limit_at_db(suspect.frequency_hz)
        self._sides = [_Side(Lobes(Prior(suspect.frequency_hz, scene))) for scene in scenes]
        self._samples: list[Samples] = []
        self._top: Spot | None = None
        self._sure_db = [-math.inf, -math.inf]
        # Of its readings with a weighting detector, as a share of their amplitude.
        self._scatter = 0.0
        # Where it had a full height scan.
        self.climbs: list[tuple[float, bool]] = []
        # What was expected where its final reading was taken.
        self.final_db: float | None = None
        self.approaches = self.own_climbs = 0
        # No line has failed yet, so a better place for this one could change the verdict.
        self.decides = True
        # Of the lines that count, it is the highest against its limit.
        self.leads = False
        # Whether the limit's detector read it over the limit too, once that has been tried.
        self.confirmed: bool | None = None
        # If the prescan showed it.
        self.centre_hz: float | None = None

    @classmethod
    def finished(cls, suspect: Suspect, samples: Samples, scenes: tuple[Scene, Scene]) -> Self:
        """From the samples that were kept with its final reading."""
        line = cls(suspect, scenes, due=False)
        for vertical in (0, 1):
            line.add(
                Samples(*(each[samples.vertical == vertical] for each in vars(samples).values()))
            )
        line.final_db = line.top.level_db
        return line

    @property
    def counts(self) -> bool:
        """Toward the six emissions of the record."""
        suspect = self.suspect
        return not (suspect.like_ambient or suspect.on_ambient or suspect.section.narrow)

    @property
    def sure_db(self) -> float:
        return max(self._sure_db)

    @property
    def expected_margin_db(self) -> float:
        """Of its final reading, to which the noise adds."""
        times = 0.0 if self.suspect.weighted else ADDED_RMS["qp"]
        return self.limit_db - float(with_noise_db(self.top.level_db, self.suspect.noise_db, times))

    @property
    def fails(self) -> bool:
        """Only a steady line's quasi-peak is as high as the peak that the search reads."""
        steady = self.centre_hz is not None and not self.suspect.intermittent
        return (
            self.counts
            and self.confirmed is not False
            and (steady or self.suspect.weighted)
            and self.sure_db > self.limit_db + OVER_DB
        )

    @property
    def samples(self) -> Samples:
        return Samples.joined(self._samples)

    def lobes(self, vertical: bool) -> Lobes:
        return self._sides[vertical].lobes

    @property
    def dwell_s(self) -> float:
        return search_dwell_s(self.suspect, LEAST_DWELL_S)

    def add(self, samples: Samples, sweep_dwell_s: float | None = None) -> bool:
        """All in one polarisation. False if they told nothing new."""
        self._samples.append(samples)
        vertical, dwell_s = bool(samples.vertical[0]), sweep_dwell_s or self.dwell_s
        lobes, brief = self.lobes(vertical), dwell_s < LEAST_DWELL_S
        jitter: Floats | float
        if self.suspect.weighted:
            level_db, jitter = samples.level_db, self._weighted_jitter(samples.level_db)
        else:
            level_db, jitter = self._less_noise(samples.level_db, dwell_s, brief)
        if not lobes.add(samples.azimuth_deg, samples.height_m, level_db, jitter, brief):
            return False
        self._top, self._sure_db[vertical] = None, lobes.sure_db
        for side in self._sides if self._at_stake else [self._sides[vertical]]:
            side.targets = None
        return True

    def _less_noise(self, peak_db: Floats, dwell_s: float, brief: bool) -> tuple[Floats, float]:
        """The line's own levels, and the standard deviation of their amplitudes."""
        suspect = self.suspect
        null_db = min(
            self.limit_db - NULL_UNDER_LIMIT_DB, suspect.seen.level_db - NULL_UNDER_SIGHTING_DB
        )
        jitter = jitter_rms(dwell_s, suspect.section.rbw_hz) * 10 ** (suspect.noise_db / 20)
        level_db = np.maximum(suspect.line_db(peak_db, dwell_s), null_db)
        return level_db, jitter * (SWEPT_JITTER if brief else 1.0)

    def _weighted_jitter(self, level_db: Floats) -> Floats:
        """Random pulses scatter in proportion to their level, by as much as the readings show."""
        if len(level_db) >= SCATTER_READINGS:
            # Half of the second differences of independent errors exceed 1.65 deviations.
            scatter_db = float(np.median(np.abs(np.diff(level_db, 2)))) / 1.65
            self._scatter = 10 ** (scatter_db / 20) - 1
        return np.asarray(self._scatter * 10 ** (level_db / 20))

    def dismiss(self, place: Place) -> None:
        """The axes can't get near enough to it to learn anything."""
        side = self._sides[place.vertical]
        column = np.abs(side.lobes.azimuth_deg - place.azimuth_deg).argmin()
        side.lobes.unseen[column, np.abs(side.lobes.height_m - place.height_m).argmin()] = False
        side.targets = None

    @property
    def top(self) -> Spot:
        if self._top is None:
            tops = [(*self.lobes(vertical).top(), vertical) for vertical in (False, True)]
            level_db, *place = max(tops)
            self._top = Spot(level_db, Place(*place))  # type: ignore[arg-type]
        return self._top

    def top_at(self, azimuth_deg: float, vertical: bool) -> Spot:
        lobes = self.lobes(vertical)
        level_db, _, height_m = lobes.top_among(np.array([azimuth_deg]), lobes.prior.heights_m)
        return Spot(level_db, Place(azimuth_deg, height_m, vertical))

    def expected_db(self, place: Place) -> float:
        at = np.array([place.azimuth_deg]), np.array([place.height_m])
        return self.lobes(place.vertical).top_among(*at)[0]

    def widths(self, start: Place, end: Place) -> float:
        """The length of a straight move, in lobe widths."""
        prior = self.lobes(end.vertical).prior
        rise = float(np.diff(prior.scene.sine(np.array([start.height_m, end.height_m])))[0])
        turn_deg = end.azimuth_deg - start.azimuth_deg
        return math.hypot(turn_deg * prior.per_deg, rise * prior.per_sine)

    def risks(self, vertical: bool, floor_db: float) -> Floats:
        """Places that could beat its best, and reach `floor_db` from the limit."""
        side = self._sides[vertical]
        # Under an ambient, all that can be asked is whether the sum is over the limit.
        least_db = self.limit_db + (0.0 if self.suspect.like_ambient else floor_db)
        # A gain that the readings' own jitter hides is not worth a move.
        jitter = jitter_rms(self.dwell_s, self.suspect.section.rbw_hz)
        blurred_db = float(with_noise_db(self.sure_db, self.suspect.noise_db, jitter))
        small_db, large_db = (
            round(max(blurred_db + by_db, least_db), 1) for by_db in (SMALL_DB, LARGE_DB)
        )
        targets = small_db, large_db, self._could_decide, self._at_stake
        if side.risks is None or side.targets != targets:
            weights = [(large_db, LARGE_WEIGHT)]
            if self._could_decide:
                weights.append((max(small_db, self.limit_db + OVER_DB), VERDICT_WEIGHT))
            side.risks = _risks(side.lobes, small_db, weights, self._cross_lean(vertical))
            side.targets = targets
        return side.risks

    @property
    def _could_decide(self) -> bool:
        return self.decides and self.counts and self.sure_db < self.limit_db + OVER_DB

    @property
    def _at_stake(self) -> bool:
        within_db = LEADER_AT_STAKE_DB if self.leads else AT_STAKE_DB
        return self._could_decide and self.sure_db > self.limit_db - within_db

    def _cross_lean(self, vertical: bool) -> Floats | float:
        """How many standard deviations likelier a lobe is where the other polarisation has one.

        A prescan that passes it at a height where the ground cancels it shows no trace of it.
        """
        if not self._at_stake:
            return 0.0
        under_db = np.maximum(self.sure_db - self.lobes(not vertical).outline_db, 0.0)
        lean = CROSS_LEAN * 0.5 ** (under_db / CROSS_HALF_DB)
        return np.asarray(lean[:, None] * self.lobes(vertical).unexplained)


def _risks(
    lobes: Lobes, small_db: float, weights: list[tuple[float, float]], lean: Floats | float
) -> Floats:
    """`weights`: higher levels, each with how many times worse it is to miss."""
    small = lobes.surprise(small_db) - lean
    cells = np.flatnonzero((small < MOST_SURPRISE) & lobes.unseen)
    if not len(cells):
        return np.empty((0, 5))
    risk = np.zeros(len(cells))
    for surprise, weight in [(small, 1.0), *((lobes.surprise(db) - lean, w) for db, w in weights)]:
        risk += weight / (1 + np.exp(TAIL * np.clip(surprise.flat[cells], -9, 30)))
    # The top of a lobe is about four square lobe widths.
    risk *= STEP**2 / 4
    # Each square of four cells is put down to its riskiest.
    column, row = np.divmod(cells, len(lobes.height_m))
    _, square = np.unique(column // 2 * len(lobes.height_m) + row // 2, return_inverse=True)
    pooled, rising = np.bincount(square, risk), risk.argsort()
    chosen = np.empty(len(pooled), np.intp)
    chosen[square[rising]] = cells[rising]
    azimuth_deg, height_m = lobes.place(chosen)
    per_deg = np.full(len(pooled), lobes.prior.per_deg)
    per_m = lobes.prior.per_sine * lobes.prior.scene.sine_per_m(height_m)
    risks: Floats = np.stack([azimuth_deg, height_m, pooled, per_deg, per_m], 1)
    return risks[pooled > LEAST_RISK]
