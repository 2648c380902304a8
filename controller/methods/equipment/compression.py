"""What an outside preamplifier has to put out, from sweeps of the receiver behind it."""

import math

import numpy as np

from controller.cispr.transducers import Transducer
from controller.cispr.units import Floats
from controller.methods.equipment.section import Input
from hal.devices import Sweep

# At this distance from its 1 dB point, an amplifier compresses by about a quarter of a dB.
COMPRESSION_HEADROOM_DB = 6.0
# The floor is taken over this many bandwidths, which at 1 MHz is wider than any mobile channel.
FLOOR_RBW, FLOOR_PERCENTILE, CLEAR_DB = 500, 25, 10.0
# No receiver's own peaks are higher, in 1 Hz and with no attenuation: thermal noise of -67 dBµV,
# a noise figure of 35 dB and a crest of 12 dB.
HIGHEST_NOISE_DBUV_HZ = -20.0
MOST_FURTHER_LOSS_DB = 20.0


def signals_dbuv(chosen: Input, sweep: Sweep, rbw_hz: float, attenuation_db: float) -> Floats:
    """At the amplifier's output, if every loss lies after it. The receiver's noise is -inf."""
    width_rbw = np.ptp(sweep.frequency_hz) / rbw_hz
    blocks = np.array_split(sweep.level_dbuv, max(1, round(width_rbw / FLOOR_RBW)))
    floors_dbuv = [np.percentile(block, FLOOR_PERCENTILE) for block in blocks]
    floor_dbuv = np.repeat(floors_dbuv, [len(block) for block in blocks])
    # A signal that fills the whole sweep, as a modem's does, is no floor.
    highest_dbuv = HIGHEST_NOISE_DBUV_HZ + 10 * math.log10(rbw_hz) + attenuation_db
    clear = sweep.level_dbuv > np.minimum(floor_dbuv + CLEAR_DB, highest_dbuv)
    output_dbuv: Floats = np.where(clear, sweep.level_dbuv, -np.inf)
    for part in chosen.chain.parts:
        if part.kind == "loss":
            output_dbuv += _loss_db(part, sweep.frequency_hz)
    return output_dbuv


def power_uv2(frequency_hz: Floats, level_dbuv: Floats, rbw_hz: float) -> float:
    """Of all that a sweep saw."""
    power = 10 ** (level_dbuv / 10)
    # A Gaussian filter's noise bandwidth is 0.75 of its 6 dB width.
    share = float(np.diff(frequency_hz).mean()) / (0.75 * rbw_hz)
    return max(share * float(power.sum()), float(power.max()))


def is_near_compression(chosen: Input, output_uv2: float) -> bool:
    knee_dbuv = chosen.compression_dbuv
    return knee_dbuv is not None and output_uv2 > 10 ** ((knee_dbuv - COMPRESSION_HEADROOM_DB) / 10)


def _loss_db(table: Transducer, frequency_hz: Floats) -> Floats:
    """Beyond its table, a cable's loss goes on rising with the root of the frequency.

    That is good enough to raise a doubt. No reading is corrected with it.
    """
    first, last = np.sqrt(table.frequency_hz[[0, -1]])
    slope_db = max(0.0, (table.value_db[-1] - table.value_db[0]) / (last - first))
    further_db = np.clip(slope_db * (np.sqrt(frequency_hz) - last), 0.0, MOST_FURTHER_LOSS_DB)
    return np.asarray(np.interp(frequency_hz, table.frequency_hz, table.value_db) + further_db)
