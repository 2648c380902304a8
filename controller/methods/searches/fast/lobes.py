"""One line's pattern in one polarisation, as far as the readings so far can tell.

A Gaussian process, which only ever steers: no level that is reported comes from it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from controller.cispr.units import Floats
from controller.methods.searches.fast.prior import Prior, nearest

# In lobe widths: the grid, in whose cells readings are pooled.
STEP = 0.5
# Shares of the tone's variance: a reading's own error, and noise that calls for another reading.
NOISE_SHARE, BLURRED_SHARE = 0.003, 0.01
ROWS_AT_ONCE = 12
# Kept free in L⁻¹, so that it is not copied for every few readings.
SPARE_ROWS = 24
# The usual spread of a pattern's tone, and as how many readings that counts.
SPREAD, SPREAD_WEIGHT = 0.275, 15


class Lobes:
    """It models the tone, ln(1 + amplitude / knee): linear in the nulls, logarithmic on top."""

    def __init__(self, prior: Prior) -> None:
        self.prior, scene = prior, prior.scene
        low, high = scene.sine(np.array([scene.low_m, scene.high_m]))
        sines = np.linspace(low, high, max(4, math.ceil((high - low) * prior.per_sine / STEP) + 1))
        columns = math.ceil(360 * prior.per_deg / STEP) + 1
        self.azimuth_deg = np.linspace(scene.first_deg, scene.last_deg, columns)
        self.height_m = scene.distance_m * sines / np.sqrt(1 - sines**2)
        self.unseen = np.ones((columns, len(sines)), bool)
        self._usual = prior.usual(self.height_m)
        self._at_deg, self._at_m = np.empty(0), np.empty(0)
        # With L the Cholesky factor of the readings' covariance: L⁻¹, and L⁻¹ times the tones
        # and times ones.
        self._inverse, self._white = np.empty((0, 0)), np.empty((0, 2))
        self._room = self._inverse
        # The same two, carried over to the grid.
        self._sums = np.zeros((2, *self.unseen.shape))
        # The share of each cell's variance that no reading has explained.
        self._open = np.full(self.unseen.shape, prior.variance)
        self._tone = self._doubt = self._lean = np.zeros(self.unseen.shape)
        self._mean = self._knee = 0.0

    def add(
        self,
        azimuth_deg: Floats,
        height_m: Floats,
        level_db: Floats,
        jitter: Floats | float,
        brief: bool,
    ) -> bool:
        """False if they told nothing new. `jitter` is the standard deviation of their amplitudes.

        A cell stays worth reading if all that it has are `brief` readings that noise blurs.
        """
        cell = nearest(self.azimuth_deg, azimuth_deg) * len(self.height_m)
        cell += nearest(self.height_m, height_m)
        cells, member, count = np.unique(cell, return_inverse=True, return_counts=True)
        new = self.unseen.flat[cells]
        if not new.any():
            return False
        usual = self.prior.usual(height_m)
        amplitude = 10 ** (level_db / 20) / usual
        self._knee = self._knee or float(amplitude.mean())
        blur = (jitter / usual / (amplitude + self._knee) / SPREAD) ** 2
        columns = (azimuth_deg, height_m, np.log1p(amplitude / self._knee), blur / count[member])
        *means, blur = (np.bincount(member, each) / count for each in columns)
        self.unseen.flat[cells[blur < BLURRED_SHARE] if brief else cells] = False
        self._learn(*(each[new] for each in (*means, blur)))
        self._predict()
        return True

    def _learn(self, at_deg: Floats, at_m: Floats, tone: Floats, blur: Floats) -> None:
        """Extend the Cholesky factor by a block, so that old readings cost next to nothing."""
        count, known = len(tone), len(self._at_deg)
        self._at_deg, self._at_m = np.append(self._at_deg, at_deg), np.append(self._at_m, at_m)
        across, up = self.prior.factors(at_deg, at_m, self._at_deg, self._at_m)
        covariance = (across * up).sum(axis=0, dtype=float)
        shared = covariance[:, :known] @ self._inverse.T
        own = covariance[:, known:] - shared @ shared.T + np.diag(NOISE_SHARE + blur)
        inverse = np.linalg.inv(np.linalg.cholesky(own))
        white = inverse @ (np.stack([tone, np.ones(count)], 1) - shared @ self._white)
        grown = self._grown(known + count)
        grown[known:, known:] = inverse
        grown[known:, :known] = -inverse @ (shared @ self._inverse)
        self._inverse, self._white = grown, np.vstack([self._white, white])
        across, up = self.prior.factors(self._at_deg, self._at_m, self.azimuth_deg, self.height_m)
        across = across.reshape(-1, len(self.azimuth_deg)).T
        # The new rows of L⁻¹ times the readings' covariance with the grid, a few at a time: kept
        # whole, that would take tens of megabytes.
        for first in range(0, count, ROWS_AT_ONCE):
            rows = grown[known:][first : first + ROWS_AT_ONCE].astype(np.float32)
            weighted = (up[:, :, None, :] * rows.T[:, :, None]).reshape(across.shape[1], -1)
            links = (across @ weighted).reshape(len(across), len(rows), -1)
            self._sums += np.einsum("arh,rk->kah", links, white[first : first + ROWS_AT_ONCE])
            self._open -= np.einsum("arh,arh->ah", links, links)

    def _grown(self, size: int) -> Floats:
        """L⁻¹ with zeros around it, up to this size."""
        if size > len(self._room):
            known = len(self._inverse)
            self._room = np.zeros((size + SPARE_ROWS, size + SPARE_ROWS))
            self._room[:known, :known] = self._inverse
        return self._room[:size, :size]

    def _predict(self) -> None:
        tones, ones = self._white.T
        self._mean = mean = float(tones @ ones / (ones @ ones))
        misfit = float(np.sum((tones - mean * ones) ** 2))
        variance = (misfit + SPREAD_WEIGHT * SPREAD**2) / (len(ones) + SPREAD_WEIGHT)
        self._tone = mean + self._sums[0] - mean * self._sums[1]
        self._doubt = np.sqrt(variance * np.maximum(self._open - NOISE_SHARE, 1e-4))
        # Surprises are likelier than a Gaussian says at heights and azimuths that are strong
        # already, and where nothing was read. A logistic fit gave these, in standard deviations.
        relief = self._tone - mean
        self._lean = (
            0.5 * np.log(np.maximum(self._open, 1e-3))
            + (4.0 * relief.mean(axis=0) + 1.07 * np.log(self._usual))
            + 0.62 * relief.max(axis=1, keepdims=True)
            - (1.55 + 0.43 * self.prior.scene.vertical + 0.6 * math.log(variance))
        )

    def surprise(self, level_db: float) -> Floats:
        """How many standard deviations each cell would have to rise to reach this level."""
        tone = np.log1p(10 ** (level_db / 20) / self._knee / self._usual)
        return np.asarray((tone - self._tone) / self._doubt - self._lean)

    def place(self, cells: NDArray[np.intp]) -> tuple[Floats, Floats]:
        column, row = np.divmod(cells, len(self.height_m))
        return self.azimuth_deg[column], self.height_m[row]

    @property
    def sure_db(self) -> float:
        """A level that is very likely reached somewhere."""
        return self._db((np.expm1(self._tone - self._doubt) * self._usual).max())

    @property
    def outline_db(self) -> Floats:
        """For each azimuth, the highest level to expect at any height."""
        amplitude = (np.expm1(self._tone) * self._usual).max(axis=1) * self._knee
        return np.asarray(20 * np.log10(np.maximum(amplitude, 1e-6)))

    @property
    def unexplained(self) -> Floats:
        """For each cell, the share of its standard deviation that the readings have left."""
        return np.asarray(np.sqrt(np.clip(self._open, 0.0, 1.0)))

    def top(self) -> tuple[float, float, float]:
        """The highest level to expect, with its azimuth and height."""
        scene, best = self.prior.scene, (np.expm1(self._tone) * self._usual).argmax()
        column, row = divmod(int(best), len(self.height_m))
        around_deg = self.azimuth_deg[column] + np.linspace(-1, 1, 13) * STEP / self.prior.per_deg
        beside_m = self.height_m[max(row - 1, 0) : row + 2]
        around_m = np.linspace(beside_m[0], beside_m[-1], 13)
        return self.top_among(np.clip(around_deg, scene.first_deg, scene.last_deg), around_m)

    def top_among(self, azimuth_deg: Floats, height_m: Floats) -> tuple[float, float, float]:
        across, up = self.prior.factors(self._at_deg, self._at_m, azimuth_deg, height_m)
        weight = (self._white @ (1, -self._mean) @ self._inverse)[:, None]
        tone = self._mean + (across.transpose(0, 2, 1) @ (weight * up)).sum(axis=0)
        amplitude = np.expm1(tone) * self.prior.usual(height_m)
        column, row = divmod(int(amplitude.argmax()), len(height_m))
        return self._db(amplitude.max()), float(azimuth_deg[column]), float(height_m[row])

    def _db(self, amplitude: float) -> float:
        return 20 * math.log10(max(amplitude, 1e-6) * self._knee)
