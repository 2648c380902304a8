"""Rohde & Schwarz ESR, ESRP and ESW test receivers."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hal.devices import Detector, Envelope, Floats, Identity, Reading, ReceiverAbilities, Sweep
from hal.receivers.checks import check_input, check_tuning
from hal.scpi import replies
from hal.scpi.session import Answers, Session, Value
from hal.wiring import Driver, Settings, Wiring

_MODEL = re.compile(r"(?:ESRP|ESR|ESW)-?(3|7|8|26|44)")
_TOP_HZ = {"3": 3.6e9, "7": 7e9, "8": 8e9, "26": 26.5e9, "44": 44e9}
_DETECTORS: dict[Detector, str] = {"peak": "POS", "qp": "QPE", "av": "CAV"}
_OVERLOAD_BITS = 1 | 4 | 8  # RF, IF, input cut off for protection

_LEAST_DWELL_S = 50e-6
_MOST_DWELL_S = 100.0
_MOST_WATCH_S = 16_000.0
_MOST_POINTS = 4_000_000
_LEAST_SWEEP_S = 0.01
_SWEEP_OVERHEAD_S = 0.032
_WATCH_STEP_S = 1e-3
_WATCH_POINTS = (101, 32_001)
_RESET_S = 10.0
# Filters settle and ranges switch, so a real measurement outlasts the sum of its dwells.
_SLOWNESS = 2.0


class EsrSettings(Settings):
    has_preamp: bool = True
    protect_input: bool = False


class _Range(NamedTuple):
    start_hz: int
    stop_hz: int
    step_hz: int

    @property
    def points(self) -> int:
        return (self.stop_hz - self.start_hz) // self.step_hz + 1


def _scan_table(start_hz: float, stop_hz: float, rbw_hz: float) -> list[_Range]:
    """A range ends on its last whole step, so a second one makes the short step to the stop."""
    start, stop = round(start_hz), round(stop_hz)
    step = max(1, min(int(rbw_hz / 2), (stop - start) // 3))
    rest = (stop - start) % step
    if rest == 0:
        return [_Range(start, stop, step)]
    return [_Range(start, stop - rest - step, step), _Range(stop - rest, stop, rest)]


def _settable_s(time_s: float) -> float:
    """Round up to the two digits that the receiver keeps of a measuring time."""
    time_s = max(time_s, _LEAST_DWELL_S)
    digits = 1 - math.floor(math.log10(time_s))
    return round(math.ceil(time_s * 10.0**digits - 1e-6) / 10.0**digits, digits)


class Esr:
    def __init__(self, wiring: Wiring, settings: EsrSettings) -> None:
        self._session = Session(wiring.name, wiring.needed_link())
        self._protect_input = settings.protect_input
        self._attenuation_db = 10.0
        self._preamp = False
        self._activity = ""
        least_db = 10 if settings.protect_input else 0
        self.abilities = ReceiverAbilities(
            min_hz=9e3,
            max_hz=max(_TOP_HZ.values()),
            bandwidths_hz=(200.0, 9e3, 120e3, 1e6),
            detectors=tuple(_DETECTORS),
            attenuations_db=tuple(float(db) for db in range(least_db, 71, 10)),
            has_preamp=settings.has_preamp,
            flags_overload=True,
            cispr_compliant=True,
        )

    async def connect(self) -> Identity:
        identity = await self._session.open()
        model = _MODEL.fullmatch(identity.model)
        if model is None or "rohde" not in identity.maker.lower():
            raise self._session.error(
                f"it is a {identity.maker} {identity.model}, not an R&S ESR, ESRP or ESW. "
                "Check the address and the choice of driver."
            )
        self.abilities = replace(self.abilities, max_hz=_TOP_HZ[model[1]])
        await self._session.query("*RST;*CLS;*OPC?", _RESET_S)
        self._activity = ""
        await self.set_input(self._attenuation_db, self._preamp)
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def set_input(self, attenuation_db: float, preamp: bool) -> None:
        check_input(self.abilities, self._session.error, attenuation_db, preamp)
        if (attenuation_db, preamp) != (self._attenuation_db, self._preamp):
            self._activity = ""
        if not self._activity:
            self._session.forget()
            await self._session.configure(self._basics("REC", attenuation_db, preamp))
        self._attenuation_db, self._preamp = attenuation_db, preamp

    def sweep_time_s(self, start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float) -> float:
        points = sum(part.points for part in _scan_table(start_hz, stop_hz, rbw_hz))
        return max(points * _settable_s(dwell_s), _LEAST_SWEEP_S) + _SWEEP_OVERHEAD_S

    async def sweep(
        self, start_hz: float, stop_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Sweep:
        self._check(start_hz, rbw_hz, detector, dwell_s, _MOST_DWELL_S)
        self._check(stop_hz, rbw_hz, detector, dwell_s, _MOST_DWELL_S)
        table = _scan_table(start_hz, stop_hz, rbw_hz)
        points = sum(part.points for part in table)
        if not 2 <= points <= _MOST_POINTS:
            raise self._session.error(
                f"it cannot scan from {start_hz / 1e6:g} to {stop_hz / 1e6:g} MHz. "
                f"Choose a rising span of at most {_MOST_POINTS} steps."
            )
        settings = self._begin("sweep", "REC")
        settings |= {
            "FREQ:MODE": "SCAN",
            "SWE:SPAC": "LIN",
            "DISP:TRAC1:MODE": "WRIT",
            "DET1": _DETECTORS[detector],
            "FREQ:STAR": table[0].start_hz,
            "FREQ:STOP": table[-1].stop_hz,
            "SCAN:RANG:COUN": len(table),
        }
        for number, part in enumerate(table, 1):
            settings |= self._range(f"SCAN{number}", part, rbw_hz, _settable_s(dwell_s))
        await self._session.configure(settings)
        takes_s = self.sweep_time_s(start_hz, stop_hz, rbw_hz, dwell_s)
        answers, overload = await self._measure(settings, "INIT2", "TRACE1", takes_s)
        levels_dbuv = self._trace(answers, points)

        # The scan lies somewhere within the exchange; its middle is the least wrong guess.
        window_s = answers.received_s - answers.sent_s
        scan_s = min(window_s, max(window_s, takes_s) - _SWEEP_OVERHEAD_S)
        first_s = answers.sent_s + (window_s - scan_s) / 2
        return Sweep(
            np.concatenate([p.start_hz + float(p.step_hz) * np.arange(p.points) for p in table]),
            levels_dbuv,
            first_s + (np.arange(points) + 0.5) * (scan_s / points),
            overload,
        )

    async def read(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Reading:
        self._check(frequency_hz, rbw_hz, detector, dwell_s, _MOST_DWELL_S)
        dwell_s = _settable_s(dwell_s)
        # One detector at a time: with several, the reply is in the receiver's own order.
        settings = self._begin("read", "REC")
        settings |= {
            "DET:REC": _DETECTORS[detector],
            "SWE:TIME": dwell_s,
            "FREQ:CENT": round(frequency_hz),
            "BAND": rbw_hz,
        }
        answers, overload = await self._measure(settings, "INIT1", "SINGLE", dwell_s)
        return Reading(
            self._session.parse(replies.number, answers.fields[1]),
            max(answers.received_s - dwell_s / 2, answers.sent_s),
            overload,
        )

    async def watch(self, frequency_hz: float, rbw_hz: float, duration_s: float) -> Envelope:
        self._check(frequency_hz, rbw_hz, "peak", duration_s, _MOST_WATCH_S)
        duration_s = _settable_s(duration_s)
        points = int(np.clip(round(duration_s / _WATCH_STEP_S), *_WATCH_POINTS))
        settings = self._begin("watch", "SAN")
        settings |= {
            # -20 dBm at the mixer at the top of the screen.
            "DISP:TRAC:Y:RLEV": 87 + self._attenuation_db - 20 * self._preamp,
            "DISP:TRAC1:MODE": "WRIT",
            "DET1": "POS",
            "FREQ:SPAN": 0,
            "FREQ:CENT": round(frequency_hz),
            "BAND": rbw_hz,
            "SWE:POIN": points,
            "SWE:TIME": duration_s,
        }
        await self._session.configure(settings)
        answers, overload = await self._measure(settings, "INIT1", "TRACE1", duration_s)
        return Envelope(self._trace(answers, points), duration_s / points, overload)

    def _check(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, time_s: float, most_s: float
    ) -> None:
        check_tuning(self.abilities, self._session.error, frequency_hz, rbw_hz, detector)
        if not 0 <= time_s <= most_s:
            raise self._session.error(f"it cannot measure for {time_s:g} s. Use 0 to {most_s:g} s.")

    def _begin(self, activity: str, mode: str) -> dict[str, Value]:
        # A scan leaves the receiver tuned elsewhere, and each mode keeps settings of its own.
        if activity != self._activity:
            self._session.forget()
            self._activity = activity
        return self._basics(mode, self._attenuation_db, self._preamp)

    def _basics(self, mode: str, attenuation_db: float, preamp: bool) -> dict[str, Value]:
        settings: dict[str, Value] = {
            "INST:SEL": mode,
            "INIT1:CONT": False,
            "CALC:UNIT:POW": "DBUV",
            # The site's transducers are applied later; the receiver's would count twice.
            "CORR:TRAN:STAT": False,
            "CORR:TSET:STAT": False,
            "DISP:TRAC:Y:RLEV:OFFS": 0,
            "BAND:TYPE": "PULS",
            # Else the CISPR detectors tie the bandwidth to the frequency.
            "BAND:AUTO": False,
            "INP:ATT:PROT": self._protect_input,
            "INP:ATT:AUTO": False,
            "INP:ATT": attenuation_db,
        }
        if self.abilities.has_preamp:
            settings["INP:GAIN:STAT"] = preamp
        if mode == "REC":
            settings["INIT2:CONT"] = False
        return settings

    def _range(self, scan: str, part: _Range, rbw_hz: float, dwell_s: float) -> dict[str, Value]:
        settings: dict[str, Value] = {
            f"{scan}:STAR": part.start_hz,
            f"{scan}:STOP": part.stop_hz,
            f"{scan}:BAND:RES": rbw_hz,
            f"{scan}:STEP": part.step_hz,
            f"{scan}:TIME": dwell_s,
            f"{scan}:INP:ATT:AUTO": False,
            f"{scan}:INP:ATT": self._attenuation_db,
        }
        if self.abilities.has_preamp:
            settings[f"{scan}:INP:GAIN:STAT"] = self._preamp
        return settings

    async def _measure(
        self, settings: dict[str, Value], start: str, trace: str, takes_s: float
    ) -> tuple[Answers, bool]:
        # The first query clears the event register. That latches only the onset of an overload,
        # so the condition register is read too.
        form = "ASC" if trace == "SINGLE" else "REAL,32"
        action = (
            f"FORM {form};:STAT:QUES:POW?;:{start};*WAI;:TRAC? {trace}",
            "STAT:QUES:POW?;:STAT:QUES:POW:COND?",
        )
        answers = await self._session.run(settings, action, takes_s * _SLOWNESS)
        event, condition = (self._session.parse(int, field) for field in answers.fields[2:])
        return answers, bool((event | condition) & _OVERLOAD_BITS)

    def _trace(self, answers: Answers, points: int) -> Floats:
        try:
            return replies.floats(answers.fields[1], points, "<f4")
        except ValueError as error:
            raise self._session.doubt(str(error)) from error


DRIVER = Driver(EsrSettings, Esr)
