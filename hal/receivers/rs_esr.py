"""Rohde & Schwarz ESR, ESRP, ESW and ESU test receivers."""

import asyncio
from dataclasses import replace
from typing import Literal

from hal.devices import (
    Detector,
    DeviceError,
    Envelope,
    Floats,
    Identity,
    Instants,
    LinkError,
    Reading,
    ReceiverAbilities,
    Sweep,
)
from hal.receivers import rs_esr_scans as scans
from hal.receivers.checks import check_input, check_tuning, lacks_headroom
from hal.receivers.rs_esr_models import Model, model_of, reference_dbuv
from hal.receivers.rs_esr_scans import Range, Scan, settable_s
from hal.scpi import replies
from hal.scpi.session import Answers, Session, Value
from hal.wiring import Driver, Settings, Wiring

_DETECTORS: dict[Detector, str] = {"peak": "POS", "qp": "QPE", "av": "CAV"}
_OVERLOAD_BITS = 1 | 4 | 8  # RF, IF, and input cut off (on an ESU, overload of a held trace)

_MOST_DWELL_S = 100.0
_MOST_WATCH_S = 16_000.0
_WATCH_STEP_S = 1e-3
# *WAI holds up ABOR too, so a measurement over this long is waited for only near its end.
_LONG_S = 1.5
_LAST_WAIT_S = 0.25
_RESET_S = 10.0
# Filters settle and ranges switch, so a real measurement outlasts the sum of its dwells.
_SLOWNESS = 2.0


class EsrSettings(Settings):
    has_preamp: bool = True
    protect_input: bool = False
    scan: Literal["auto", "stepped", "time-domain"] = "auto"


