"""A swept spectrum analyser as a measuring receiver. Each make adds only its `Dialect`."""

import math
import re
from collections import deque
from collections.abc import Awaitable, Callable
from statistics import median

import numpy as np

from hal.devices import (
    DBUV_AT_0_DBM,
    Detector,
    Envelope,
    Identity,
    Instants,
    Reading,
    ReceiverAbilities,
    Sweep,
)
from hal.receivers import swept_maths
from hal.receivers.checks import check_input, check_tuning, lacks_headroom
from hal.receivers.swept_maths import Segment
from hal.receivers.swept_panel import SWEEP_TIME, Dialect, Panel, Trace, now_s
from hal.scpi.session import Session, Value
from hal.wiring import Wiring

CISPR_BANDWIDTHS_HZ = (200.0, 9e3, 120e3, 1e6)
# The usual filters, which are this wide at -3 dB.
PLAIN_BANDWIDTHS_HZ = (300.0, 1e3, 3e3, 10e3, 30e3, 100e3, 300e3, 1e6)

_VIDEO_BANDWIDTHS_HZ = (1e3, 3e3, 10e3, 30e3, 100e3, 300e3, 1e6, 3e6)
_PREAMP_GAIN_DB = 20.0
_MOST_REFERENCE_DBM = 20.0
_CLIPPED_WITHIN_DB = 0.1
_WIDEST_QP_HZ = 120e3
_LEAST_SPAN_HZ = 100.0
_MOST_STEPS = 4_000_000
_MOST_TIME_S = 1000.0
_MOST_QP_DWELL_S = 10.0
_WATCH_STEP_S = 1e-3
_START_AND_END_S = 0.03
_RESET_S = 15.0

# Checks the model, resets it, asks for its options and describes it.
Recognize = Callable[[Session, Identity], Awaitable[Dialect]]


def attenuations_db(most: int, step: int) -> tuple[float, ...]:
    return tuple(float(db) for db in range(0, most + 1, step))


def one_of(
    session: Session, identity: Identity, makers: str, models: re.Pattern[str], title: str
) -> re.Match[str]:
    """Return the match of its model. Any other instrument is refused untouched."""
    model = models.fullmatch(identity.model)
    if model is None or not re.search(makers, identity.maker, re.I):
        raise session.stranger(identity, title)
    return model


async def reset(session: Session, mode_header: str | None = None) -> None:
    """*RST may preset only the mode in use, so one with several is made an analyser first."""
    for command in [f":{mode_header} SA", "*RST"] if mode_header else ["*RST"]:
        await session.write(command)
        await session.query("*OPC?", _RESET_S)


