"""A Rohde & Schwarz ESR26 or ESU26: single readings, both kinds of scan, and zero span."""

import asyncio
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from hal.devices import DBUV_AT_0_DBM, Detector, Floats
from hal.sim.emulators.rs_esr_scans import dwells_of, measuring_s, scan_ranges
from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import ScpiError, block, boolean, keyword, number, shown
from hal.sim.site import SimulatedSite

_RF_OVERLOAD = 1
_ESU_POINTS = (155, 313, 625, 1251, 1999, 2501, 5001, 10_001, 20_001, 30_001)
# From this dwell on, working out a pose for each segment is cheaper than following the axes.
_LONG_DWELL_S = 0.05
# In the order in which single readings are given, whatever order they were asked in.
_DETECTORS: dict[str, Detector] = {"POS": "peak", "QPE": "qp", "AVER": "av", "CAV": "av"}
_TYING_DETECTORS = {"QPE", "CAV"}
_BANDWIDTHS_HZ = (200.0, 1e3, 9e3, 10e3, 100e3, 120e3, 1e6)

_frequency = number(9e3, 26.5e9, "HZ", step=1)
_attenuation = number(0, 70, "DB", step=10)
_detector = keyword("POSitive", "QPEak", "AVERage", "CAVerage")
_trace_detector = keyword("POSitive", "QPEak", "AVERage", "CAVerage", "SAMPle")
_any_bandwidth = number(200, 1e6, "HZ")
_any_time = number(50e-6, 16_000, "S")
_trace_name = keyword("SINGle", "TRACE1")


def _bandwidth(text: str) -> float:
    asked_hz = _any_bandwidth(text)
    return min(_BANDWIDTHS_HZ, key=lambda offered_hz: abs(offered_hz - asked_hz))


def _time(text: str) -> float:
    return float(f"{_any_time(text):.2g}")


def _detectors(text: str) -> str:
    asked = {_detector(part.strip()) for part in text.split(",")}
    return ",".join(name for name in _DETECTORS if name in asked)


def _format(text: str) -> str:
    return "REAL,32" if text.replace(" ", "") == "REAL,32" else keyword("ASCii")(text)


def _cispr_bandwidth_hz(frequency_hz: float) -> float:
    if frequency_hz < 30e6:
        return 200.0 if frequency_hz < 150e3 else 9e3
    return 120e3 if frequency_hz <= 1e9 else 1e6


