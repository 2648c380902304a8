"""The base of swept analysers: no preselector, silent clamping, and a trace that fills in time."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hal.devices import DBUV_AT_0_DBM, Detector, Floats
from hal.sim import detectors
from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import ScpiError, boolean, keyword, number
from hal.sim.site import SimulatedSite

PLAIN_FILTERS_HZ = tuple(digit * 10.0**power for power in range(2, 7) for digit in (1, 3))
CISPR_FILTERS_HZ = (200.0, 9e3, 120e3, 1e6)

_BLANK_DBM = -200.0
_POWER_ON, _COMMAND_ERROR, _EXECUTION_ERROR = 128, 32, 16
# Somebody's transducer table, which outlives a reset.
_CORRECTION_DB = -7.0
_LEAST_SPAN_HZ = 100.0
_PREAMP_GAIN_DB = 20.0
_JITTER_DB = 0.002
_BRIEFEST_PULSE_S = 1e-6
# How far an average of decibels is under the average voltage, for noise; for pulses it is worse.
_LOG_AVERAGE_DB = 1.45


def clamped(low: float, high: float, unit: str = "", step: float = 0.0) -> Callable[[str], float]:
    parse = number(-1e30, 1e30, unit, step)
    return lambda text: min(max(parse(text), low), high)


def _nearest(offered_hz: Sequence[float], asked_hz: float) -> float:
    return min(offered_hz, key=lambda hz: abs(math.log(hz / asked_hz)))


class _Run(NamedTuple):
    began_s: float
    ends_s: float
    values: dict[str, Any]


class SweptEmulator(ScpiEmulator):
    """`emi` says whether the option is fitted. A sweep takes `slowness` times its set time."""

    top_hz: ClassVar[float]
    most_attenuation_db: ClassVar[float]
    most_mixer_dbm: ClassVar[float] = -10.0
    # By keyword. "mean" is a plain average over each point.
    detector_names: ClassVar[dict[str, str]]

    def __init__(self, site: SimulatedSite, clock_speed: float, identity: str) -> None:
        super().__init__(site, clock_speed, identity)
        site.front_end = replace(site.front_end, preselector_share=1e9)
        self.emi = True
        self.slowness = 1.0
        self.overloaded = False
        self._events = _POWER_ON
        self._run: _Run | None = None
        self._shown_dbm = np.empty(0)
        self._reached = 0
        self._random = np.random.default_rng(0)
        self._add_common()

    def _add_common(self) -> None:
        add, hertz = self.setting, clamped(0, self.top_hz, "HZ", step=1)
        add("continuous", "INITiate:CONTinuous", boolean, True)
        add("unit", "UNIT:POWer", keyword("DBM", "DBUV"), "DBM")
        add("corrected", "[SENSe:]CORRection:CSET:ALL[:STATe]", boolean, True)
        attenuator = "[SENSe:]POWer[:RF]:ATTenuation"
        add("auto_attenuation", f"{attenuator}:AUTO", boolean, True)
        add("attenuation_db", attenuator, clamped(0, self.most_attenuation_db, "DB", 1), 10.0)
        add("preamp", "[SENSe:]POWer[:RF]:GAIN[:STATe]", boolean, False)
        edges, middle, tuning = self._edges_set, self._middle_set, "[SENSe:]FREQuency"
        add("start_hz", f"{tuning}:STARt", hertz, 0.0, changed=lambda: edges("start_hz"))
        add("stop_hz", f"{tuning}:STOP", hertz, self.top_hz, changed=lambda: edges("stop_hz"))
        add("centre_hz", f"{tuning}:CENTer", hertz, self.top_hz / 2, changed=middle)
        add("span_hz", f"{tuning}:SPAN", hertz, self.top_hz, changed=middle)
        add("time_s", "[SENSe:]SWEep:TIME", clamped(1e-3, 1500, "S"), 0.05)
        self.command("INITiate[:IMMediate]", self._initiate)
        self.command("*ESR?", self._read_events)
        self.command("*CLS", self._clear)

    def add_filters(self, header: str, node: str = "[:RESolution]") -> None:
        asked = clamped(1, 1e7, "HZ")

        def resolution(text: str) -> float:
            return _nearest(self.filters_hz(), asked(text))

        self.setting("rbw_hz", header + node, resolution, 1e6)
        self.setting(
            "vbw_hz", f"{header}:VIDeo", lambda text: _nearest(PLAIN_FILTERS_HZ, asked(text)), 1e6
        )

    def add_reference(self, window: str) -> None:
        header = f"DISPlay:{window}:TRACe:Y[:SCALe]:RLEVel"
        self.setting("reference_dbm", header, self._reference, 0.0)
        self.setting("offset_db", f"{header}:OFFSet", clamped(-300, 300, "DB"), 0.0)

    def filters_hz(self) -> Sequence[float]:
        return PLAIN_FILTERS_HZ

    def averages_voltage(self) -> bool:
        return True

    def reset(self) -> None:
        super().reset()
        self._run = None
        self._shown_dbm = np.empty(0)

    def reboot(self) -> None:
        self.reset()
        self._errors.clear()
        self._events = _POWER_ON

    def remaining_s(self) -> float:
        now_s = asyncio.get_running_loop().time()
        return max(self._run.ends_s - now_s, 0.0) if self._run else 0.0

    def trace(self) -> Floats:
        """The screen as it is now: what the sweep has not reached is still the last one's."""
        self.take(self.site.timing.sweep_overhead_s / 2)
        self._advance()
        return self._shown_dbm + (DBUV_AT_0_DBM if self.values["unit"] == "DBUV" else 0.0)

    def _advance(self) -> None:
        points, run = int(self.values.get("points", 751)), self._run
        if len(self._shown_dbm) != points:
            self._shown_dbm = np.full(points, _BLANK_DBM)
        if run is None or run.values.get("points", 751) != points:
            return
        done = 1 - self.remaining_s() / (run.ends_s - run.began_s)
        if (reached := int(points * done)) > self._reached:
            levels_dbm = self._measure(run, points)
            self._shown_dbm[self._reached : reached] = levels_dbm[self._reached : reached]
            self._reached = reached

    def _queue(self, error: ScpiError) -> None:
        super()._queue(error)
        self._events |= _COMMAND_ERROR if str(error).startswith("-1") else _EXECUTION_ERROR

    def _read_events(self, _suffix: int, _parameter: str) -> str:
        events, self._events = self._events, 0
        return str(events)

    def _clear(self, _suffix: int, _parameter: str) -> None:
        self._errors.clear()
        self._events = 0

    def _reference(self, text: str) -> float:
        loss_db = self.values["attenuation_db"] - _PREAMP_GAIN_DB * self.values["preamp"]
        return clamped(-100, min(self.most_mixer_dbm + loss_db, 20))(text)

    def _edges_set(self, moved: str) -> None:
        values = self.values
        if moved == "start_hz":
            values["stop_hz"] = max(values["stop_hz"], values["start_hz"] + _LEAST_SPAN_HZ)
        else:
            values["start_hz"] = min(values["start_hz"], values["stop_hz"] - _LEAST_SPAN_HZ)
        values["span_hz"] = values["stop_hz"] - values["start_hz"]
        values["centre_hz"] = values["start_hz"] + values["span_hz"] / 2

    def _middle_set(self) -> None:
        values, centre_hz = self.values, self.values["centre_hz"]
        half_hz = min(values["span_hz"] / 2, centre_hz, self.top_hz - centre_hz)
        values.update(
            start_hz=centre_hz - half_hz, stop_hz=centre_hz + half_hz, span_hz=2 * half_hz
        )

    async def _initiate(self, _suffix: int, _parameter: str) -> None:
        began_s = await self.wait(0.0) + self.site.timing.sweep_overhead_s / 2
        if not self.values["continuous"]:
            self._advance()
            ends_s = began_s + self.values["time_s"] * self.slowness
            self._run, self._reached = _Run(began_s, ends_s, dict(self.values)), 0

    def _measure(self, run: _Run, points: int) -> Floats:
        values = run.values
        step_s = (run.ends_s - run.began_s) / points
        since_s = np.linspace(0.0, step_s * (points - 1), points)
        tuned_hz = np.linspace(max(values["start_hz"], 1.0), max(values["stop_hz"], 1.0), points)
        kind, rbw_hz = self.detector_names[values["detector"]], values["rbw_hz"]
        dwell_s, gain_db = self._weighting(kind, tuned_hz, rbw_hz, run.began_s, since_s)
        # A narrow video filter turns a peak into an average.
        smoothed = kind not in ("peak", "sample") or values["vbw_hz"] < rbw_hz
        detector: Detector = "qp" if kind == "qp" else "av" if smoothed else "peak"
        levels_dbuv, self.overloaded = self.site.receive(
            tuned_hz,
            run.began_s + since_s,
            dwell_s,
            rbw_hz,
            detector,
            values["attenuation_db"],
            values["preamp"],
        )
        # What a Gaussian filter loses by being swept.
        haste = 2 * math.log(2) / math.pi * values["span_hz"] / (values["time_s"] * rbw_hz**2 / 2)
        levels_dbm = levels_dbuv + gain_db - (DBUV_AT_0_DBM + 5 * math.log10(1 + haste**2))
        levels_dbm += self._random.normal(0.0, _JITTER_DB, points)
        shift_db = values["offset_db"] + _CORRECTION_DB * values["corrected"]
        shown_dbm: Floats = np.minimum(levels_dbm, values["reference_dbm"]) + shift_db
        return shown_dbm

    def _weighting(
        self, kind: str, tuned_hz: Floats, rbw_hz: float, began_s: float, since_s: Floats
    ) -> tuple[float, Floats | float]:
        """The site gives settled readings: the dwell that gets one, and the detector's share."""
        step_s = since_s.item(1)
        if kind == "peak":
            return step_s, 0.0
        if kind == "sample":
            # An instant is as long as the filter's memory.
            return 1 / rbw_hz, 0.0
        port = self.site.ports[self.site.port_name]
        near = port.within_reach(tuned_hz.item(0), tuned_hz.item(-1), rbw_hz)
        pulse = max((e.pulse for e in near if e.pulse), key=lambda p: p.period_s, default=None)
        dwell_s = max(step_s, pulse.period_s if pulse else 0.0)
        band = detectors.band_at(tuned_hz.item(0))
        if kind != "mean":
            elapsed = (since_s + step_s) / band.meter_s
            return dwell_s, 20 * np.log10(1 - (1 + elapsed) * np.exp(-elapsed))
        loss_db = 0.0 if self.averages_voltage() else _LOG_AVERAGE_DB
        if pulse is None:
            return dwell_s, -loss_db
        width_s = max(pulse.width_s, _BRIEFEST_PULSE_S)
        edges_s = began_s - pulse.phase_s + np.append(since_s, since_s[-1] + step_s)
        whole, into_s = np.divmod(edges_s, pulse.period_s)
        duty = np.diff(whole * width_s + np.minimum(into_s, width_s)) / step_s
        settled = detectors.pulse_response(width_s, pulse.period_s, rbw_hz, "av", band)
        return dwell_s, 20 * np.log10(np.maximum(duty / settled, 1e-3)) - loss_db
