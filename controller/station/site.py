"""A site that has been built from its file, with its devices."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

from controller.cispr.transducers import Transducer
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.hand_settings import HandSettings
from controller.methods.equipment.journal import Journal
from controller.methods.equipment.meter import Front, Meter
from controller.methods.equipment.motion import Motion, Pace
from controller.methods.equipment.section import Input
from controller.methods.equipment.source import Source
from controller.methods.equipment.tasks import now_s, real
from controller.station.files.site_file import SiteFile
from controller.station.interlocks import Interlocks
from controller.station.prompts import Attended
from controller.station.stopping import RETRY_S, Stopper
from hal.devices import (
    Axis,
    ClimateSensor,
    Device,
    DeviceError,
    Forgetful,
    Generator,
    Identity,
    Interlock,
    Mast,
    Receiver,
    Switch,
    Turntable,
)

log = logging.getLogger(__name__)

Gate = Callable[[], Awaitable[None]]

PROTECT_S = 3.0


@dataclass(frozen=True)
class Site:
    file: SiteFile
    receiver: Receiver
    turntable: Turntable | None
    mast: Mast | None
    # A person who carries the antenna around the EUT.
    walker: Turntable
    # By their loops' names.
    rotators: dict[str, Turntable]
    generator: Generator | None
    climate: ClimateSensor | None
    # By role: eut_power, and whichever others the site has.
    switches: dict[str, Switch]
    eut_alive: Interlock | None
    inputs: list[Input]
    # The generator's antennas.
    senders: list[Input]
    operator: Attended
    interlocks: Interlocks
    # Told who answered, so that the clock can keep pace with emulators.
    on_connect: Callable[[dict[str, Identity]], None]
    logo: bytes | None = None

    @property
    def axes(self) -> dict[str, Axis]:
        axes = {"turntable": self.turntable, "mast": self.mast}
        axes |= {f"{name} rotator": rotator for name, rotator in self.rotators.items()}
        return {role: axis for role, axis in axes.items() if axis}

    @cached_property
    def stopper(self) -> Stopper:
        return Stopper(self.axes, self.generator)

    @property
    def devices(self) -> dict[str, Device]:
        devices = {
            "receiver": self.receiver,
            **self.axes,
            "generator": self.generator,
            "climate": self.climate,
            "eut_alive": self.eut_alive,
            **self.switches,
        }
        return {role: device for role, device in devices.items() if device is not None}

    @property
    def hand_settings(self) -> HandSettings:
        return self.operator.hand_settings

    @property
    def tables(self) -> list[Transducer]:
        antennas = (*self.inputs, *self.senders)
        return list(dict.fromkeys(part for each in antennas for part in each.chain.parts))

    def motion(self, gate: Gate) -> Motion:
        file, mast = self.file, self.file.mast
        pace = Pace(
            file.position_poll_s,
            mast.polarization_s if mast else 0.0,
            mast.polarize_while_moving if mast else False,
            file.quiet_finals,
        )
        return Motion(self.turntable, self.mast, self.walker, self.rotators, pace, gate)

    def bench(self, journal: Journal, gate: Gate) -> Bench:
        """A fresh one for each run."""
        file, motion, source = self.file, self.motion(gate), None
        if self.generator and file.generator:
            barred_hz = tuple(file.generator.barred_hz)
            source = Source(self.generator, file.generator.max_dbm, barred_hz, tuple(self.senders))
        front = Front(file.receiver.attenuation_db, file.receiver.preamp)
        return Bench(
            site_type=file.type,
            distance_m=file.distance_m,
            distance_from=file.distance_from,
            meter=Meter(self.receiver, front, motion.retry),
            motion=motion,
            inputs=self.inputs,
            switches=self.switches,
            states={"eut_mode": file.eut_mode.states, "supply": file.supply.states},
            eut_alive=self.eut_alive,
            source=source,
            operator=self.operator,
            journal=journal,
            hand_settings=self.hand_settings,
            settable_modes=file.eut_mode.settable,
            switches_inputs=bool(file.antenna_switch and file.antenna_switch.driver != "manual"),
        )

    async def connect(self) -> dict[str, Identity]:
        self.stopper.site_is_open = True
        identities = {role: await device.connect() for role, device in self.devices.items()}
        self.on_connect(identities)
        return identities

    async def warn(self, on: bool) -> None:
        if lamp := self.switches.get("lamp"):
            await lamp.select("on" if on else "off")

    async def confirm_switches(self) -> None:
        """A path that dropped out after its last selection would look like a quiet EUT."""
        for switch in self.switches.values():
            if isinstance(switch, Forgetful):
                await switch.confirm()

    async def leave(self) -> None:
        """Before closing, which may drop the EUT's relay, and before anyone touches a cable."""
        most_db = max(self.receiver.abilities.attenuations_db)
        for step in (partial(self.receiver.set_input, most_db, False), partial(self.warn, False)):
            with suppress(DeviceError, TimeoutError):
                async with asyncio.timeout(real(PROTECT_S)):
                    await step()

    async def close(self) -> None:
        """Relays first, and every device even if one fails."""
        self.stopper.site_is_open = False
        for device in (*reversed(self.devices.values()), self.walker):
            try:
                await device.close()
            except DeviceError as error:
                log.warning("%s", error)

    async def make_safe(self, most_s: float = 0.0) -> list[str]:
        """After a crash. The stop goes first, and what is silent is tried for `most_s`."""
        self.stopper.site_is_open = True
        stopped = asyncio.create_task(self.stopper.stop())
        until_s = now_s() + real(most_s)
        due = [role for role in reversed(self.switches) if role not in ("eut_mode", "supply")]
        while True:
            problems = {role: text for role in due if (text := await self._switch_off(role))}
            await stopped
            due = list(problems)
            if not (due or self.stopper.owed) or now_s() >= until_s:
                break
            await asyncio.sleep(real(RETRY_S))
        await self.stopper.give_up()
        await self.close()
        return [*self.stopper.warnings, *problems.values()]

    async def _switch_off(self, role: str) -> str | None:
        """Connecting leaves a relay off, but not a source's output. Returns what went wrong."""
        switch = self.switches[role]
        try:
            await switch.connect()
            if role == "eut_power" and self.file.eut_power.driver != "manual":
                await switch.select("off")
            await switch.close()
        except DeviceError as error:
            return str(error)
        return None
