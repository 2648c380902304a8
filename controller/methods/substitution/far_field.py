"""Showing the far field by an emission's own fall with distance: 7.5.4.2.1 and 7.5.4.3.1."""

import asyncio
from dataclasses import dataclass, replace

from controller.cispr import substitution as rules
from controller.cispr.outcome import Emission, Outcome, rounded
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.stages import carrier
from controller.methods.substitution.setup import SCAN_M, Setup, is_ambient, takes_horn
from hal.devices import Prompt


@dataclass(frozen=True)
class DistanceSeries:
    """Readings of the EUT at each of the plan's `transition_distances`."""

    bench: Bench
    setup: Setup
    warm_up_s: float

    async def run(self, outcome: Outcome, emissions: list[Emission]) -> list[Emission]:
        """The emissions, with `transition_m` in the details of those that were followed."""
        bench, at_m = self.bench, self.setup.transition_distances_m
        due = {index: each for index, each in enumerate(emissions) if at_m and self._is_due(each)}
        if not due:
            return emissions
        await self.setup.power(bench, True)
        await asyncio.sleep(self.warm_up_s)
        levels_db: dict[int, list[float]] = {index: [] for index in due}
        overloaded = set()
        for distance_m in at_m:
            await self._ask_for_distance(distance_m)
            for index, each in due.items():
                level_dbuv, overload = await self._read(each, distance_m)
                levels_db[index].append(level_dbuv)
                if overload:
                    overloaded.add(index)
        await self.setup.power(bench, False)
        await self._ask_for_distance(self.setup.distance_m)
        emissions = list(emissions)
        for index, each in due.items():
            rule = rules.transition_distance_m if takes_horn(each) else rules.inverse_law_from_m
            found = {"transition_m": None if index in overloaded else rule(at_m, levels_db[index])}
            emissions[index] = replace(each, details=each.details | found)
            outcome.details.setdefault("transition", []).extend(
                {"frequency_hz": round(each.frequency_hz), "attitude": each.details["attitude"]}
                | {"distance_m": distance_m, "level_dbuv": rounded(level_db), **found}
                for distance_m, level_db in zip(at_m, levels_db[index], strict=True)
            )
        return emissions

    def _is_due(self, emission: Emission) -> bool:
        """Where the EUT stays on, the fall also tells its emissions from ambients."""
        near = not self.setup.far_by_size(emission.frequency_hz)
        return not is_ambient(emission) and (takes_horn(emission) or near or self.setup.stays_on)

    async def _read(self, emission: Emission, distance_m: float) -> tuple[float, bool]:
        """Up to 1 GHz the height is scanned, as the ground's lobes move with the distance."""
        bench, tone = self.bench, self.setup.tone(self.bench, emission)
        await bench.connect(tone.section.input)
        scan_m = carrier.heights_m(SCAN_M, tone.frequency_hz, distance_m, self.setup.sender_m)
        dwell_s = max(1.0, *bench.meter.cycle_s.values())
        readings = []
        for height_m in [emission.height_m] if takes_horn(emission) else scan_m:
            await bench.motion.go(Pose(emission.azimuth_deg, height_m, emission.polarization))
            readings.append(
                await bench.meter.read(tone.section, tone.frequency_hz, "peak", dwell_s)
            )
        return max(each.level_dbuv for each in readings), any(each.overload for each in readings)

    async def _ask_for_distance(self, distance_m: float) -> None:
        text = f"Stand the receiving antenna {distance_m:g} m from the EUT."
        await self.bench.operator.ask(Prompt("distance", text, facts={"distance_m": distance_m}))
