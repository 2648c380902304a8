"""A Siglent SSA3032X Plus: 751 points, no error queue, and an *OPC? that does not wait."""

from collections.abc import Sequence
from typing import ClassVar

from hal.sim.emulators.scpi_values import ScpiError, keyword
from hal.sim.emulators.swept import CISPR_FILTERS_HZ, PLAIN_FILTERS_HZ, SweptEmulator, clamped
from hal.sim.site import SimulatedSite

_any_detector = keyword("POSitive", "SAMPle", "AVERage", "QUASi")
_any_filter = keyword("EMI", "GAUSS")


class SiglentEmulator(SweptEmulator):
    name = "siglent-ssa"
    top_hz = 3.2e9
    most_attenuation_db = 51.0
    most_mixer_dbm = -20.0
    detector_names: ClassVar = {"POS": "peak", "SAMP": "sample", "AVER": "mean", "QUAS": "qp"}

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "Siglent Technologies,SSA3032X Plus,{},3.2.2.5.0")
        self.add_filters("[SENSe:]BWIDth")
        self.add_reference("WINDow")
        add = self.setting
        add("mode", "INSTrument[:SELect]", keyword("SA"), "SA")
        add("format", "FORMat[:TRACe][:DATA]", keyword("ASCii", "REAL"), "REAL")
        add("trace_mode", "TRACe#:MODE", keyword("WRITe"), "WRIT")
        add("sweep_mode", "[SENSe:]SWEep:MODE", keyword("AUTO", "FFT", "SWEep"), "AUTO")
        add("filter", "[SENSe:]FILTer:TYPE", self._filter, "GAUSS")
        add("detector", "[SENSe:]DETector:TRACe#[:FUNCtion]", self._detector, "POS")
        add("average", "[SENSe:]AVERage:TYPE", keyword("LOGPower", "VOLTage"), "LOGP")
        add("qp_dwell_s", "[SENSe:]QPD:DWELl:TIME", clamped(0, 10, "S"), 0.05)
        self.command("SYSTem:OPTions?", lambda *_: "AMK,EMI" if self.emi else "AMK")
        self.command("SYSTem:ERRor[:NEXT]?", self._unknown)
        self.command("TRACe[:DATA]?", self._trace, takes_parameter=True)

    def filters_hz(self) -> Sequence[float]:
        return CISPR_FILTERS_HZ if self.values["filter"] == "EMI" else PLAIN_FILTERS_HZ

    def averages_voltage(self) -> bool:
        return bool(self.values["average"] == "VOLT")

    def _unknown(self, _suffix: int, _parameter: str) -> None:
        raise ScpiError(-113)

    def _filter(self, text: str) -> str:
        return _any_filter(text) if self.emi else "GAUSS"

    def _detector(self, text: str) -> str:
        name = _any_detector(text)
        ignored = name == "QUAS" and self.values["filter"] != "EMI"
        return str(self.values["detector"]) if ignored else name

    def _trace(self, _suffix: int, parameter: str) -> bytes:
        keyword("1")(parameter)
        levels = self.trace()
        if self.values["format"] == "REAL":
            return levels.astype("<f8").tobytes()
        return b"%.3f," * len(levels) % tuple(levels.tolist())
