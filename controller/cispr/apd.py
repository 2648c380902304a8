"""The amplitude probability distribution, and what it can prove: CISPR 16-2-3 7.3.6.5."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.cispr.units import Floats
from controller.cispr.verdict import Judgement

# A probability is shown only by so many samples that this many would exceed at the limit.
LEAST_EXPECTED = 10
# Standard errors between a measured probability and its limit.
COVERAGE = 3.0


def least_samples(probability: float) -> int:
    return math.ceil(LEAST_EXPECTED / probability - 1e-6)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Instantaneous levels, from several zero-span traces of one length."""

    traces_db: Sequence[Floats]

    @property
    def count(self) -> int:
        return sum(map(len, self.traces_db))

    def level_db(self, probability: float) -> float:
        """Method 1: the lowest level that is exceeded for no more than this share of the time."""
        rank = max(0, self.count - 1 - math.floor(probability * self.count + 1e-9))
        return float(np.partition(np.concatenate(self.traces_db), rank)[rank])

    def probability(self, level_db: float) -> float:
        """Method 2: the share of the time for which a level is exceeded."""
        return sum(int((trace > level_db).sum()) for trace in self.traces_db) / self.count

    def bounds(self, level_db: float) -> tuple[float, float]:
        """Wilson's interval, widened to the traces' scatter: a burst's samples go together."""
        share, spread = self.probability(level_db), COVERAGE**2 / self.count
        middle = (share + spread / 2) / (1 + spread)
        half = math.sqrt(share * (1 - share) * spread + spread**2 / 4) / (1 + spread)
        shares = [(trace > level_db).mean() for trace in self.traces_db]
        error = float(np.std(shares, ddof=1)) / math.sqrt(len(shares)) if len(shares) > 1 else 0.0
        low = min(middle - half, share - COVERAGE * error)
        return max(low, 0.0), min(max(middle + half, share + COVERAGE * error), 1.0)

    def judge(self, limit_db: float, limit_probability: float) -> Judgement:
        """Both methods ask on which side of one point the curve runs, so they share a verdict."""
        low, high = self.bounds(limit_db)
        if low > limit_probability and low * self.count >= LEAST_EXPECTED:
            return Judgement("fail")
        if self.count < (needed := least_samples(limit_probability)):
            reason = (
                f"{self.count} samples are too few for a probability of {limit_probability:g}, "
                f"which takes {needed}."
            )
            return Judgement("inconclusive", "too-few-samples", reason, "Raise max_samples.")
        if high > limit_probability:
            reason = (
                f"The probability lies between {low:.3g} and {high:.3g}, and so does its limit."
                if low <= limit_probability
                else "The limit was exceeded by too few samples to be sure."
            )
            advice = "Raise measuring_time and max_samples."
            return Judgement("inconclusive", "apd-uncertain", reason, advice)
        return Judgement("pass")
