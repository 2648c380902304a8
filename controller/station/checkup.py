"""Bringing a site up: who answers, what it can do, and whether its axes move."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from controller import wall
from controller.cispr.units import format_frequency, format_range
from controller.errors import InputError
from controller.methods.equipment.motion import Motion, Pose, Stand
from controller.methods.equipment.tasks import Job, together
from controller.station.interlocks import POLL_S
from controller.station.site import Site
from hal.devices import Device, DeviceError, Identity

State = Literal["ok", "warning", "fault"]

TEST_MOVE_DEG, TEST_MOVE_M = 5.0, 0.1
DUE_SOON_DAYS = 30


@dataclass(frozen=True)
class Check:
    subject: str
    state: State
    text: str


@dataclass
class Checkup:
    site: Site
    checks: list[Check] = field(default_factory=list)

    @property
    def sound(self) -> bool:
        return all(check.state != "fault" for check in self.checks)

    async def run(self, move: bool, latched: str | None) -> None:
        site, found = self.site, dict[str, Identity]()
        if latched:
            self.checks.append(Check("latch", "fault", f"{latched} Run `emcsite reset`."))
        try:
            for role, device in site.devices.items():
                await self._try(role, partial(_identify, role, device, found))
            await self._try("clock", partial(self._keep_pace, found), quiet=True)
            if "receiver" in found:
                await self._try("receiver", self._listen)
                self.checks += self._receiver_warnings()
            if "climate" in found:
                await self._try("climate", self._air)
            await self._interlocks()
            self.checks += [*self._tables(), *calibration_checks(site)]
            if "receiver" in found and not found["receiver"].simulated:
                self.checks += simulated_tables(site)
            if move:
                await self._move()
        finally:
            await site.close()
            await site.interlocks.close()

    async def _try(
        self, subject: str, check: Callable[[], Awaitable[str]], quiet: bool = False
    ) -> None:
        try:
            text = await check()
        except (DeviceError, InputError) as error:
            self.checks.append(Check(subject, "fault", str(error)))
        else:
            self.checks += [] if quiet else [Check(subject, "ok", text)]

    async def _keep_pace(self, found: dict[str, Identity]) -> str:
        self.site.on_connect(found)
        return ""

    async def _listen(self) -> str:
        receiver, table = self.site.receiver, self.site.file.receiver
        can = receiver.abilities
        at_hz, rbw_hz = min(max(100e6, can.min_hz), can.max_hz), max(can.bandwidths_hz)
        await receiver.set_input(table.attenuation_db, table.preamp)
        reading = await receiver.read(at_hz, rbw_hz, "peak", 0.1)
        return (
            f"{format_range(can.min_hz, can.max_hz)}; "
            f"{', '.join(map(format_frequency, can.bandwidths_hz))}; {', '.join(can.detectors)}. "
            f"It reads {reading.level_dbuv:.1f} dBµV at {format_frequency(at_hz)}."
        )

    def _receiver_warnings(self) -> Iterator[Check]:
        can = self.site.receiver.abilities
        if not can.cispr_compliant:
            text = "It lacks CISPR's bandwidths or detectors (is the EMI option fitted?)"
            yield Check("receiver", "warning", f"{text}, so results will be indicative.")
        for antenna in self.site.inputs:
            if antenna.start_hz < can.min_hz or antenna.stop_hz > can.max_hz:
                yield Check(antenna.name, "warning", "The receiver covers only part of its range.")

    async def _air(self) -> str:
        air = await self.site.climate.air() if self.site.climate else None
        values = ((air.temperature_c, "°C"), (air.humidity_percent, "%")) if air else ()
        return ", ".join(f"{value:.1f} {unit}" for value, unit in values if value is not None)

    async def _interlocks(self) -> None:
        interlocks = self.site.interlocks
        opened = await interlocks.poll()
        self.checks += [Check("interlocks", "fault", reason) for reason in opened.values()]
        if interlocks.contacts and not opened:
            names = ", ".join(contact.name for contact in interlocks.contacts)
            self.checks.append(Check("interlocks", "ok", f"Closed: {names}."))

    def _tables(self) -> Iterator[Check]:
        for each in {each.device: each for each in self.site.inputs}.values():
            for table in each.chain.parts:
                covered = format_range(*table.frequency_hz[[0, -1]])
                values = f"{table.value_db.min():g} to {table.value_db.max():g} dB"
                text = f"{table.name}: {table.kind.replace('-', ' ')}, {covered}, {values}."
                yield Check(each.device, "ok", " ".join([text, *table.notes]))

    async def _move(self) -> None:
        if not self.sound:
            self.checks.append(Check("move", "warning", "Nothing was moved, as there are faults."))
            return

        async def no_pause() -> None:
            pass

        async def watch() -> None:
            while not (opened := await self.site.interlocks.poll()):  # noqa: ASYNC110
                await asyncio.sleep(POLL_S)
            raise DeviceError(" ".join(opened.values()))

        motion = self.site.motion(no_pause)
        try:
            await self._try("move", partial(self._there_and_back, motion, watch))
        finally:
            self.checks += [Check("move", "fault", text) for text in await self.site.stopper.stop()]

    async def _there_and_back(self, motion: Motion, watch: Callable[[], Job]) -> str:
        told = []

        async def both() -> None:
            await self.site.warn(True)
            await motion.use(Stand(motion.table, motion.mast))
            start = replace(motion.pose, polarization=None)
            for axis, step, key in (
                (motion.table, TEST_MOVE_DEG, "azimuth_deg"),
                (motion.mast, TEST_MOVE_M, "height_m"),
            ):
                if axis and (here := axis.position) is not None:
                    there = here + (step if here + step <= axis.travel.high else -step)
                    await motion.go(Pose(**{key: there}))  # type: ignore[arg-type]
                    told.append(
                        f"The {axis.name} went from {here:g} to {axis.position:g}{axis.unit}."
                    )
            await motion.go(start)

        await together(both(), beside=[watch()])
        return " ".join([*told, "Both are back." if told else "The site has no axes."])


async def _identify(role: str, device: Device, found: dict[str, Identity]) -> str:
    who = found[role] = await device.connect()
    if who.maker == "operator":
        return "By hand: the operator is asked when it is needed."
    facts = (
        f"{who.maker} {who.model}",
        who.serial and f"serial {who.serial}",
        who.firmware and f"firmware {who.firmware}",
        who.options and f"options {' '.join(who.options)}",
        who.simulated and "SIMULATED",
    )
    return ", ".join(str(fact) for fact in facts if fact) + "."


def simulated_tables(site: Site) -> Iterator[Check]:
    """The tables that `emcsite init` writes would misstate every level of a real antenna."""
    for each in {each.device: each for each in site.inputs}.values():
        for table in each.chain.parts:
            if table.name.startswith("simulated-"):
                text = f"{table.name} is the simulator's. Name your own calibration file."
                yield Check(each.device, "fault", text)


def calibration_checks(site: Site) -> Iterator[Check]:
    today = wall.now().date()
    for name, due in site.file.calibrations_due().items():
        if due is None:
            yield Check(name, "warning", "The site file gives no calibration_due.")
        elif due < today:
            yield Check(name, "warning", f"Its calibration is overdue, since {due}.")
        else:
            soon = (due - today).days <= DUE_SOON_DAYS
            yield Check(name, "warning" if soon else "ok", f"Its calibration is due on {due}.")
