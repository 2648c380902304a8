"""A Rohde & Schwarz ESR26: single readings, stepped scans and zero span."""

import numpy as np

from hal.devices import Detector, Floats
from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import ScpiError, block, boolean, keyword, number, shown
from hal.sim.site import SimulatedSite

_MOST_POINTS = 4_000_000
_RF_OVERLOAD = 1
_DBUV_AT_0_DBM = 106.99
# In the order in which single readings are given, whatever order they were asked in.
_DETECTORS: dict[str, Detector] = {"POS": "peak", "QPE": "qp", "AVER": "av", "CAV": "av"}
_TYING_DETECTORS = {"QPE", "CAV"}
_BANDWIDTHS_HZ = (200.0, 1e3, 9e3, 10e3, 100e3, 120e3, 1e6)

_frequency = number(9e3, 26.5e9, "HZ", step=1)
_attenuation = number(0, 70, "DB", step=10)
_detector = keyword("POSitive", "QPEak", "AVERage", "CAVerage")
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

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "Rohde&Schwarz,ESR-26,1316.3003K26/{},3.48")
        self._traces: dict[str, Floats] = {}
        self._tuned_hz = 0.0
        self._condition = self._event = 0
        self._add_settings()
        self._add_scan_table()
        self.command("INITiate#[:IMMediate]", self._initiate)
        self.command("ABORt", lambda *_: None)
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
        add("trace_detector", "[SENSe:]DETector#[:FUNCtion]", _detector, "POS")
        add("time_s", "[SENSe:]SWEep:TIME", _time, 0.1)
        add("points", "[SENSe:]SWEep:POINts", number(101, 32_001, step=1), 691.0)

    def _add_scan_table(self) -> None:
        add = self.setting
        add("scan_mode", "[SENSe:]FREQuency:MODE", keyword("SCAN", "CW"), "CW")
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
        levels = self._traces.get(_trace_name(parameter))
        if levels is None:
            raise ScpiError(-230)
        shift_db = self.values["offset_db"] - _DBUV_AT_0_DBM * (self.values["unit"] == "DBM")
        if self.values["format"] == "ASC":
            return ",".join(shown(round(level + shift_db, 3)) for level in levels.tolist())
        return block((levels + shift_db).astype("<f4").tobytes())

    async def _initiate(self, suffix: int, _parameter: str) -> None:
        self._traces.clear()
        self._condition = 0
        if suffix not in (1, 2):
            raise ScpiError(-114)
        if self.values["mode"] == "SAN":
            await self._zero_span()
        elif suffix == 1:
            await self._single()
        else:
            await self._scan()

    async def _dwell(self) -> float:
        """Tune, measure for the set time, and return when that began."""
        if self._tuned_hz != self.values["centre_hz"]:
            self._tuned_hz = self.values["centre_hz"]
            self.take(self.site.timing.tune_s)
        time_s: float = self.values["time_s"]
        return await self.wait(time_s) - time_s

    async def _single(self) -> None:
        start_s = np.array([await self._dwell()])
        tuned_hz = np.array([self._tuned_hz])
        self._traces["SING"] = np.concatenate(
            [
                self._receive(tuned_hz, start_s, self.values["time_s"], detector)
                for detector in self.values["detectors"].split(",")
            ]
        )

    async def _zero_span(self) -> None:
        if self.values["span_hz"]:
            raise ScpiError(-221)
        points = int(self.values["points"])
        step_s = self.values["time_s"] / points
        start_s = await self._dwell() + step_s * np.arange(points)
        self._traces["TRACE1"] = self._receive(
            np.full(points, self._tuned_hz), start_s, step_s, self.values["trace_detector"]
        )

    async def _scan(self) -> None:
        values, timing = self.values, self.site.timing
        ranges = self._scan_ranges()
        measuring_s = sum(len(hz) * values[f"time_s{n}"] for n, hz in ranges.items())
        scan_s = max(measuring_s, timing.least_sweep_s)
        self._tuned_hz = 0.0
        # Half of the overhead goes on setting up, and half on handing over the trace.
        end_s = await self.wait(scan_s + timing.sweep_overhead_s) - timing.sweep_overhead_s / 2
        from_s = end_s - scan_s
        levels = []
        for n, frequency_hz in ranges.items():
            dwell_s = values[f"time_s{n}"]
            pace_s = dwell_s * scan_s / measuring_s
            start_s = from_s + pace_s * np.arange(len(frequency_hz))
            levels.append(
                self._receive(frequency_hz, start_s, dwell_s, values["trace_detector"], n)
            )
            from_s += pace_s * len(frequency_hz)
        self._traces["TRACE1"] = np.concatenate(levels)

    def _scan_ranges(self) -> dict[str, Floats]:
        """Each range ends on its last whole step, which can be short of its stop frequency."""
        values = self.values
        ranges: dict[str, Floats] = {}
        reached_hz, total = 0.0, 0
        for n in map(str, range(1, int(values["ranges"]) + 1)):
            start_hz = max(values[f"start_hz{n}"], values["start_hz"])
            stop_hz = min(values[f"stop_hz{n}"], values["stop_hz"])
            points = int((stop_hz - start_hz) // values[f"step_hz{n}"]) + 1
            total += points
            if not reached_hz <= start_hz < stop_hz or total > _MOST_POINTS:
                raise ScpiError(-221)
            ranges[n] = start_hz + values[f"step_hz{n}"] * np.arange(points)
            reached_hz = stop_hz
        return ranges

    def _receive(
        self, frequency_hz: Floats, start_s: Floats, dwell_s: float, detector: str, n: str = ""
    ) -> Floats:
        """`n` names the scan range whose input settings apply."""
        values = self.values
        if detector == "QPE" and values[f"rbw_hz{n}"] > 120e3:
            raise ScpiError(-221)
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
