"""A chamber's test volume, over which its site attenuation is measured (KS X 3141 9.2.3.5)."""

import math
from typing import Annotated

from pydantic import Field

from controller.cispr import site_attenuation as theory
from controller.errors import InputError
from controller.methods.equipment.bench import Bench
from controller.schema import Length, Table
from hal.devices import Prompt


class Volume(Table):
    """The cylinder that an EUT and its cables fill as the table turns."""

    diameter_m: Annotated[Length, Field(gt=0, le=10)] = Field(alias="diameter")
    # In a fully anechoic room, where `sending_height` is its middle.
    height_m: Annotated[Length, Field(gt=0, le=5)] | None = Field(None, alias="height")

    def heights_m(self, polarization: str, middle_m: float) -> tuple[float, ...]:
        """Of the sending antenna."""
        if self.height_m is None:
            return theory.VOLUME_HEIGHTS_M[polarization]
        return tuple(round(middle_m + share * self.height_m, 3) for share in (-0.5, 0.0, 0.5))

    def require_fit(self, distance_m: float, free: bool, sender_m: float) -> None:
        if free and not 0 < (self.height_m or 0) < 2 * sender_m:
            raise InputError(
                "test_volume.height: a fully anechoic room needs one that fits above the floor, "
                f"about its middle at sending_height, {sender_m:g} m. Give both."
            )
        if not free and (self.height_m or sender_m != 1):
            raise InputError(
                "test_volume: over a ground plane the sending heights are prescribed. Leave "
                "test_volume.height and sending_height out."
            )
        if math.hypot(self.diameter_m, self.height_m or 0) / 2 >= distance_m:
            raise InputError(
                f"test_volume: one of {self.diameter_m:g} m reaches the receiving antenna, "
                f"{distance_m:g} m away. Give a smaller one."
            )


async def ask_to_align(bench: Bench, volume: Volume, position: str, distance_m: float) -> None:
    """The receiving antenna follows along the site's axis, so that the distance stays."""
    free = bench.site_type == "fully-anechoic"
    x_m, y_m = (volume.diameter_m / 2 * each for each in theory.POSITIONS[position])
    facing = "Turn and tilt" if free else "Turn"
    text = (
        f"With the sending antenna {math.hypot(x_m, y_m):g} m from the test volume's axis "
        f"({position}), move the receiving antenna along the site's axis until the two are "
        f"{distance_m:g} m apart. {facing} them to face each other."
    )
    facts = {"x_m": x_m, "y_m": y_m, "distance_m": distance_m, "tilted": free}
    await bench.operator.ask(Prompt("align-antennas", text, facts=facts))
