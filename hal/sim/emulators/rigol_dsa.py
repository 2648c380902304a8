"""A Rigol DSA832: values snap silently, *OPC? does not wait, and a text trace has a header."""

from collections.abc import Sequence
from typing import ClassVar

from hal.sim.emulators.scpi_values import boolean, keyword
from hal.sim.emulators.swept import CISPR_FILTERS_HZ, PLAIN_FILTERS_HZ, SweptEmulator, clamped
from hal.sim.site import SimulatedSite

_SWEEPING = 8
_any_detector = keyword("POSitive", "SAMPle", "VAVerage", "QPEak")


class RigolEmulator(SweptEmulator):
    name = "rigol-dsa"
    top_hz = 3.2e9
    most_attenuation_db = 30.0
    detector_names: ClassVar = {"POS": "peak", "SAMP": "sample", "VAV": "mean", "QPEAK": "qp"}

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "Rigol Technologies,DSA832,{},00.01.04.00.00")
        self.add_filters("[SENSe:]BANDwidth", ":RESolution")
        self.add_reference("WINdow")
        add = self.setting
        add("format", "FORMat[:TRACe][:DATA]", keyword("ASCii"), "ASC")
        add("trace_mode", "TRACe#:MODE", keyword("WRITe"), "WRIT")
        add("points", "[SENSe:]SWEep:POINts", clamped(101, 3001, step=1), 601.0)
        add("emi_filter", "[SENSe:]BANDwidth:EMIFilter:STATe", self._emi_filter, False)
        add("detector", "[SENSe:]DETector[:FUNCtion]", self._detector, "POS")
        self.command("STATus:OPERation:CONDition?", self._condition)
        self.command("TRACe[:DATA]?", self._trace, takes_parameter=True)

    def filters_hz(self) -> Sequence[float]:
        return CISPR_FILTERS_HZ[:3] if self.values["emi_filter"] else PLAIN_FILTERS_HZ

    def _emi_filter(self, text: str) -> bool:
        return self.emi and (boolean(text) or self.values["detector"] == "QPEAK")

    def _detector(self, text: str) -> str:
        name = _any_detector(text)
        if name != "QPE":
            return name
        self.values["emi_filter"] = self.emi
        return "QPEAK" if self.emi else str(self.values["detector"])

    def _condition(self, _suffix: int, _parameter: str) -> str:
        return str(_SWEEPING * (self.values["continuous"] or self.remaining_s() > 0))

    def _trace(self, _suffix: int, parameter: str) -> bytes:
        keyword("TRACE1")(parameter)
        levels = self.trace()
        text = (b" %.6e," * len(levels) % tuple(levels.tolist()))[:-1]
        return b"#9%09d" % len(text) + text
