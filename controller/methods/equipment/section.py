"""What is measured in one piece: one input, over one range within one CISPR band."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.cispr.bands import BANDS, Band, split_by_band
from controller.cispr.distance import FarField
from controller.cispr.erp import allowing_distance
from controller.cispr.limits import Geometry, LimitLine, LimitSet
from controller.cispr.lobes import Steps
from controller.cispr.ranges import Range, fewest_covering, uncovered
from controller.cispr.trace import index_range
from controller.cispr.transducers import Chain
from controller.cispr.units import Floats, Unit, conversion_db, convertible, format_range
from controller.errors import InputError
from controller.methods.equipment.motion import Pose

InputKind = Literal["antenna", "loop", "mains", "telecom", "las"]


@dataclass(frozen=True)
class Volume:
    """A test volume: a cylinder about the table's centre. Heights count as the mast's do."""

    bottom_m: float
    top_m: float
    diameter_m: float

    @property
    def middle_m(self) -> float:
        return (self.bottom_m + self.top_m) / 2


@dataclass(frozen=True)
class Input:
    """Something that the receiver can be connected to, with the path from it."""

    name: str
    start_hz: float
    stop_hz: float
    chain: Chain
    # The antenna or network that it belongs to, by which the antenna switch knows it.
    device: str
    kind: InputKind = "antenna"
    # From the antenna's centre to its lowest point when it is vertical.
    half_length_m: float = 0.0
    # By frequency, how far its phase centre lies behind its reference point.
    phase_centre_m: tuple[tuple[float, float], ...] = ()
    # The uncertainty budget allows for a phase centre that is not corrected for.
    phase_centre_budgeted: bool = False
    # Of a fully anechoic room, as it was validated with an antenna of this type.
    validated_volume: Volume | None = None
    # Above 1 GHz: rows of a frequency and its 3 dB beamwidth, and the aperture's largest size.
    beamwidths_deg: tuple[tuple[float, float], ...] = ()
    aperture_m: float | None = None
    # An outside preamplifier's 1 dB compression point, at its output.
    compression_dbuv: float | None = None
    # An attenuator that can be switched in ahead of that preamplifier.
    pad_db: float | None = None
    # Which line of a mains network, or which loop of a loop antenna system.
    line: str | None = None
    # Of a loop: where it stands, how it can be turned, and whether it is carried around the EUT.
    distance_m: float | None = None
    orientations_deg: tuple[float, ...] = ()
    walked: bool = False
    turned_by_hand: bool = False
    # What lays it flat: a tilt switch, a person, or this state of its orientation switch.
    tilted_by: Literal["switch", "hand"] | None = None
    flat_state: str | None = None
    # Of a loop antenna system.
    diameter_m: float | None = None
    wall_clearance_m: float | None = None
    size_corrected: bool = False

    @property
    def amplified(self) -> bool:
        """Whether it has an outside preamplifier."""
        return self.compression_dbuv is not None or bool(self.pad_db)

    @property
    def moves(self) -> bool:
        """Whether its level depends on a position, as that of a port does not."""
        return self.kind in ("antenna", "loop")

    def pose_for_ambient(self, pose: Pose) -> Pose:
        """Turning the table changes no ambient, but carrying the antenna around does."""
        return pose if self.walked else replace(pose, azimuth_deg=None)

    @property
    def lies_flat(self) -> bool:
        """Whether this loop can be laid flat."""
        return bool(self.tilted_by or self.flat_state)


@dataclass(frozen=True, eq=False)
class Section:
    input: Input
    band: Band
    start_hz: float
    stop_hz: float
    lines: list[LimitLine]
    # The band's, unless the receiver is no CISPR receiver.
    rbw_hz: float
    # Only these parts of the range are swept: those that an ambient masks.
    parts_hz: tuple[Range, ...] = ()
    # Ranges that each get a suspect at their highest point.
    watched_hz: tuple[Range, ...] = ()
    # Another method judges what an ambient over the limit hides, so it needs no final here.
    ambients_judged_elsewhere: bool = False
    # The most that the search's steps can lose, as between two orientations of a loop.
    search_loss_db: float = 0.0
    # What the search may leave unfound of an emission that it has shown to be over the limit.
    failed_search_loss_db: float = 0.0
    # What a later step, such as a substitution, may add to the levels.
    later_rise_db: float = 0.0
    # Those of axes that a person moves. The search goes between them only near the limit.
    coarse_steps: Steps | None = None
    far_field: FarField | None = None
    # Its levels hold the ground plane's reflection.
    over_ground: bool = False

    @property
    def narrow(self) -> bool:
        return bool(self.parts_hz)

    @property
    def ranges(self) -> tuple[Range, ...]:
        return self.parts_hz or ((self.start_hz, self.stop_hz),)

    @property
    def label(self) -> str:
        return f"{self.input.name}, {format_range(self.start_hz, self.stop_hz)}"

    @property
    def least_dwell_s(self) -> float:
        """With the peak detector, on each step of RBW/2."""
        band = next((b for b in reversed(BANDS) if b.rbw_hz <= self.rbw_hz), BANDS[0])
        return band.least_scan_time_s("peak", self.rbw_hz / 2)

    @property
    def unit(self) -> Unit:
        return self.lines[0].unit

    def correction_db(self, frequency_hz: Floats) -> Floats:
        """From the receiver's dBµV to the limit's unit."""
        chain = self.input.chain
        return chain.correction_db(frequency_hz) + conversion_db(chain.unit, self.unit)

    def correction_at_db(self, frequency_hz: float) -> float:
        return float(self.correction_db(np.array([frequency_hz]))[0])

    def lowest_limit_db(self, frequency_hz: Floats) -> Floats:
        """What a peak reading must stay under to prove every limit."""
        lowest_db: Floats = np.array([line.level_db(frequency_hz) for line in self.lines]).min(0)
        return lowest_db

    def lowest_limit_at_db(self, frequency_hz: float) -> float:
        return float(self.lowest_limit_db(np.array([frequency_hz]))[0])

    def focus_db(self, frequency_hz: float) -> float:
        """The level near which a search must look most closely."""
        return self.lowest_limit_at_db(frequency_hz) - self.later_rise_db

    def nearby_limit_db(self, frequency_hz: Floats) -> Floats:
        """For a sweep's points, between which a limit may step down or a narrow band may lie."""
        limit_db = self.lowest_limit_db(frequency_hz)
        for edge_hz in self.edges_hz():
            near = index_range(frequency_hz, edge_hz - self.rbw_hz / 4, edge_hz + self.rbw_hz / 4)
            limit_db[near] = np.minimum(limit_db[near], self.lowest_limit_at_db(edge_hz))
        return limit_db

    def edges_hz(self) -> set[float]:
        shares = (line.ranges_hz(self.start_hz, self.stop_hz) for line in self.lines)
        return {edge for each in shares for share in each if share[0] <= share[1] for edge in share}

    def clip_hz(self, frequency_hz: float) -> float:
        return min(max(frequency_hz, self.start_hz), self.stop_hz)


