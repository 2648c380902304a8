"""The parts of a section that are swept again, with the average detector."""

from dataclasses import dataclass

from controller.methods.equipment.section import Section


@dataclass(frozen=True, eq=False)
class AverageSection(Section):
    """A search sweeps its `parts_hz` as it would any section; the meter changes the detector."""

    dwell_s: float = 0.0
    # From one step to the next. An analyser lets its detector settle on each.
    step_s: float = 0.0

    @property
    def least_dwell_s(self) -> float:
        return self.dwell_s

    @property
    def stepping_s(self) -> float:
        return self.step_s * sum(2 * (high - low) / self.rbw_hz + 1 for low, high in self.ranges)