class EsrEmulator(ScpiEmulator):
    name = "rs-esr"

    def __init__(
        self,
        site: SimulatedSite,
        clock_speed: float = 1.0,
        *,
        model: str = "ESR-26",
        options: tuple[str, ...] = ("B50", "K53"),
    ) -> None:
        super().__init__(site, clock_speed, f"Rohde&Schwarz,{model},1316.3003K26/{{}},3.48")
        self._is_esu = model.startswith("ESU")
        self._options = options
        # A measurement runs beside later commands: when it ends, and what then makes its trace.
        self._running: tuple[float, Callable[[float], None]] | None = None
        self._traces: dict[str, Floats] = {}
        self._tuned_hz = 0.0
        self._condition = self._event = 0
        self._add_settings()
        self._add_scan_table()
        self.command("INITiate#[:IMMediate]", self._initiate)
        self.command("ABORt", lambda *_: self._abort())
        self.command("*WAI", lambda *_: self._wait_for_end())
        self.command("*OPC?", self._complete)
        self.command("*OPT?", lambda *_: ",".join(options) or "0")
        self.command("TRACe[:DATA]?", self._trace, takes_parameter=True)
        self.command("STATus:QUEStionable:POWer[:EVENt]?", self._read_event)
        self.command("STATus:QUEStionable:POWer:CONDition?", lambda *_: str(self._condition))

    def _add_settings(self) -> None:
        add, tie = self.setting, self._tie_bandwidth
        modes = keyword("RECeiver", "SANalyzer")
        add("mode", "INSTrument[:SELect]", modes, "REC", changed=self._traces.clear)
        add("continuous#", "INITiate#:CONTinuous", boolean, True, suffixes=2)
        add("format", "FORMat[:DATA]", _format, "ASC")
        add("unit", "CALCulate:UNIT:POWer", keyword("DBUV", "DBM"), "DBUV")
        add("transducer", "[SENSe:]CORRection:TRANsducer[:STATe]", boolean, False)
        add("transducer_set", "[SENSe:]CORRection:TSET[:STATe]", boolean, False)
        reference = "DISPlay[:WINDow]:TRACe#:Y[:SCALe]:RLEVel"
        add("reference", reference, number(-23, 157), 97.0)
        add("offset_db", f"{reference}:OFFSet", number(-200, 200, "DB"), 0.0)
        add("trace_mode", "DISPlay[:WINDow]:TRACe#:MODE", keyword("WRITe"), "WRIT")
        add("protected", "INPut:ATTenuation:PROTection[:STATe]", boolean, True)
        add("auto_attenuation", "INPut:ATTenuation:AUTO", boolean, True)
        add("attenuation_db", "INPut:ATTenuation", self._allowed_attenuation, 10.0)
        add("preamp", "INPut:GAIN:STATe", boolean, False)
        add("centre_hz", "[SENSe:]FREQuency:CENTer", _frequency, 100e6, changed=tie)
        add("span_hz", "[SENSe:]FREQuency:SPAN", number(0, 26.5e9, "HZ"), 26.5e9)
        add("rbw_hz", "[SENSe:]BANDwidth[:RESolution]", _bandwidth, 120e3, changed=tie)
        add("tied", "[SENSe:]BANDwidth[:RESolution]:AUTO", boolean, True, changed=tie)
        add("filter", "[SENSe:]BANDwidth[:RESolution]:TYPE", self._filter, "PULS")
        add("detectors", "[SENSe:]DETector:RECeiver[:FUNCtion]", _detectors, "POS", changed=tie)
        add("trace_detector", "[SENSe:]DETector#[:FUNCtion]", _trace_detector, "POS")
        if not self._is_esu:
            add("coupled", "DISPlay:BARGraph:TCOupling[:STATe]", boolean, True)
        add("time_s", "[SENSe:]SWEep:TIME", _time, 0.1)
        add("points", "[SENSe:]SWEep:POINts", self._trace_points, 625.0 if self._is_esu else 691.0)

    def _add_scan_table(self) -> None:
        add = self.setting
        add("scan_mode", "[SENSe:]FREQuency:MODE", self._scan_mode, "CW")
        add("spacing", "[SENSe:]SWEep:SPACing", keyword("LINear"), "LIN")
        add("start_hz", "[SENSe:]FREQuency:STARt", _frequency, 150e3)
        add("stop_hz", "[SENSe:]FREQuency:STOP", _frequency, 1e9)
        add("ranges", "[SENSe:]SCAN:RANGes[:COUNt]", number(1, 10, step=1), 1.0)
        scan = "[SENSe:]SCAN#"
        add("start_hz#", f"{scan}:STARt", _frequency, 150e3, 10)
        add("stop_hz#", f"{scan}:STOP", _frequency, 30e6, 10)
        add("step_hz#", f"{scan}:STEP", number(1, 1e9, "HZ", step=1), 4e3, 10)
        add("rbw_hz#", f"{scan}:BANDwidth:RESolution", _bandwidth, 9e3, 10)
        add("time_s#", f"{scan}:TIME", _time, 1e-3, 10)
        add("auto_attenuation#", f"{scan}:INPut:ATTenuation:AUTO", boolean, False, 10)
        add("attenuation_db#", f"{scan}:INPut:ATTenuation", self._allowed_attenuation, 10.0, 10)
        add("preamp#", f"{scan}:INPut:GAIN:STATe", boolean, False, 10)

    def reset(self) -> None:
        super().reset()
        self._traces.clear()
        self._abort()

    def _abort(self) -> None:
        self._running = None

    def _trace_points(self, text: str) -> float:
        points = number(101, 32_001, step=1)(text)
        return min(_ESU_POINTS, key=lambda n: abs(n - points)) if self._is_esu else points

    def _scan_mode(self, text: str) -> str:
        mode = keyword("SCAN", "CW", "TDOMain")(text)
        if mode == "TDOM" and "K53" not in self._options:
            raise ScpiError(-141)
        return mode

    def _filter(self, text: str) -> str:
        return keyword("PULSe")("PULS" if text == "CISPR" else text)

    def _allowed_attenuation(self, text: str) -> float:
        attenuation_db = _attenuation(text)
        if self.values["protected"] and attenuation_db < 10:
            raise ScpiError(-222)
        return attenuation_db

    def _tie_bandwidth(self) -> None:
        values = self.values
        if values["tied"] and _TYING_DETECTORS.intersection(values["detectors"].split(",")):
            values["rbw_hz"] = _cispr_bandwidth_hz(values["centre_hz"])

    def _read_event(self, _suffix: int, _parameter: str) -> str:
        event, self._event = self._event, 0
        return str(event)

    def _trace(self, _suffix: int, parameter: str) -> str | bytes:
        if self._running and self._running[0] <= self._now_s() + 1e-9:
            self._finish(self._running[0])
        levels = self._traces.get(_trace_name(parameter))
        if levels is None:
            raise ScpiError(-230)
        shift_db = self.values["offset_db"] - DBUV_AT_0_DBM * (self.values["unit"] == "DBM")
        if self.values["format"] == "ASC":
            return ",".join(shown(round(level + shift_db, 3)) for level in levels.tolist())
        return block((levels + shift_db).astype("<f4").tobytes())

    def _now_s(self) -> float:
        return asyncio.get_running_loop().time() + self._owed_s

    def _initiate(self, suffix: int, _parameter: str) -> None:
        if suffix not in (1, 2):
            raise ScpiError(-114)
        if self._running and self._running[0] > self._now_s():
            raise ScpiError(-221)
        self._traces.clear()
        self._condition = 0
        if self.values["mode"] == "SAN":
            if self.values["span_hz"]:
                raise ScpiError(-221)
            takes_s, finish = self._tune(), self._zero_span
        elif suffix == 1:
            takes_s, finish = self._tune(), self._single
        else:
            ranges = scan_ranges(self.values)
            self._tuned_hz = 0.0
            takes_s = self._scan_s(ranges) + self.site.timing.sweep_overhead_s
            finish = partial(self._scan, ranges)
        self._running = (self._now_s() + takes_s, finish)

    async def _wait_for_end(self) -> None:
        if running := self._running:
            end_s = running[0]
            if end_s > self._now_s():
                end_s = await self.wait(end_s - self._now_s())
            if self._running is running:
                self._finish(end_s)

    def _finish(self, end_s: float) -> None:
        running, self._running = self._running, None
        if running:
            running[1](end_s)

    def _complete(self, _suffix: int, _parameter: str) -> str:
        if self._running:
            self.take(max(0.0, self._running[0] - self._now_s()))
        return "1"

    def _tune(self) -> float:
        """Return how long tuning and measuring take."""
        moves = self._tuned_hz != self.values["centre_hz"]
        self._tuned_hz = self.values["centre_hz"]
        return float(self.values["time_s"] + self.site.timing.tune_s * moves)

    def _single(self, end_s: float) -> None:
        start_s = np.array([end_s - self.values["time_s"]])
        tuned_hz = np.array([self._tuned_hz])
        self._traces["SING"] = np.concatenate(
            [
                self._receive(tuned_hz, start_s, self.values["time_s"], detector)
                for detector in self.values["detectors"].split(",")
            ]
        )

    def _zero_span(self, end_s: float) -> None:
        points = int(self.values["points"])
        step_s = self.values["time_s"] / points
        start_s = end_s - self.values["time_s"] + step_s * np.arange(points)
        self._traces["TRACE1"] = self._receive(
            np.full(points, self._tuned_hz), start_s, step_s, self.values["trace_detector"]
        )

    def _scan_s(self, ranges: dict[str, Floats]) -> float:
        return max(measuring_s(self.values, ranges), self.site.timing.least_sweep_s)

    def _scan(self, ranges: dict[str, Floats], end_s: float) -> None:
        scan_s, detector = self._scan_s(ranges), self.values["trace_detector"]
        stretch = scan_s / measuring_s(self.values, ranges)
        # Half of the overhead goes on setting up, and half on handing over the trace.
        from_s = end_s - self.site.timing.sweep_overhead_s / 2 - scan_s
        levels = []
        for n, frequency_hz in ranges.items():
            dwell_s, points = self.values[f"time_s{n}"], len(frequency_hz)
            together, dwells, pace_s = dwells_of(self.values, n, points)
            turns = np.minimum(np.arange(points) // together, dwells - 1)
            start_s = from_s + pace_s * stretch * turns
            apart = together > 1 and dwell_s >= _LONG_DWELL_S
            cuts = [0, *(range(together, together * dwells, together) if apart else ()), points]
            levels += [
                self._receive(frequency_hz[low:high], start_s[low:high], dwell_s, detector, n)
                for low, high in pairwise(cuts)
            ]
            from_s += pace_s * stretch * dwells
        self._traces["TRACE1"] = np.concatenate(levels)

    def _receive(
        self, frequency_hz: Floats, start_s: Floats, dwell_s: float, detector: str, n: str = ""
    ) -> Floats:
        """`n` names the scan range whose input settings apply."""
        values = self.values
        if detector == "QPE" and values[f"rbw_hz{n}"] > 120e3:
            raise ScpiError(-221)
        if detector == "SAMP":
            # An instant is as long as the filter's memory.
            detector, dwell_s = "POS", 1 / values[f"rbw_hz{n}"]
        levels_dbuv, overload = self.site.receive(
            frequency_hz,
            start_s,
            dwell_s,
            values[f"rbw_hz{n}"],
            _DETECTORS[detector],
            values[f"attenuation_db{n}"],
            values[f"preamp{n}"],
        )
        # An overload may be over by the end of the measurement; the event register keeps it.
        self._condition = _RF_OVERLOAD * overload
        self._event |= self._condition
        return levels_dbuv
