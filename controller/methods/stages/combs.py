"""Dense combs, whose neighbouring lines share a source, and so a pattern and a crest."""

import itertools
from collections.abc import Iterator

import numpy as np

from controller.cispr.peaks import RECORD_COUNT
from controller.methods.stages.reduction import Suspect

# A comb has at least so many lines, at most so many bandwidths apart.
LEAST_LINES, WIDEST_RBW = 12, 25
# Its neighbouring lines usually differ by less than this in what a polarisation adds.
ALIKE_DB = 1.0
# A line stands for this many on either side.
REACH_LINES = 5
# A line may be this much higher than its neighbour's final and the prescan predict.
SLACK_DB = 1.5


def stand_ins(suspects: list[Suspect]) -> dict[Suspect, Suspect]:
    """For the lesser lines of each comb, the higher line nearby that is measured first."""
    found: dict[Suspect, Suspect] = {}
    for comb in _combs(suspects):
        chosen: list[int] = []
        for rank, index in enumerate(np.argsort([each.margin_db for each in comb]).tolist()):
            nearest = min(chosen, key=lambda other: abs(other - index), default=None)
            if rank < RECORD_COUNT or nearest is None or abs(nearest - index) > REACH_LINES:
                chosen.append(index)
            else:
                found[comb[index]] = comb[nearest]
    return found


def could_fail(line: Suspect, stand_in: Suspect, margin_db: float) -> bool:
    """`margin_db` is that of the stand-in's final."""
    return margin_db + line.margin_db - stand_in.margin_db < SLACK_DB


def _combs(suspects: list[Suspect]) -> Iterator[list[Suspect]]:
    lines = [
        each
        for each in suspects
        if not (each.in_band or each.on_ambient or each.intermittent or each.section.narrow)
    ]
    for section in dict.fromkeys(each.section for each in lines):
        rising = sorted((s for s in lines if s.section is section), key=lambda s: s.seen_hz)
        runs: list[list[Suspect]] = [[]]
        for line in rising:
            if not _continues(runs[-1], line):
                runs.append([])
            runs[-1].append(line)
        yield from (run for run in runs if len(run) >= LEAST_LINES and _alike(run))


def _continues(run: list[Suspect], line: Suspect) -> bool:
    gaps_rbw = np.diff([each.seen_hz for each in (*run[-2:], line)]) / line.section.rbw_hz
    return bool(np.all(gaps_rbw <= WIDEST_RBW) and np.all(np.abs(np.diff(gaps_rbw)) <= 1.1))


def _alike(run: list[Suspect]) -> bool:
    def shape_db(line: Suspect) -> list[float]:
        ordered = sorted(line.sightings, key=lambda each: each.pose.polarization or "")
        return [each.level_db - line.seen.level_db for each in ordered]

    steps_db = [
        np.abs(np.subtract(shape_db(one), shape_db(other))).max()
        for one, other in itertools.pairwise(run)
    ]
    return bool(np.percentile(steps_db, 75) < ALIKE_DB)