class Esr:
    def __init__(self, wiring: Wiring, settings: EsrSettings) -> None:
        self._link = wiring.needed_link()
        self._session = Session(wiring.name, self._link)
        self._model = Model()
        self._wanted_scan = settings.scan
        self._left_running = False
        self._protect_input = settings.protect_input
        self._attenuation_db = 10.0
        self._preamp = False
        self._activity = ""
        least_db = 10 if settings.protect_input else 0
        self.abilities = ReceiverAbilities(
            min_hz=9e3,
            max_hz=self._model.top_hz,
            bandwidths_hz=(200.0, 9e3, 120e3, 1e6),
            detectors=tuple(_DETECTORS),
            attenuations_db=tuple(float(db) for db in range(least_db, 71, 10)),
            has_preamp=settings.has_preamp,
            flags_overload=True,
            cispr_compliant=True,
            parallel_hz=0.0 if settings.scan == "stepped" else scans.SEGMENT_HZ,
        )

    @property
    def _time_domain(self) -> bool:
        return bool(self.abilities.parallel_hz)

    async def connect(self) -> Identity:
        identity = await self._session.open()
        model = model_of(identity)
        if model is not None:
            reply = await self._session.query("*RST;*CLS;*OPT?;*OPC?", _RESET_S)
            options = (part.strip('" ') for part in replies.text(reply).split(";")[0].split(","))
            identity = replace(identity, options=tuple(o for o in options if o not in ("", "0")))
            model = model_of(identity)
        if model is None:
            raise self._session.stranger(identity, "an R&S ESR, ESRP, ESW or ESU")
        if self._wanted_scan == "time-domain" and model.no_time_domain:
            raise self._session.error(f'{model.no_time_domain}. Set scan = "stepped".')
        self._model = model
        steps = self._wanted_scan == "stepped" or model.no_time_domain
        parallel_hz = 0.0 if steps else scans.SEGMENT_HZ
        self.abilities = replace(self.abilities, max_hz=model.top_hz, parallel_hz=parallel_hz)
        await self.set_input(self._attenuation_db, self._preamp)
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def set_input(self, attenuation_db: float, preamp: bool) -> None:
        check_input(self.abilities, self._session.error, attenuation_db, preamp)
        await self._begin("", "REC")
        # Made afresh even if unchanged: a caller may be about to rely on it for protection.
        self._session.forget()
        await self._session.configure(self._basics("REC", attenuation_db, preamp))
        self._attenuation_db, self._preamp = attenuation_db, preamp

    def sweep_time_s(self, start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float) -> float:
        return self._scan(start_hz, stop_hz, rbw_hz, "peak", dwell_s).takes_s

    async def sweep(
        self, start_hz: float, stop_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Sweep:
        self._check(start_hz, rbw_hz, detector, dwell_s, _MOST_DWELL_S)
        self._check(stop_hz, rbw_hz, detector, dwell_s, _MOST_DWELL_S)
        scan = self._scan(start_hz, stop_hz, rbw_hz, detector, dwell_s)
        if not 2 <= scan.points <= self._model.most_scan_points:
            raise self._session.error(
                f"it cannot scan from {start_hz / 1e6:g} to {stop_hz / 1e6:g} MHz. "
                f"Choose a rising span of at most {self._model.most_scan_points} steps."
            )
        settings = await self._begin("sweep", "REC")
        settings |= {
            "FREQ:MODE": "TDOM" if self._time_domain else "SCAN",
            "SWE:SPAC": "LIN",
            "DISP:TRAC1:MODE": "WRIT",
            "DET1": _DETECTORS[detector],
            "FREQ:STAR": scan.ranges[0].start_hz,
            "FREQ:STOP": scan.ranges[-1].stop_hz,
            "SCAN:RANG:COUN": len(scan.ranges),
        }
        for number, part in enumerate(scan.ranges, 1):
            settings |= self._range(f"SCAN{number}", part, rbw_hz, scan.dwell_s)
        await self._session.configure(settings)
        answers, overload = await self._measure(settings, "INIT2", "TRACE1", scan.takes_s)
        levels_dbuv, frequency_hz = self._trace(answers, scan.points), scan.frequency_hz()
        scans.trim(frequency_hz, levels_dbuv, start_hz, stop_hz)
        time_s = scan.time_s(answers.sent_s, answers.received_s)
        return Sweep(frequency_hz, levels_dbuv, time_s, overload)

    async def read(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Reading:
        self._check(frequency_hz, rbw_hz, detector, dwell_s, _MOST_DWELL_S)
        dwell_s = settable_s(self._model.dwell_s(dwell_s, detector, rbw_hz))
        settings = await self._begin("read", "REC")
        if self._model.couples_bargraph:
            settings["DISP:BARG:TCO"] = False
        # One detector at a time: with several, the reply is in the receiver's own order.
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
        points = self.sample_points(round(duration_s / _WATCH_STEP_S))
        return Envelope(*await self._zero_span(frequency_hz, rbw_hz, duration_s, points, "POS"))

    def sample_points(self, wanted: int) -> int:
        return self._model.watch_points(wanted)

    async def sample(
        self, frequency_hz: float, rbw_hz: float, duration_s: float, points: int, peak_dbuv: float
    ) -> Instants:
        dbuv, step_s, over = await self._zero_span(frequency_hz, rbw_hz, duration_s, points, "SAMP")
        top_dbuv = reference_dbuv(self._attenuation_db, self._preamp)
        return Instants(dbuv, step_s, over or lacks_headroom(top_dbuv, peak_dbuv, dbuv))

    async def _zero_span(
        self, frequency_hz: float, rbw_hz: float, duration_s: float, points: int, detector: str
    ) -> tuple[Floats, float, bool]:
        self._check(frequency_hz, rbw_hz, "peak", duration_s, _MOST_WATCH_S)
        duration_s = settable_s(duration_s)
        settings = await self._begin("watch", "SAN")
        settings |= {
            "DISP:TRAC:Y:RLEV": reference_dbuv(self._attenuation_db, self._preamp),
            "DISP:TRAC1:MODE": "WRIT",
            "DET1": detector,
            "FREQ:SPAN": 0,
            "FREQ:CENT": round(frequency_hz),
            "BAND": rbw_hz,
            "SWE:POIN": points,
            "SWE:TIME": duration_s,
        }
        await self._session.configure(settings)
        answers, overload = await self._measure(settings, "INIT1", "TRACE1", duration_s)
        return self._trace(answers, points), duration_s / points, overload

    def _check(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, time_s: float, most_s: float
    ) -> None:
        check_tuning(self.abilities, self._session.error, frequency_hz, rbw_hz, detector)
        if not 0 <= time_s <= most_s:
            raise self._session.error(f"it cannot measure for {time_s:g} s. Use 0 to {most_s:g} s.")

    def _scan(
        self, start_hz: float, stop_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Scan:
        if self._time_domain:
            return scans.time_domain(start_hz, stop_hz, rbw_hz, dwell_s, self._model.top_hz)
        dwell_s = self._model.dwell_s(dwell_s, detector, rbw_hz)
        return scans.stepped(start_hz, stop_hz, rbw_hz, dwell_s)

    async def _begin(self, activity: str, mode: str) -> dict[str, Value]:
        if self._left_running:
            await self._session.query("ABOR;*OPC?")
            self._left_running = False
            self._session.forget()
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

    def _range(self, scan: str, part: Range, rbw_hz: float, dwell_s: float) -> dict[str, Value]:
        settings: dict[str, Value] = {
            f"{scan}:STAR": part.start_hz,
            f"{scan}:STOP": part.stop_hz,
            f"{scan}:BAND:RES": rbw_hz,
            f"{scan}:STEP": part.step_hz,
            f"{scan}:TIME": dwell_s,
            f"{scan}:INP:ATT:AUTO": False,
            f"{scan}:INP:ATT": self._attenuation_db,
        }
        if self._time_domain:
            del settings[f"{scan}:STEP"]
        if self.abilities.has_preamp:
            settings[f"{scan}:INP:GAIN:STAT"] = self._preamp
        return settings

    async def _measure(
        self, settings: dict[str, Value], start: str, trace: str, takes_s: float
    ) -> tuple[Answers, bool]:
        # The first query clears the event register. That latches only the onset of an overload,
        # so the condition register is read too.
        form = "FORM ASC" if trace == "SINGLE" else "FORM REAL,32"
        begin = f"{form};:STAT:QUES:POW?;:{start}"
        end = f"*WAI;:TRAC? {trace};:STAT:QUES:POW?;:STAT:QUES:POW:COND?"
        try:
            if takes_s <= _LONG_S:
                answers = await self._session.run(settings, [f"{begin};{end}"], takes_s * _SLOWNESS)
            else:
                answers = await self._measure_long(settings, begin, f"{form};{end}", takes_s)
        except DeviceError as error:
            # A restart in mid-measurement shows first as a complaint that there is no trace.
            if not isinstance(error, LinkError) and await self._runs_freely():
                raise self._session.doubt("it has lost its settings") from error
            raise
        event, condition = (self._session.parse(int, field) for field in answers.fields[2:])
        return answers, bool((event | condition) & _OVERLOAD_BITS)

    async def _measure_long(
        self, settings: dict[str, Value], begin: str, end: str, takes_s: float
    ) -> Answers:
        self._left_running = True
        begun = await self._session.run(settings, [begin])
        losses = self._link.losses
        left_s = begun.sent_s + takes_s - asyncio.get_running_loop().time()
        await asyncio.sleep(left_s - _LAST_WAIT_S)
        if losses != self._link.losses:
            raise self._session.doubt("the connection broke during a measurement")
        ended = await self._session.run(settings, [end], takes_s * (_SLOWNESS - 1))
        self._left_running = False
        return Answers(begun.fields + ended.fields, begun.sent_s, ended.received_s)

    async def _runs_freely(self) -> bool:
        return replies.text(await self._session.query("INIT1:CONT?")) == "1"

    def _trace(self, answers: Answers, points: int) -> Floats:
        try:
            return replies.floats(answers.fields[1], points, "<f4")
        except ValueError as error:
            raise self._session.doubt(str(error)) from error


DRIVER = Driver(EsrSettings, Esr)