class Analyser:
    def __init__(self, wiring: Wiring, best: Dialect, recognize: Recognize) -> None:
        """`best` describes the family's most able member, and holds until `connect`."""
        self._session = Session(wiring.name, wiring.needed_link())
        self._recognize = recognize
        self._panel = Panel(self._session, best)
        self._input = (10.0, False)
        self._overheads_s: deque[float] = deque(maxlen=9)

    @property
    def abilities(self) -> ReceiverAbilities:
        return self._panel.dialect.abilities

    async def connect(self) -> Identity:
        identity = await self._session.open()
        self._panel = Panel(self._session, await self._recognize(self._session, identity))
        await self.set_input(*self._input)
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def set_input(self, attenuation_db: float, preamp: bool) -> None:
        check_input(self.abilities, self._session.error, attenuation_db, preamp)
        await self._panel.configure(self._basics(attenuation_db, preamp), afresh=True)
        self._input = (attenuation_db, preamp)

    def sweep_time_s(self, start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float) -> float:
        dialect = self._panel.dialect
        overhead_s = median(self._overheads_s or [dialect.overhead_s])
        parts = swept_maths.segments(start_hz, stop_hz, rbw_hz, dwell_s, dialect.points)
        return sum(part.time_s * (1 + dialect.wait_share) + overhead_s for part in parts)

    async def sweep(
        self, start_hz: float, stop_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Sweep:
        self._check(start_hz, rbw_hz, detector, dwell_s)
        self._check(stop_hz, rbw_hz, detector, dwell_s)
        if not _LEAST_SPAN_HZ <= stop_hz - start_hz <= _MOST_STEPS * rbw_hz / 2:
            raise self._session.error(
                f"it cannot scan from {start_hz / 1e6:g} to {stop_hz / 1e6:g} MHz. Choose a "
                f"rising span of at least {_LEAST_SPAN_HZ:g} Hz and at most {_MOST_STEPS} steps."
            )
        if detector != "peak":
            return await self._step(start_hz, stop_hz, rbw_hz, detector, dwell_s)
        parts = swept_maths.segments(start_hz, stop_hz, rbw_hz, dwell_s, self._panel.dialect.points)
        return _joined([await self._segment(part, rbw_hz) for part in parts])

    async def read(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Reading:
        self._check(frequency_hz, rbw_hz, detector, dwell_s)
        dialect = self._panel.dialect
        settling_s = 0.0 if detector == "peak" else swept_maths.settling_s(frequency_hz)
        time_s, points = settling_s + dwell_s, dialect.points[0]
        meter_s = swept_maths.meter_time_s(frequency_hz)
        if metered := detector == "av" and dialect.linear_average:
            # Averaging over half the meter's time constant lowers an impulse by under 0.1 dB.
            points = dialect.points[1]
            self._check_time(dwell_s, points * meter_s / 2 - settling_s)
        trace = await self._zero_span(frequency_hz, rbw_hz, detector, time_s, points)
        level_dbm = float(trace.level_dbm.max())
        if metered:
            level_dbm = swept_maths.cispr_average_db(
                trace.level_dbm, trace.time_s / points, meter_s
            )
        middle_s = (trace.began_s + settling_s + trace.ended_s) / 2
        return Reading(level_dbm + DBUV_AT_0_DBM, middle_s, self._overloaded(trace))

    async def watch(self, frequency_hz: float, rbw_hz: float, duration_s: float) -> Envelope:
        self._check(frequency_hz, rbw_hz, "peak", duration_s)
        points = int(np.clip(round(duration_s / _WATCH_STEP_S), *self._panel.dialect.points))
        trace = await self._zero_span(frequency_hz, rbw_hz, "peak", duration_s, points)
        return Envelope(
            trace.level_dbm + DBUV_AT_0_DBM, trace.time_s / points, self._overloaded(trace)
        )

    def sample_points(self, wanted: int) -> int:
        return int(np.clip(wanted, *self._panel.dialect.points))

    async def sample(
        self, frequency_hz: float, rbw_hz: float, duration_s: float, points: int, peak_dbuv: float
    ) -> Instants:
        self._check(frequency_hz, rbw_hz, "peak", duration_s)
        tuning: dict[str, Value] = {"FREQ:SPAN": 0, "FREQ:CENT": round(frequency_hz)}
        # Every make has the same word for it, under the header that selects the peak detector.
        peak = self._panel.dialect.detectors["peak"]
        tuning |= {header: "SAMP" for header, value in peak.items() if value == "POS"}
        trace = await self._trace(
            rbw_hz, "peak", points, tuning, swept_maths.settable_s(duration_s)
        )
        level_dbuv = trace.level_dbm + DBUV_AT_0_DBM
        tight = lacks_headroom(
            self._reference_dbm(*self._input) + DBUV_AT_0_DBM, peak_dbuv, level_dbuv
        )
        return Instants(level_dbuv, trace.time_s / points, trace.overload or tight)

    async def _segment(self, part: Segment, rbw_hz: float) -> Sweep:
        self._check_time(part.time_s, _MOST_TIME_S)
        asked_s = now_s()
        tuning: dict[str, Value] = {"FREQ:STAR": part.start_hz, "FREQ:STOP": part.stop_hz}
        trace = await self._trace(rbw_hz, "peak", part.points, tuning, part.time_s)
        planned_s = part.time_s * (1 + self._panel.dialect.wait_share)
        self._overheads_s.append(now_s() - asked_s - planned_s)
        # The sweep lies somewhere within its window; the middle is the least wrong guess.
        window_s = trace.ended_s - trace.began_s
        scan_s = min(window_s, max(trace.time_s, window_s - _START_AND_END_S))
        place = part.kept()
        return Sweep(
            part.start_hz + place * (part.stop_hz - part.start_hz),
            part.merge(trace.level_dbm) + DBUV_AT_0_DBM,
            trace.began_s + (window_s - scan_s) / 2 + place * scan_s,
            self._overloaded(trace),
        )

    async def _step(
        self, start_hz: float, stop_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Sweep:
        """A weighting detector has to settle on each frequency, which no sweep lets it do."""
        start, stop = round(start_hz), round(stop_hz)
        tuned_hz = np.linspace(start, stop, math.ceil((stop - start) / (rbw_hz // 2)) + 1).round()
        readings = [await self.read(hz, rbw_hz, detector, dwell_s) for hz in tuned_hz.tolist()]
        return Sweep(
            tuned_hz,
            np.array([reading.level_dbuv for reading in readings]),
            np.array([reading.time_s for reading in readings]),
            any(reading.overload for reading in readings),
        )

    async def _zero_span(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, time_s: float, points: int
    ) -> Trace:
        time_s = swept_maths.settable_s(time_s)
        tuning: dict[str, Value] = {"FREQ:SPAN": 0, "FREQ:CENT": round(frequency_hz)}
        if detector == "qp" and (header := self._panel.dialect.qp_dwell_header):
            tuning[header] = min(time_s, _MOST_QP_DWELL_S)
        return await self._trace(rbw_hz, detector, points, tuning, time_s)

    async def _trace(
        self,
        rbw_hz: float,
        detector: Detector,
        points: int,
        tuning: dict[str, Value],
        time_s: float,
    ) -> Trace:
        dialect = self._panel.dialect
        settings = self._basics(*self._input) | dict(dialect.detectors[detector])
        settings[dialect.bandwidth_header] = rbw_hz
        # A video filter under three bandwidths would shave the tops off pulses.
        video_hz = next(hz for hz in _VIDEO_BANDWIDTHS_HZ if hz >= 3 * rbw_hz)
        settings[dialect.video_header] = video_hz
        if dialect.points[0] < dialect.points[1]:
            settings["SWE:POIN"] = points
        return await self._panel.trace(settings | tuning | {SWEEP_TIME: time_s}, points)

    def _basics(self, attenuation_db: float, preamp: bool) -> dict[str, Value]:
        dialect = self._panel.dialect
        settings = {**dialect.basics, "POW:ATT:AUTO": False, "POW:ATT": attenuation_db}
        if dialect.abilities.has_preamp:
            settings["POW:GAIN"] = preamp
        settings[dialect.reference_header] = self._reference_dbm(attenuation_db, preamp)
        return settings

    def _reference_dbm(self, attenuation_db: float, preamp: bool) -> float:
        """As high as the mixer allows, so that nothing clips that the mixer could have taken."""
        loss_db = attenuation_db - _PREAMP_GAIN_DB * preamp
        return min(self._panel.dialect.mixer_dbm + loss_db, _MOST_REFERENCE_DBM)

    def _overloaded(self, trace: Trace) -> bool:
        """A trace that reaches the top of the screen may be clipped, flag or no flag."""
        top_dbm = self._reference_dbm(*self._input) - _CLIPPED_WITHIN_DB
        return trace.overload or bool(trace.level_dbm.max() >= top_dbm)

    def _check(self, frequency_hz: float, rbw_hz: float, detector: Detector, time_s: float) -> None:
        check_tuning(self.abilities, self._session.error, frequency_hz, rbw_hz, detector)
        self._check_time(time_s, _MOST_TIME_S)
        if detector == "qp" and rbw_hz > _WIDEST_QP_HZ:
            raise self._session.error("it has no quasi-peak above 120 kHz of bandwidth. Use peak.")

    def _check_time(self, time_s: float, most_s: float) -> None:
        if not 0 <= time_s <= most_s:
            raise self._session.error(
                f"it cannot dwell or sweep for {time_s:g} s. Use 0 to {most_s:g} s."
            )


def _joined(parts: list[Sweep]) -> Sweep:
    """Where two segments share a frequency, the higher of its two points is kept."""
    frequency_hz = np.concatenate([part.frequency_hz for part in parts])
    level_dbuv = np.concatenate([part.level_dbuv for part in parts])
    time_s = np.concatenate([part.time_s for part in parts])
    shared = np.flatnonzero(np.diff(frequency_hz) == 0)
    lower = shared + (level_dbuv[shared + 1] < level_dbuv[shared])
    return Sweep(
        np.delete(frequency_hz, lower),
        np.delete(level_dbuv, lower),
        np.delete(time_s, lower),
        any(part.overload for part in parts),
    )
