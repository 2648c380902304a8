"""What a receiver can be connected to: a transducer, its cable and perhaps a preamplifier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from hal.devices import Floats
from hal.sim.emitters import Emitter, true_maximum

# Rows of (frequency_hz, dB), linear in frequency between them.
Table = list[tuple[float, float]]
PortKind = Literal["antenna", "loop", "mains", "telecom", "las"]

# A transducer is this much deafer an octave outside its range.
_OUT_OF_RANGE_DB = 30.0


def look_up(table: Table, frequency_hz: Floats) -> Floats:
    return np.interp(frequency_hz, [row[0] for row in table], [row[1] for row in table])


@dataclass(frozen=True)
class Port:
    """The tables are the truth: a controller that applies them gets the field back.

    `floor_table` is the peak noise at the receiver's input in dBµV, with a 120 kHz bandwidth, 10 dB
    of attenuation and the receiver's preamplifier off. `gain_table` is an outside preamplifier
    at the receiver's end of the cable, and `compression_dbuv` the 1 dB point at its output.
    """

    emitters: Sequence[Emitter]
    start_hz: float
    stop_hz: float
    floor_table: Table
    factor_table: Table
    loss_table: Table
    gain_table: Table | None = None
    compression_dbuv: float | None = None
    kind: PortKind = "antenna"
    # Its emitters are in dBµA or dBµA/m.
    amperes: bool = False
    lines: tuple[str, ...] = ()
    diameter_m: float | None = None

    def transfer_db(self, frequency_hz: Floats) -> Floats:
        """What to add to the field to get the level at the receiver's input."""
        return np.interp(frequency_hz, *self._transfer)

    def floor_dbuv(self, frequency_hz: Floats) -> Floats:
        return np.interp(frequency_hz, *self._floor)

    def within_reach(self, low_hz: float, high_hz: float, rbw_hz: float) -> list[Emitter]:
        """The emitters that may show between two frequencies."""
        if rbw_hz not in self._extents:
            if len(self._extents) > 16:
                self._extents.clear()
            reaches_hz = [math.inf if e.drift_hz else e.reach_hz(rbw_hz) for e in self.emitters]
            self._extents[rbw_hz] = [
                (emitter.frequency_hz - reach_hz, emitter.frequency_hz + reach_hz, emitter)
                for emitter, reach_hz in zip(self.emitters, reaches_hz, strict=True)
            ]
        return [e for low, high, e in self._extents[rbw_hz] if low <= high_hz and low_hz <= high]

    def loudest_first(self, rbw_hz: float) -> list[tuple[float, float, Emitter]]:
        """Each emitter, after the most that it can put on the input and its gain on the way."""
        if rbw_hz not in self._loudest:
            if len(self._loudest) > 16:
                self._loudest.clear()
            rows = []
            for e in self.emitters:
                gain_db = self.transfer_db(np.array([e.frequency_hz])).item()
                if e.span_hz and e.kind != "swept":
                    gain_db += 20 * math.log10(e.weight(e.frequency_hz, rbw_hz, "peak"))
                rows.append((math.inf if e.variation_db else true_maximum(e) + gain_db, gain_db, e))
            self._loudest[rbw_hz] = sorted(rows, key=lambda row: -row[0])
        return self._loudest[rbw_hz]

    @cached_property
    def _loudest(self) -> dict[float, list[tuple[float, float, Emitter]]]:
        return {}

    @cached_property
    def _extents(self) -> dict[float, list[tuple[float, float, Emitter]]]:
        return {}

    @cached_property
    def _floor(self) -> tuple[Floats, Floats]:
        frequency_hz, level_dbuv = zip(*self.floor_table, strict=True)
        return np.array(frequency_hz), np.array(level_dbuv)

    @cached_property
    def _transfer(self) -> tuple[Floats, Floats]:
        roll_off = [
            (self.start_hz / 2, _OUT_OF_RANGE_DB),
            (self.start_hz, 0.0),
            (self.stop_hz, 0.0),
            (self.stop_hz * 2, _OUT_OF_RANGE_DB),
        ]
        gain = [(frequency_hz, -gain_db) for frequency_hz, gain_db in self.gain_table or []]
        losses = [table for table in (self.factor_table, self.loss_table, roll_off, gain) if table]
        knots_hz = np.array(sorted({float(row[0]) for table in losses for row in table}))
        return knots_hz, -np.sum([look_up(table, knots_hz) for table in losses], axis=0)
