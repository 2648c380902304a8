"""A Keysight N9010B in spectrum analyser mode."""

from collections.abc import Sequence
from typing import ClassVar

from hal.sim.emulators.scpi_values import ScpiError, block, keyword, number
from hal.sim.emulators.swept import CISPR_FILTERS_HZ, PLAIN_FILTERS_HZ, SweptEmulator
from hal.sim.site import SimulatedSite

_INPUT_OVERLOAD = 16
_any_detector = keyword("POSitive", "SAMPle", "AVERage", "QPEak", "EAVerage")


class KeysightEmulator(SweptEmulator):
    name = "keysight-x"
    top_hz = 26.5e9
    most_attenuation_db = 60.0
    detector_names: ClassVar = {
        "POS": "peak",
        "SAMP": "sample",
        "AVER": "mean",
        "QPE": "qp",
        "EAV": "av",
    }

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "Keysight Technologies,N9010B,{},A.18.12")
        self._latched = False
        self.add_filters("[SENSe:]BANDwidth")
        self.add_reference("WINDow")
        add = self.setting
        add("mode", "INSTrument[:SELect]", keyword("SA"), "SA")
        add("trigger", "TRIGger[:SEQuence]:SOURce", keyword("IMMediate"), "IMM")
        add("format", "FORMat[:TRACe][:DATA]", keyword("ASCii", "REAL,32"), "ASC")
        add("order", "FORMat:BORDer", keyword("NORMal", "SWAPped"), "NORM")
        add("gain_db", "[SENSe:]CORRection:SA[:RF]:GAIN", number(0, 0, "DB"), 0.0)
        add("trace_mode", "TRACe#:TYPE", keyword("WRITe"), "WRIT")
        add("sweep_type", "[SENSe:]SWEep:TYPE", keyword("SWEep", "FFT"), "FFT")
        add("points", "[SENSe:]SWEep:POINts", number(1, 20_001, step=1), 1001.0)
        add("standard", "[SENSe:]EMC:STANdard[:SELect]", self._standard, "NONE")
        add("filter", "[SENSe:]BANDwidth:TYPE", self._filter, "DB3")
        add("preamp_band", "[SENSe:]POWer[:RF]:GAIN:BAND", keyword("LOW", "FULL"), "LOW")
        add("detector", "[SENSe:]DETector:TRACe#", self._detector, "POS")
        add("average", "[SENSe:]AVERage:TYPE", keyword("LOG", "SCALar"), "LOG")
        self.command("CONFigure:SANalyzer", lambda *_: None)
        self.command("*OPT?", lambda *_: '"526,P26,EMC"' if self.emi else '"526,P26"')
        self.command("*OPC?", self._complete)
        self.command("TRACe[:DATA]?", self._trace, takes_parameter=True)
        self.command("STATus:QUEStionable:INTegrity[:EVENt]?", self._read_event)
        self.command(
            "STATus:QUEStionable:INTegrity:CONDition?",
            lambda *_: str(_INPUT_OVERLOAD * self.overloaded),
        )

    def filters_hz(self) -> Sequence[float]:
        if self.values["standard"] == "CISP":
            return CISPR_FILTERS_HZ
        return (*PLAIN_FILTERS_HZ, 200.0, 9.1e3, 120e3)

    def averages_voltage(self) -> bool:
        return bool(self.values["average"] == "SCAL")

    def _standard(self, text: str) -> str:
        if not self.emi:
            raise ScpiError(-113)
        return keyword("NONE", "CISPr")(text)

    def _filter(self, text: str) -> str:
        if self.values["standard"] == "CISP":
            raise ScpiError(-221)
        return keyword("DB3", "DB6")(text)

    def _detector(self, text: str) -> str:
        name = _any_detector(text)
        if name in ("QPE", "EAV") and not self.emi:
            raise ScpiError(-141)
        return name

    def _complete(self, _suffix: int, _parameter: str) -> str:
        self.take(self.remaining_s())
        return "1"

    def _read_event(self, _suffix: int, _parameter: str) -> str:
        """Only the onset of an overload is an event."""
        onset, self._latched = self.overloaded and not self._latched, self.overloaded
        return str(_INPUT_OVERLOAD * onset)

    def _trace(self, _suffix: int, parameter: str) -> str | bytes:
        keyword("TRACE1")(parameter)
        levels = self.trace()
        if self.values["format"] == "ASC":
            return ",".join(f"{level:+.5E}" for level in levels.tolist())
        return block(levels.astype(">f4" if self.values["order"] == "NORM" else "<f4").tobytes())
