"""A burst over the limit is followed up, even if the scan that met it is not kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.methods.equipment.section import Section
from controller.methods.stages.holds import Hold
from controller.methods.stages.timing import ABOVE_NOISE_DB


def with_bursts_of(section: Section, kept: Sequence[Hold], dropped: Sequence[Hold]) -> list[Hold]:
    """The kept holds, each with what the dropped ones of its polarisation saw only in passing."""
    holds = list(kept)
    for each in dropped:
        limit_db = section.nearby_limit_db(each.frequency_hz)
        over = each.max_db > np.maximum(limit_db, each.steady_db + ABOVE_NOISE_DB)
        alike = [n for n, held in enumerate(holds) if held.polarization == each.polarization]
        if alike and over.any():
            held = holds[alike[0]]
            higher = over & (each.max_db > held.max_db)
            holds[alike[0]] = replace(
                held,
                max_db=np.where(higher, each.max_db, held.max_db),
                azimuth_deg=np.where(higher, each.azimuth_deg, held.azimuth_deg),
                height_m=np.where(higher, each.height_m, held.height_m),
            )
    return holds
