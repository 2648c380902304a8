"""A site that has been built from its file: its devices, and the one way to stop them."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from controller.cispr.transducers import Transducer
from controller.methods.bench import Bench
from controller.methods.journal import Journal
from controller.methods.meter import Front, Meter
from controller.methods.motion import Motion, Pace
from controller.methods.section import Input
from controller.station.interlocks import Interlocks
from controller.station.prompts import Attended
from controller.station.site_file import SiteFile
from hal.devices import Device, Identity, Mast, Receiver, Switch, Turntable


@dataclass(frozen=True)
class Site:
    file: SiteFile
    receiver: Receiver
    turntable: Turntable | None
    mast: Mast | None
    eut_power: Switch
    antenna_switch: Switch | None
    antennas: list[Input]
    operator: Attended
    interlocks: Interlocks
    # Told who answered, so that the clock can keep pace with emulators.
    on_connect: Callable[[dict[str, Identity]], None]

    @property
    def devices(self) -> dict[str, Device]:
        devices = {
            "receiver": self.receiver,
            "turntable": self.turntable,
            "mast": self.mast,
            "eut_power": self.eut_power,
            "antenna_switch": self.antenna_switch,
        }
        return {role: device for role, device in devices.items() if device is not None}

    @property
    def tables(self) -> list[Transducer]:
        return [part for antenna in self.antennas for part in antenna.chain.parts]

    def bench(self, journal: Journal, gate: Callable[[], Awaitable[None]]) -> Bench:
        """A fresh one for each run."""
        file, mast = self.file, self.file.mast
        pace = Pace(
            file.position_poll_s,
            mast.polarization_s if mast else 0.0,
            mast.polarize_while_moving if mast else False,
        )
        return Bench(
            site_type=file.type,
            distance_m=file.distance_m,
            distance_from=file.distance_from,
            meter=Meter(self.receiver, Front(file.receiver.attenuation_db, file.receiver.preamp)),
            motion=Motion(self.turntable, self.mast, pace, gate),
            antennas=self.antennas,
            selector=self.antenna_switch,
            eut_power=self.eut_power,
            operator=self.operator,
            journal=journal,
        )

    async def connect(self) -> dict[str, Identity]:
        identities = {role: await device.connect() for role, device in self.devices.items()}
        self.on_connect(identities)
        return identities

    async def close(self) -> None:
        for device in self.devices.values():
            await device.close()

    async def stop(self) -> list[str]:
        """Stop every axis at once, even if one stop fails. Returns a warning for each that did."""
        axes = {"turntable": self.turntable, "mast": self.mast}
        stops = {role: axis.stop() for role, axis in axes.items() if axis}
        results = await asyncio.gather(*stops.values(), return_exceptions=True)
        return [
            f"The {role} did not confirm its stop and may still be moving: {result}"
            for role, result in zip(stops, results, strict=True)
            if isinstance(result, BaseException)
        ]
