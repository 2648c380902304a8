"""Where an APD is taken, and taking it."""

import math
from dataclasses import dataclass

import numpy as np

from controller.cispr.apd import Distribution, least_samples
from controller.cispr.outcome import Emission, Outcome
from controller.cispr.units import Floats
from controller.methods.above_1ghz import held_in
from controller.methods.apd.plan import ApdKeys
from controller.methods.equipment.meter import Meter
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.stages.signals import SAME_DB

STEP_HZ = 1e6
# Within this of a limit, the steps are halved, and a line that an average sweep found is sampled.
NEAR_DB = 6.0
LEAST_TRACES, LEAST_PERIODS = 8, 20
# When stretched, still within what an analyser can sweep.
LONGEST_TRACE_S = 600.0
# Ten times the fewest that would do: the probability is then known to a tenth at its limit.
AMPLE = 10
# Of its frequency: how far from where it was found a drifting emission's trail is filled in.
TRAIL_SHARE = 0.01
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Target:
    """An emission at its worst position, and the frequencies that it reaches."""

    emission: Emission
    section: Section
    frequencies_hz: list[float]

    @property
    def pose(self) -> Pose:
        found = self.emission
        return Pose(found.azimuth_deg, found.height_m, found.polarization)

    @property
    def is_hidden_line(self) -> bool:
        return self.emission.evidence.limit_detector == "av"

    @property
    def key(self) -> str:
        line = "/line" if self.is_hidden_line else ""
        return f"apd/{self.section.input.name}/{round(self.emission.frequency_hz)}{line}"


def peak_db(emission: Emission) -> float:
    """With any spike that the final reading left out."""
    details = emission.details
    spike_db = max(details["readings_dbuv"]) - details["reading_db"]
    return float(max(emission.evidence.level_db + spike_db, details["peak_db"]))


def highest_db(emission: Emission) -> float:
    """One that wanders may have been off tune for its final reading."""
    return float(
        max(peak_db(emission), emission.details["prescan_db"], emission.details["sought_db"])
    )


def targets(
    plan: ApdKeys, emissions: list[Emission], section: Section, survey: Outcome
) -> list[Target]:
    """The highest peak of a band need not be its most frequent, so all of it is covered."""
    if not emissions:
        return []
    hot_hz = _hot_hz(survey, section, plan.peak_excess_db)
    centres_hz = np.array([each.frequency_hz for each in emissions])
    owners = np.abs(hot_hz[:, None] - centres_hz).argmin(axis=1)
    found = []
    for number, each in enumerate(emissions):
        at_hz = each.frequency_hz
        steps = set(np.round((hot_hz[owners == number] - at_hz) / STEP_HZ).astype(int).tolist())
        if each.details["drifting"] or each.judgement.code == "vanished":
            trail = [0, *(n for n in steps if abs(n) * STEP_HZ <= TRAIL_SHARE * at_hz)]
            steps |= set(range(min(trail) - 1, max(trail) + 2))
        elif each.details["kind"] == "narrowband" and steps <= {-1, 0, 1}:
            # Only the filter's skirts.
            steps = set()
        reach = math.ceil((plan.drift_span_hz or 0) / 2 / STEP_HZ)
        steps |= set(range(-reach, reach + 1))
        tuned_hz = (section.clip_hz(at_hz + n * STEP_HZ) for n in sorted(steps, key=abs))
        found.append(Target(each, section, list(dict.fromkeys(tuned_hz))))
    return found


def hidden_lines(averages: list[Emission], covered: list[Target], section: Section) -> list[Target]:
    """Those whose average nears the limit at a place where no APD is due already."""
    lines = [
        Target(each, section, [each.frequency_hz]) for each in averages if each.margin_db < NEAR_DB
    ]
    places = [(each.emission.frequency_hz, each.pose) for each in covered]
    return [each for each in lines if (each.emission.frequency_hz, each.pose) not in places]


def _hot_hz(survey: Outcome, section: Section, excess_db: float) -> Floats:
    """Where the prescan was over the limit, and the ambient was not the reason."""
    prescan, off_db = (
        held_in(survey, section, "prescan"),
        held_in(survey, section, "ambient").level_db,
    )
    frequency_hz, on_db = prescan.frequency_hz, prescan.level_db
    least_db = np.maximum(section.lowest_limit_db(frequency_hz) + excess_db, off_db + SAME_DB)
    hot_hz: Floats = frequency_hz[on_db > least_db]
    return hot_hz


@dataclass(frozen=True)
class Sampled:
    distribution: Distribution
    peak_db: float
    time_s: float
    overload: bool


async def sample(meter: Meter, plan: ApdKeys, target: Target, frequency_hz: float) -> Sampled:
    """In traces of unlike lengths, so that no pulse train can keep step with the samples."""
    section, correction_db = target.section, target.section.correction_at_db(frequency_hz)
    period_s = max(plan.eut.cycle_s, target.emission.details["period_s"] or 0.0)
    wanted = AMPLE * least_samples(min(pair.probability for pair in plan.pairs))
    wanted = min(max(wanted, plan.max_samples // AMPLE), plan.max_samples)
    peak = await meter.read(section, frequency_hz, "peak", min(max(1.0, 2 * period_s), 60.0))
    top_dbuv = max(peak.level_dbuv, highest_db(target.emission) - correction_db)
    points = meter.sampler.sample_points(math.ceil(wanted / LEAST_TRACES))
    least_s = max(plan.measuring_time_s, LEAST_PERIODS * period_s)
    count = math.ceil(max(LEAST_TRACES, wanted / points, least_s / LONGEST_TRACE_S))
    # Samples that are closer than two of the filter's response times are not independent.
    trace_s = max(least_s / count, 2 * points / section.rbw_hz)
    traces_db, time_s, overload = [], 0.0, peak.overload
    for number in range(count):
        # The stretch also makes up for a receiver that rounds the time.
        duration_s = trace_s * (1.05 + 0.4 * (number * _GOLDEN % 1))
        trace = await meter.sample(section, frequency_hz, duration_s, points, top_dbuv)
        traces_db.append(trace.level_dbuv + correction_db)
        time_s, overload = time_s + trace.step_s * points, overload or trace.overload
    seen_db = max(peak.level_dbuv + correction_db, *(float(each.max()) for each in traces_db))
    return Sampled(Distribution(traces_db), seen_db, time_s, overload)
