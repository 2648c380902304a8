"""Four signal generators. Each drives the simulated site's carrier."""

import math
from typing import ClassVar

from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import Parser, ScpiError, boolean, keyword, number
from hal.sim.site import SimulatedSite

_SETTLING_S = 0.005


class _GeneratorEmulator(ScpiEmulator):
    identity: ClassVar[str]
    top_hz: ClassVar[float]
    levels_dbm: ClassVar[tuple[float, float]]
    preset_dbm: ClassVar[float]
    level_header: ClassVar[str] = "[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]"
    modulation_header: ClassVar[str]
    has_offsets: ClassVar[bool] = True
    # Takes the nearest value that it can, and has no error queue to say so.
    clamps: ClassVar[bool] = False

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, self.identity)
        add, drive = self.setting, self._drive
        frequency, level = self._ranged(9e3, self.top_hz, "HZ"), self._ranged(*self.levels_dbm, "")
        add("frequency_hz", "[SOURce:]FREQuency[:CW]", frequency, 1e9, changed=drive)
        add("level_dbm", self.level_header, level, self.preset_dbm, changed=drive)
        add("on", "OUTPut[:STATe]", boolean, False, changed=drive)
        add("modulated", self.modulation_header, boolean, True)
        add("unit", "UNIT:POWer", keyword("DBM"), "DBM")
        if self.has_offsets:
            add("offset_db", "[SOURce:]POWer:OFFSet", number(-100, 100, "DB"), 0.0, changed=drive)
            shift = number(-1e10, 1e10, "HZ")
            add("offset_hz", "[SOURce:]FREQuency:OFFSet", shift, 0.0, changed=drive)
        if self.clamps:
            self.command("SYSTem:ERRor[:NEXT]?", lambda *_: None)
        self.command("*OPC?", self._settle)

    def reset(self) -> None:
        super().reset()
        self._drive()

    def _ranged(self, low: float, high: float, unit: str) -> Parser:
        def parse(text: str) -> float:
            value = number(-math.inf, math.inf, unit)(text)
            if not (self.clamps or low <= value <= high):
                raise ScpiError(-222)
            return round(min(max(value, low), high), 2)

        return parse

    def _settle(self, _suffix: int, _parameter: str) -> str:
        self.take(_SETTLING_S)
        return "1"

    def _drive(self) -> None:
        # An offset stands for a stage after the output, so the output itself is less by as much.
        carrier, values = self.site.generator, self.values
        carrier.frequency_hz = values["frequency_hz"] - values.get("offset_hz", 0.0)
        carrier.level_dbm = values["level_dbm"] - values.get("offset_db", 0.0)
        carrier.on = values["on"]


class SmbEmulator(_GeneratorEmulator):
    name = "rs-smb"
    identity = "Rohde&Schwarz,SMB100A,1406.6000k03/{},3.20"
    top_hz = 20e9
    levels_dbm = (-145.0, 30.0)
    preset_dbm = -30.0
    modulation_header = "[SOURce:]MODulation[:ALL][:STATe]"


class N51Emulator(_GeneratorEmulator):
    name = "keysight-n51"
    identity = "Agilent Technologies, N5181B, {}, B.01.86"
    top_hz = 6e9
    levels_dbm = (-144.0, 19.0)
    preset_dbm = -110.0
    modulation_header = "OUTPut:MODulation[:STATe]"


class SsgEmulator(_GeneratorEmulator):
    name = "siglent-ssg"
    identity = "Siglent Technologies,SSG3032X,{}, 03.01.16"
    top_hz = 3.2e9
    levels_dbm = (-110.0, 20.0)
    preset_dbm = -110.0
    modulation_header = "[SOURce:]MODulation"
    clamps = True


class DsgEmulator(_GeneratorEmulator):
    name = "rigol-dsg"
    identity = "RIGOL TECHNOLOGIES,DSG830,{},00.01.01"
    top_hz = 3e9
    levels_dbm = (-110.0, 20.0)
    preset_dbm = -110.0
    level_header = "[SOURce:]LEVel"
    modulation_header = "[SOURce:]MODulation:STATe"
    has_offsets = False
    clamps = True

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        self.command(
            "[SOURce:]FREQuency?", lambda *_: f"{self.values['frequency_hz'] / 1e6:.8f}MHz"
        )
