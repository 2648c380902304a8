"""A tinySA Ultra, or the basic model on its low input: the shell and `scanraw`."""

import asyncio
import re
from collections.abc import Callable

import numpy as np

from hal.devices import DBUV_AT_0_DBM
from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_PROMPT = b"ch> "
_MOST_CHARACTERS = 47
_MOST_ARGUMENTS = 4
_MOST_POINTS = 5_000_000
_ULTRA_KHZ = (0.2, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 600.0, 850.0)
# Some of the basic model's many filters.
_BASIC_KHZ = (2.6, 3.1, 5.9, 9.5, 10.6, 32.2, 56.2, 112.1, 127.9, 335.5, 620.7)
_NORMAL_TOP_HZ = 800e6
_BASIC_TOP_HZ = 350e6
_NUMBER = re.compile(r"-?\d{1,12}(\.\d+)?", re.A)


class TinySaEmulator(Emulator):
    """`touched_at` ends the next scan after that many points, as a touch of the screen does."""

    name = "tinysa"

    def __init__(
        self, site: SimulatedSite, clock_speed: float = 1.0, *, ultra: bool = True
    ) -> None:
        super().__init__(site, clock_speed)
        self._is_ultra = ultra
        self._filters_khz = _ULTRA_KHZ if ultra else _BASIC_KHZ
        self.zero_db = 174 if ultra else 128
        self.touched_at: int | None = None
        self.reboot()

    def reboot(self) -> None:
        self._paused = self._ultra_on = self._lna = False
        self._rbw_khz = self._filters_khz[-1]
        self._attenuation_db = self.external_gain_db = 0.0

    def connected(self, send: Callable[[bytes], None]) -> None:
        send(b"\r\ntinySA Shell\r\n" + _PROMPT)

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = buffer.replace(b"\n", b"").split(b"\r")
        return lines, rest

    async def respond(self, line: str) -> bytes:
        line = line[:_MOST_CHARACTERS]
        echo = line.encode("latin-1", "replace") + b"\r\n"
        words = line.split()
        if words[:1] == ["scanraw"] and len(words) <= 1 + _MOST_ARGUMENTS:
            return echo + await self._scan(words[1:])
        await asyncio.sleep(self.site.timing.command_s)
        output = "".join(f"{text}\r\n" for text in self._obey(words))
        return echo + output.encode("latin-1", "replace") + _PROMPT

    def _obey(self, words: list[str]) -> list[str]:
        value = float(words[1]) if len(words) == 2 and _NUMBER.fullmatch(words[1]) else None
        ultra = self._is_ultra
        match words:
            case []:
                pass
            case _ if len(words) > 1 + _MOST_ARGUMENTS:
                return [f"too many arguments, max {_MOST_ARGUMENTS}"]
            case ["version"] if ultra:
                return [f"tinySA4_v1.4-199-{self.mark}", "HW Version:V0.4.5.1 "]
            case ["version"]:
                return [f"tinySA_v1.4-175-{self.mark}"]
            case ["mode", *rest]:
                if rest != ["low", "input"] and not (ultra and rest == ["input"]):
                    return ["usage: mode low input"]
                self.reboot()
            case ["pause" | "resume" as word]:
                self._paused = word == "pause"
            case ["status"]:
                return ["Paused" if self._paused else "Resumed"]
            case ["ultra", "on" | "off" as word] if ultra:
                self._ultra_on = word == "on"
            case ["lna", "on" | "off" as word] if ultra:
                self._lna = word == "on"
            case ["spur", word] if word in ("on", "off") or (ultra and word == "auto"):
                pass
            case ["ext_gain", _] if value is not None:
                self.external_gain_db = value
            case ["zero"]:
                return ["usage: zero {level}", f"{self.zero_db}dBm"]
            case ["attenuate", *_]:
                if value is None:
                    return ["usage: attenuate 0..31|auto", f"{self._attenuation_db:.2f}"]
                self._attenuation_db = min(max(int(value), 0), 31)
            case ["rbw", *_]:
                return self._set_bandwidth(value)
            case _:
                return [f"{words[0]}?"]
        return []

    def _set_bandwidth(self, asked_khz: float | None) -> list[str]:
        least_khz, most_khz = (0.2, 850) if self._is_ultra else (2, 600)
        if asked_khz is not None and 0.2 <= asked_khz <= most_khz:
            self._rbw_khz = min(khz for khz in self._filters_khz if khz >= asked_khz)
            return []
        khz = self._rbw_khz
        return [
            f"usage: rbw {least_khz}..{most_khz}|auto",
            f"{khz:.1f}kHz" if khz >= 1 else f"{khz * 1e3:.1f}Hz",
        ]

    async def _scan(self, arguments: list[str]) -> bytes:
        if len(arguments) != 3 or not all(map(str.isdecimal, arguments)):
            return b"usage: scanraw {start(Hz)} {stop(Hz)} [points]\r\n" + _PROMPT
        start_hz, stop_hz, points = map(int, arguments)
        if start_hz > stop_hz or not 0 < points <= _MOST_POINTS:
            return b"frequency range is invalid\r\n" + _PROMPT
        # The step is a whole number, but is multiplied in single precision.
        step_hz = np.float32((stop_hz - start_hz) // points)
        ending = b"}" + _PROMPT
        if self.touched_at is not None:
            points, self.touched_at, ending = min(points, self.touched_at), None, b"}"
            if not points:
                return b"{}"
        offsets_hz = (step_hz * np.arange(points, dtype=np.float32)).astype(np.float64)
        frequency_hz = start_hz + offsets_hz
        rbw_hz = self._rbw_khz * 1e3
        point_s = 3e-4 + 12 / rbw_hz
        await asyncio.sleep(self.site.timing.command_s + points * point_s)
        start_s = asyncio.get_running_loop().time() - point_s * np.arange(points, 0, -1)
        levels_dbuv, _ = self.site.receive(
            frequency_hz, start_s, point_s, rbw_hz, "peak", self._attenuation_db, self._lna
        )
        if not self._ultra_on:
            # Out of range it goes on answering, with nothing of the signal.
            levels_dbuv[frequency_hz > (_NORMAL_TOP_HZ if self._is_ultra else _BASIC_TOP_HZ)] = 0.0
        shift_db = self.zero_db - DBUV_AT_0_DBM - self.external_gain_db
        records = np.empty(points, [("mark", "S1"), ("value", "<u2")])
        records["mark"] = b"x"
        records["value"] = np.rint((levels_dbuv + shift_db) * 32).astype(np.int64) & 0xFFFF
        return b"{" + records.tobytes() + ending
