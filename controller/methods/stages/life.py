"""Proof of life. A crashed EUT, a loose cable and a dead preamplifier all look quiet."""

import asyncio
import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from controller.cispr.outcome import Finding, Json, rounded
from controller.cispr.units import format_frequency
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Eut, Marker
from controller.methods.equipment.section import Section
from controller.methods.equipment.tasks import now_s
from controller.methods.stages.markers import CLEAR_DB, FADE_DB, MARKER_DWELL_S
from controller.methods.stages.reduction import wander_hz
from controller.methods.stages.timing import watch_s
from hal.devices import Detector, Interlock, NoAnswer, Prompt

GLANCE_S = 0.05
SIGNAL_WAIT_S = 60.0
# An ambient that has come over a marker or a final is given this long to leave.
LEAVING_S = 200.0


@dataclass
class Life:
    """For one period with the EUT switched on. It is proved at both ends, or `failure` says why."""

    bench: Bench
    eut: Eut
    marker: Marker | None = None
    failure: Finding | None = None
    checks: list[Json] = field(default_factory=list)
    # A second proof, that the modem transmits, where the first one does not show it.
    transmission: "Life | None" = None
    _last_db: float | None = None

    PROMPT: ClassVar[Prompt] = Prompt(
        "proof-of-life",
        "Is the EUT working in its test mode, with the receiver's cables connected?",
        ("yes", "no"),
    )
    DENIED: ClassVar[str] = "The operator said that the EUT is not working."
    UNANSWERED: ClassVar[str] = (
        "There is no marker emission, and nobody confirmed that the EUT works."
    )

    async def begin(self, markers: list[Marker], named: bool) -> None:
        """`named`: the plan's marker lies in the range, so no other will do."""
        if self.eut.proof_of_life == "marker" and markers:
            self.marker = max(markers, key=lambda marker: marker.clearance_db)
            self._note("start", alive=True, level_db=self.marker.level_db)
        elif named and self.eut.marker_hz:
            self._fail(f"The marker at {format_frequency(self.eut.marker_hz)} is not there.")
        else:
            await self._ask("start")

    async def check(self, when: str) -> bool:
        if self.transmission and not self.failure:
            await self.transmission.check(when)
            self.failure = self.transmission.failure
        if self.failure:
            return False
        if self.marker is None:
            await self._ask(when)
            return self.failure is None
        least_db = self.marker.level_db - FADE_DB
        await self.bench.connect(self.marker.section.input)
        await self.bench.motion.go(self.bench.motion.nearest_alike(self.marker.pose))
        self._last_db = await self._read_uncovered(self.marker, self.marker.level_db)
        if self._last_db < least_db:
            self._last_db = await self._look_again(self.marker, least_db)
        self._note(when, alive=self._last_db >= least_db, level_db=self._last_db)
        if self._last_db < least_db:
            self._fail(
                f"The marker at {format_frequency(self.marker.frequency_hz)} fell by "
                f"{self.marker.level_db - self._last_db:.1f} dB during the run."
            )
        return self.failure is None

    async def glance(self, section: Section, instead_hz: float | None = None) -> Marker | None:
        """The marker, if it shows from where the axes are. Not seeing it proves nothing.

        Without a marker, `instead_hz` is an emission known to be the EUT's.
        """
        pose, marker = self.bench.motion.pose, self.marker
        if marker is None and instead_hz:
            marker = Marker(section, instead_hz, pose, 0.0, math.inf)
        if marker is None or marker.section.input != section.input:
            return None
        level_db = await self._read(marker, GLANCE_S)
        if level_db < marker.level_db - marker.clearance_db + CLEAR_DB:
            return None
        return replace(marker, pose=pose, level_db=level_db, clearance_db=CLEAR_DB)

    async def unchanged(self, glimpse: Marker) -> bool:
        """An EUT that was idling then, and has been restarted since, reads higher now."""
        await self.bench.connect(glimpse.section.input)
        await self.bench.motion.go(glimpse.pose)
        return await self._read(glimpse, MARKER_DWELL_S) < glimpse.level_db + FADE_DB

    async def check_standby(self) -> None:
        """Straight after `check`: a band that goes on in standby was not the modem's signal."""
        bench, marker, standby = self.bench, self.marker, self.bench.condition.standby_mode
        if self.failure or not marker or marker.kind != "broadband":
            return
        if standby not in bench.settable_modes:
            return
        # A modem in standby still sends beacons, which only the peak detector makes much of.
        detector: Detector = "av" if "av" in bench.meter.receiver.abilities.detectors else "peak"
        read = partial(bench.meter.read, marker.section, detector=detector, dwell_s=1.0)
        bands = [(marker, self._last_db), *await self._other_bands(marker)]
        sending_dbuv = [(await read(band.frequency_hz)).level_dbuv for band, _ in bands]
        await bench.set_mode(standby)
        deadline_s = now_s() + SIGNAL_WAIT_S
        while now_s() < deadline_s:
            for (band, last_db), before_dbuv in zip(bands, sending_dbuv, strict=True):
                if (await read(band.frequency_hz)).level_dbuv <= before_dbuv - FADE_DB:
                    self.marker, self._last_db = band, last_db
                    return
        at = format_frequency(marker.frequency_hz)
        self._fail(f"The band at {at} goes on in standby, so it is not the modem's signal.")

    async def _other_bands(self, marker: Marker) -> list[tuple[Marker, float | None]]:
        """Those that have lasted from the start, with their levels now."""
        lasting: list[tuple[Marker, float | None]] = []
        for at_hz, level_db in marker.other_bands:
            band = replace(marker, frequency_hz=at_hz, level_db=level_db, other_bands=())
            if (now_db := await self._read(band, MARKER_DWELL_S)) >= level_db - FADE_DB:
                lasting.append((band, now_db))
        return lasting

    async def check_off(self) -> None:
        """Straight after `check`, with the EUT off: a marker that stays was not the EUT's."""
        if self.marker is None or self._last_db is None or self.failure:
            return
        if await self._read_uncovered(self.marker, self._last_db) > self._last_db - FADE_DB:
            self._fail(
                f"The marker at {format_frequency(self.marker.frequency_hz)} is still there with "
                "the EUT switched off."
            )

    async def _read_uncovered(self, marker: Marker, usual_db: float) -> float:
        """What is far higher than the marker is an ambient, which is given time to leave."""
        on_air = marker.section.input.kind == "antenna" and marker.kind == "any"
        end_s = now_s() + (LEAVING_S if on_air else 0.0)
        while (level_db := await self._read(marker, MARKER_DWELL_S)) > usual_db + CLEAR_DB:
            if now_s() >= end_s:
                break
            await asyncio.sleep(1.0)
        return level_db

    async def _look_again(self, marker: Marker, least_db: float) -> float:
        """It may be intermittent, or have drifted; `check_off` tests whatever is found."""
        section, meter = marker.section, self.bench.meter
        level_db = await self._read(marker, watch_s(meter.cycle_s.get(section, 0.0)))
        if level_db >= least_db:
            return level_db
        reach_hz = wander_hz(section, marker.frequency_hz)
        at_hz = marker.frequency_hz
        sweep = await meter.sweep_around(section, at_hz, reach_hz, GLANCE_S, marker.detector)
        seen_db = sweep.level_dbuv + section.correction_db(sweep.frequency_hz)
        if not (alike := np.abs(seen_db - marker.level_db) < FADE_DB).any():
            return level_db
        top = int(np.where(alike, seen_db, -np.inf).argmax())
        # Only a line that was not there before can be the one that moved.
        if any(abs(sweep.frequency_hz[top] - at_hz) < section.rbw_hz for at_hz in marker.beside_hz):
            return level_db
        self.marker = replace(marker, frequency_hz=float(sweep.frequency_hz[top]))
        return float(seen_db[top])

    async def _read(self, marker: Marker, dwell_s: float) -> float:
        section, frequency_hz = marker.section, marker.frequency_hz
        reading = await self.bench.meter.read(section, frequency_hz, marker.detector, dwell_s)
        return reading.level_dbuv + section.correction_at_db(frequency_hz)

    def __post_init__(self) -> None:
        if self.eut.proof_of_life == "signal" and self.bench.eut_alive is None:
            raise InputError('eut.proof_of_life: "signal" needs [eut_alive] in the site file.')

    async def _listen(self, when: str, signal: Interlock) -> None:
        """A modem may still be linking up."""
        deadline_s = now_s() + SIGNAL_WAIT_S
        while not (alive := await self.bench.motion.retry(signal.closed)) and now_s() < deadline_s:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        self._note(when, alive, level_db=None)
        if not alive:
            self._fail("The EUT gave no signal that it is working.")

    async def _ask(self, when: str) -> None:
        if self.eut.proof_of_life == "signal" and self.bench.eut_alive:
            await self._listen(when, self.bench.eut_alive)
            return
        try:
            answer = await self.bench.operator.ask(self.PROMPT)
        except NoAnswer:
            answer = None
        self._note(when, alive=answer == "yes", level_db=None)
        if answer != "yes":
            self._fail(self.DENIED if answer else self.UNANSWERED)

    def _note(self, when: str, alive: bool, level_db: float | None) -> None:
        self.checks.append(
            {
                "when": when,
                "by": "marker"
                if self.marker
                else self.eut.proof_of_life.replace("marker", "operator"),
                "frequency_hz": round(self.marker.frequency_hz) if self.marker else None,
                "level_db": rounded(level_db),
                "alive": alive,
            }
        )

    def _fail(self, reason: str) -> None:
        self.failure = Finding(
            "no-proof-of-life",
            f"{reason} A silent EUT proves nothing.",
            "Check that the EUT keeps running, and the cables and the preamplifier; then repeat.",
        )