def divide(
    wanted: Range,
    inputs: list[Input],
    limits: LimitSet,
    geometry: Geometry,
    what: str,
    gaps_allowed: bool = False,
) -> list[Section]:
    """Share a range out among as few inputs as can be. `what` names their kind, for messages."""
    offered = [(each.start_hz, each.stop_hz) for each in inputs]
    if gaps := uncovered(wanted, offered):
        raise InputError(
            f"The site has no {what} for {format_range(*gaps[0])}. Add one to the site file, or "
            "narrow the plan's start and stop."
        )
    sections = []
    for index, share in fewest_covering(wanted, offered):
        chosen = inputs[index]
        chosen.chain.require(*share)
        fitting = allowing_distance(limits.for_unit(chosen.chain.unit), geometry.distance_m)
        for band, start_hz, stop_hz in split_by_band(*share):
            lines = fitting.lines(start_hz, stop_hz, geometry)
            limited = [r for line in lines for r in line.ranges_hz(start_hz, stop_hz)]
            if gaps_allowed and not lines:
                continue
            if not gaps_allowed and (gaps := uncovered((start_hz, stop_hz), limited)):
                raise InputError(
                    f"{limits.id} has no limit from {format_range(*gaps[0])}. Choose another "
                    "limit set, or narrow the plan's start and stop."
                )
            for line in lines:
                if line.unit != lines[0].unit or not convertible(chosen.chain.unit, line.unit):
                    raise InputError(
                        f"{chosen.name} measures {chosen.chain.unit.label}, but {limits.id} is in "
                        f"{line.unit.label}. Choose a limit set for this kind of measurement."
                    )
            sections.append(Section(chosen, band, start_hz, stop_hz, lines, band.rbw_hz))
    return sections
