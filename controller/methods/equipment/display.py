"""What a run keeps for whoever is watching. No verdict rests on it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller.cispr.units import Floats
from controller.methods.equipment.section import Section

Levels = NDArray[np.float32]


@dataclass
class Display:
    """Values are replaced and never changed in place, so that another thread may read them."""

    # In the receiver's dBµV, since the section's ambient scan.
    held_dbuv: dict[Section, Levels] = field(default_factory=dict)
    ambient_db: dict[Section, Levels] = field(default_factory=dict)
    # Levels by frequency.
    suspects: dict[Section, dict[float, float]] = field(default_factory=dict)

    def hold(self, section: Section, level_dbuv: Floats) -> None:
        new, old = level_dbuv.astype(np.float32), self.held_dbuv.get(section)
        self.held_dbuv[section] = new if old is None or len(old) != len(new) else np.fmax(old, new)

    def begin(self, section: Section, ambient_db: Floats) -> None:
        self.ambient_db[section] = ambient_db.astype(np.float32)
        self.held_dbuv.pop(section, None)
        self.suspects.pop(section, None)

    def mark(self, section: Section, frequency_hz: float, level_db: float) -> None:
        self.suspects[section] = self.suspects.get(section, {}) | {frequency_hz: level_db}
