"""The set-up of a substitution, which all its steps share."""

from dataclasses import dataclass, replace

from controller.cispr import substitution as rules
from controller.cispr.outcome import Emission
from controller.methods.equipment.bench import Bench
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Tone

# 7.5.4.2.2, at any distance.
SCAN_M = (1.0, 4.0)


@dataclass(frozen=True)
class Setup:
    distance_m: float
    sender_m: float
    radius_m: float
    flat_face: bool
    # Measured by 7.5.4, where it is installed, and not by 7.4.
    installed: bool
    walked: bool
    stays_on: bool
    transition_distances_m: tuple[float, ...]

    def tone(self, bench: Bench, emission: Emission, at_hz: float | None = None) -> Tone:
        """Where antennas overlap, only the one that read the EUT cancels out."""
        tone = carrier.tone_at(bench, at_hz or round(emission.frequency_hz))
        own = next(each for each in bench.inputs if each.name == emission.details["input"])
        return replace(tone, section=replace(tone.section, input=replace(own, walked=self.walked)))

    def place(self, frequency_hz: float) -> str:
        """Where the sending antenna stands: 7.5.4.3.2, and 7.5.4.2.2 e) and a)."""
        if frequency_hz > rules.GROUND_UP_TO_HZ:
            return "in the EUT's place or right beside it, aimed at the receiving antenna"
        if self.flat_face:
            return "about 1 m before the EUT's flat face, square to it from the receiving antenna"
        return "in the EUT's place (if that can't be moved: before it, within 3 m)"

    async def power(self, bench: Bench, on: bool) -> None:
        if not self.stays_on:
            await bench.power(on)

    def far_by_size(self, frequency_hz: float) -> bool:
        return rules.in_far_field(frequency_hz, self.distance_m, 2 * self.radius_m)

    def is_far(self, emission: Emission) -> bool:
        """Above 1 GHz, readings against distance overrule the EUT's size."""
        if "transition_m" not in emission.details:
            return self.far_by_size(emission.frequency_hz)
        transition_m: float | None = emission.details["transition_m"]
        if transition_m is not None and transition_m <= self.distance_m:
            return True
        return not takes_horn(emission) and self.far_by_size(emission.frequency_hz)


def takes_horn(emission: Emission) -> bool:
    return emission.frequency_hz > rules.GROUND_UP_TO_HZ


def is_ambient(emission: Emission) -> bool:
    """Nothing is sent on somebody else's frequency."""
    return emission.details.get("origin") == "ambient"
