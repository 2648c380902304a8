"""A site that has been built from its file: its devices, and the one way to stop them."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from controller.cispr.transducers import Transducer
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import Journal
from controller.methods.equipment.meter import Front, Meter
from controller.methods.equipment.motion import Motion, Pace
from controller.methods.equipment.section import Input
from controller.methods.equipment.source import Source
from controller.methods.equipment.tasks import real
from controller.station.files.site_file import SiteFile
from controller.station.interlocks import Interlocks
from controller.station.prompts import Attended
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
            settable_modes=file.eut_mode.settable,
            switches_inputs=bool(file.antenna_switch and file.antenna_switch.driver != "manual"),
        )

    async def connect(self) -> dict[str, Identity]:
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
        for device in (*reversed(self.devices.values()), self.walker):
            try:
                await device.close()
            except DeviceError as error:
                log.warning("%s", error)

    async def stop(self) -> list[str]:
        """Stop every axis and the generator at once. Returns a warning for each that failed."""
        stops = {f"{role} may still be moving": axis.stop() for role, axis in self.axes.items()}
        if self.generator:
            stops["generator may still be on"] = self.generator.off()
        results = await asyncio.gather(*stops.values(), return_exceptions=True)
        return [
            f"The {danger}, as it did not confirm its stop: {result}"
            for danger, result in zip(stops, results, strict=True)
            if isinstance(result, BaseException)
        ]

    async def make_safe(self) -> list[str]:
        """After a crash. Connecting leaves a relay or a generator off; axes need their stop."""
        problems = []
        for role, device in reversed(self.devices.items()):
            if role in ("receiver", "climate", "eut_alive", "eut_mode", "supply"):
                continue
            try:
                await device.connect()
                if axis := self.axes.get(role):
                    await axis.stop()
                await device.close()
            except DeviceError as error:
                problems.append(str(error))
        await self.close()
        return problems
