"""Columns of numbers that belong to a run: spectra, calibration tables and the path."""

import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.cispr.outcome import Json
from controller.cispr.units import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """`about` has a `role` and a `name`, and whatever else describes the columns."""

    about: Json
    columns: dict[str, Floats]

    def pack(self) -> tuple[Json, bytes]:
        """Little-endian 64-bit floats, one column after another, compressed with zlib."""
        numbers = np.array(list(self.columns.values()), dtype="<f8")
        return self.about | {"columns": list(self.columns)}, zlib.compress(numbers.tobytes(), 1)

    @classmethod
    def unpack(cls, about: Json, packed: bytes) -> Self:
        about = dict(about)
        names = about.pop("columns")
        numbers = np.frombuffer(zlib.decompress(packed), dtype="<f8").reshape(len(names) or 1, -1)
        return cls(about, dict(zip(names, numbers[: len(names)], strict=True)))
