"""Relays on GPIO pins, as a switch with named states."""

import asyncio
import contextlib
from typing import Annotated, Self

from pydantic import Field, model_validator

from hal.devices import DeviceError, Identity
from hal.gpio.pins import Level, Lines, Pin
from hal.wiring import Driver, Settings, Wiring


class RelaySettings(Settings):
    # Short for states = {on = [pin], off = []}.
    pin: Pin | None = None
    # The pins that each state holds active or, if latching, pulses in turn.
    states: dict[str, Annotated[list[Pin], Field(max_length=26)]] = Field({}, max_length=64)
    active: Level = "high"
    latching: bool = False
    reset_pin: Pin | None = None
    pulse_s: float = Field(0.05, ge=0.005, le=1)
    break_s: float = Field(0.05, ge=0.001, le=5)
    settle_s: float = Field(0.05, ge=0, le=5)
    # The input whose contact is closed in that state, and in no other.
    indicators: dict[str, Pin] = Field({}, max_length=26)
    indicator_closed: Level = "low"

    @property
    def patterns(self) -> dict[str, list[int]]:
        return self.states if self.pin is None else {"on": [self.pin], "off": []}

    @property
    def coils(self) -> list[int]:
        return sorted({pin for pins in self.patterns.values() for pin in pins})

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (self.pin is None) == (not self.states) or not self.coils:
            raise ValueError(
                "give either pin, for on and off, or states, such as {a = [5], b = [6]}."
            )
        if not self.latching and (extra := {"reset_pin", "pulse_s"} & self.model_fields_set):
            raise ValueError(f"{min(extra)} is for latching relays. Add latching = true.")
        if self.reset_pin in self.coils:
            raise ValueError(f"reset_pin {self.reset_pin} is in a state too. Take it out there.")
        if not self.latching and self.patterns.get("off"):
            raise ValueError(
                "'off' must have no pins, since a crash or an exit leaves none active. "
                "Use the relay's normally open contact, and set active to suit its driver."
            )
        seen: dict[frozenset[int], str] = {}
        for state, pins in self.patterns.items():
            if (twin := seen.setdefault(frozenset(pins), state)) != state:
                raise ValueError(f"{twin[:60]!r} and {state[:60]!r} have the same pins. Mend one.")
            if self.latching and not pins and self.reset_pin is None:
                raise ValueError(
                    f"no pulse would reach the state {state[:60]!r}. Give it a pin, or set "
                    "reset_pin."
                )
        if strays := [state for state in self.indicators if state not in self.patterns]:
            raise ValueError(f"indicators names {strays[0][:60]!r}, which is not a state.")
        return self


class Relays:
    def __init__(self, wiring: Wiring, settings: RelaySettings) -> None:
        if missing := [state for state in wiring.states if state not in settings.patterns]:
            raise ValueError(
                f"the state {missing[0]!r} has no pins. Give settings.states an entry for each of "
                f"{', '.join(wiring.states)}."
            )
        self._name = wiring.name
        self._settings = settings
        self._reset = [] if settings.reset_pin is None else [settings.reset_pin]
        self._coils = Lines(wiring, [*self._reset, *settings.coils], settings.active)
        self._indicators = Lines(wiring, settings.indicators.values(), settings.indicator_closed)
        self._busy = asyncio.Lock()
        self._connected = False
        self._state: str | None = None
        self._driven: set[int] = set()
        # Whether a coil may have been let go less than `break_s` ago.
        self._breaking = False

    async def connect(self) -> Identity:
        if not self._connected:
            try:
                self._coils.open_outputs()
                self._indicators.open_inputs()
            except DeviceError:
                with contextlib.suppress(DeviceError):
                    self._let_go()
                raise
            # A process that crashed may have left a coil on until now.
            self._connected = self._breaking = True
        return self._coils.identity()

    async def close(self) -> None:
        """No coil stays on. A latching relay that has the state "off" is put there first."""
        settings = self._settings
        try:
            if self._connected and settings.latching and "off" in settings.patterns:
                await self.select("off")
        finally:
            self._let_go()

    async def select(self, state: str) -> None:
        patterns = self._settings.patterns
        if state not in patterns:
            raise DeviceError(
                f"{self._name} has no state {state!r}. Choose from {', '.join(patterns)}."
            )
        async with self._busy:
            self._need_connection()
            if state == self._state and not self._misfit(state):
                return
            self._state = None
            try:
                await (self._pulse if self._settings.latching else self._hold)(patterns[state])
                await self._wait(self._settings.settle_s)
                if misfit := self._misfit(state):
                    raise DeviceError(
                        f"{self._name} did not reach {state!r}: {misfit}. Check the relay, its "
                        "supply and its wiring, or raise settle_s."
                    )
            except BaseException:
                # A cancellation too: it ends a pulse, and leaves no half-made path driven.
                self._driven, self._breaking = set(), True
                self._coils.clear()
                raise
            self._state = state

    async def _hold(self, pins: list[int]) -> None:
        self._drop(self._driven.difference(pins))
        if rising := [pin for pin in pins if pin not in self._driven]:
            await self._make(rising)

    async def _pulse(self, pins: list[int]) -> None:
        # One at a time, so that no pattern can drive two coils of one relay together.
        for pin in [*self._reset, *pins]:
            await self._make([pin])
            await self._wait(self._settings.pulse_s)
            self._drop({pin})

    async def _make(self, pins: list[int]) -> None:
        if self._breaking:
            await self._wait(self._settings.break_s)
            self._breaking = False
        self._coils.set(pins, True)
        self._driven.update(pins)

    def _drop(self, pins: set[int]) -> None:
        self._breaking |= bool(pins)
        self._coils.set(sorted(pins), False)
        self._driven -= pins

    async def _wait(self, time_s: float) -> None:
        await asyncio.sleep(time_s)
        self._need_connection()

    def _need_connection(self) -> None:
        if not self._connected:
            raise DeviceError(f"{self._name} is not connected.")

    def _misfit(self, state: str) -> str | None:
        for shown, pin in self._settings.indicators.items():
            if (closed := self._indicators.active(pin)) != (shown == state):
                return (
                    f"the indicator of {shown!r} (GPIO {pin}) is {'closed' if closed else 'open'}"
                )
        return None

    def _let_go(self) -> None:
        self._connected, self._state, self._driven = False, None, set()
        with contextlib.ExitStack() as then:
            then.callback(self._indicators.release)
            then.callback(self._coils.release)
            self._coils.clear()


DRIVER = Driver(RelaySettings, Relays, needs_link=False)
