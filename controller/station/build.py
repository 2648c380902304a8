"""From a site file to a site. Nothing is connected here, and nothing moves."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from controller.errors import InputError
from controller.formats.toml_files import did_you_mean, validate
from controller.methods.equipment.motion import FLAT
from controller.methods.equipment.section import Input
from controller.station.files.device_tables import DeviceTable, TurntableTable
from controller.station.files.input_tables import LasTable, NetworkTable
from controller.station.files.inputs import read_inputs, read_senders
from controller.station.files.lab import read_logo
from controller.station.files.site_file import SiteFile
from controller.station.interlocks import Contact, Interlocks
from controller.station.prompts import Attended
from controller.station.site import Site
from hal.devices import DeviceError, Identity, Operator, Prompt, Quietable, Travel, Turntable
from hal.drivers import (
    CLIMATE_SENSORS,
    GENERATORS,
    INTERLOCKS,
    MASTS,
    RECEIVERS,
    SWITCHES,
    TURNTABLES,
)
from hal.links import Link, link_from_url
from hal.sim.clock import ScaledLoop
from hal.wiring import Driver, Wiring

D = TypeVar("D")

# As far as a turntable may go during one sweep (CISPR 16-2-3 7.3.6.3).
WALKING_STEP_DEG = 15.0
_TILT_TEXTS = {
    "upright": "Stand the loop upright, facing as it last did.",
    FLAT: "Lay the loop flat, with its centre where it was.",
}


def build_site(
    file: SiteFile,
    path: Path,
    operator: Operator,
    links: Mapping[str, Link] | None = None,
    shared: Mapping[object, object] | None = None,
) -> Site:
    """Tables are sought beside `path`. `links` (by address) and `shared` are a simulated site's."""
    attended = Attended(operator)
    builder = _Builder(path, attended, dict(links or {}), dict(shared or {}))
    mast = None
    if m := file.mast:
        travel = Travel(m.lowest_m, m.highest_m, m.speed_m_s, m.acceleration_m_s2, m.tolerance_m)
        mast = builder.device("mast", m, MASTS, travel)
    inputs = read_inputs(file, path)
    walk = TurntableTable(driver="manual", settings={"least_step_deg": WALKING_STEP_DEG})
    contacts = [
        Contact(table.name, table.kind, builder.device(f"interlocks[{n}]", table, INTERLOCKS))
        for n, table in enumerate(file.interlocks, 1)
    ]
    tilting = replace(builder, operator=_Tilting(attended))
    generator, climate = file.generator, file.climate
    site = Site(
        file=file,
        receiver=builder.device("receiver", file.receiver, RECEIVERS),
        turntable=builder.table("turntable", file.turntable) if file.turntable else None,
        walker=replace(builder, operator=_WalkAround(attended)).table("walk", walk),
        rotators={
            loop.name: builder.table(f"{loop.name} rotator", loop.rotator)
            for loop in file.loops
            if loop.rotator
        },
        mast=mast,
        generator=builder.device("generator", generator, GENERATORS) if generator else None,
        climate=builder.device("climate", climate, CLIMATE_SENSORS) if climate else None,
        switches={
            role: (tilting if role.endswith(" tilt") else builder).device(
                role, table, SWITCHES, states=states
            )
            for role, (table, states) in _switches(file, inputs).items()
            if table
        },
        eut_alive=builder.device("eut_alive", file.eut_alive, INTERLOCKS)
        if file.eut_alive
        else None,
        inputs=inputs,
        senders=read_senders(file, path),
        operator=attended,
        interlocks=Interlocks(contacts),
        on_connect=_keep_pace,
        logo=read_logo(file.lab, path),
    )
    if file.quiet_finals and not any(isinstance(axis, Quietable) for axis in site.axes.values()):
        raise InputError(
            f"{path}: quiet_finals: no axis of this site can switch its drive off, as a pico's "
            "can. Leave it out."
        )
    return site


def _switches(
    file: SiteFile, inputs: list[Input]
) -> dict[str, tuple[DeviceTable | None, tuple[str, ...]]]:
    """By role, each with its states. What must be switched and has no device is done by hand."""
    names, by_hand = tuple(table.name for table in file.inputs), DeviceTable(driver="manual")
    padded = any(each.pad_db for each in inputs)
    switches = {
        "eut_power": (file.eut_power, ("on", "off")),
        "antenna_switch": (file.antenna_switch or (by_hand if len(names) > 1 else None), names),
        "pad_switch": (file.pad_switch or (by_hand if padded else None), ("in", "out")),
        "lamp": (file.lamp, ("on", "off")),
        "supply": (file.supply, tuple(file.supply.states)),
        # By hand it is asked for after each start, which a switch that remembers would not do.
        "eut_mode": (
            None if file.eut_mode.driver == "manual" else file.eut_mode,
            tuple(file.eut_mode.states),
        ),
    }
    for loop in file.loops:
        angles = tuple(f"{angle_deg:g}" for angle_deg in loop.orientations_deg)
        if not loop.rotator:
            states = (*angles, loop.flat_state) if loop.flat_state else angles
            switches[f"{loop.name} orientation"] = (loop.switch or by_hand, states)
        if not loop.flat_state:
            switches[f"{loop.name} tilt"] = (loop.tilt or by_hand, tuple(_TILT_TEXTS))
    lined: list[NetworkTable | LasTable] = [*file.networks, *filter(None, [file.las])]
    for table in lined:
        lines = tuple(each.line for each in inputs if each.device == table.name and each.line)
        switches[f"{table.name} line"] = (table.switch or (by_hand if lines else None), lines)
    return switches


def site_loop() -> asyncio.AbstractEventLoop:
    """Real time, unless the instruments turn out to be emulators that run faster."""
    return ScaledLoop()


def _keep_pace(identities: dict[str, Identity]) -> None:
    unpaced = ("operator", "MQTT")
    wired = {role: each for role, each in identities.items() if each.maker not in unpaced}
    wired.pop("climate", None)
    speeds = {each.clock_speed for each in wired.values()}
    if len(speeds) > 1:
        fast = ", ".join(role for role, each in wired.items() if each.clock_speed != 1)
        raise DeviceError(
            f"The emulators ({fast}) run faster than the other devices. Beside real ones, start "
            "them with `emcsite sim --speed 1`."
        )
    loop = asyncio.get_running_loop()
    if isinstance(loop, ScaledLoop) and speeds:
        loop.set_speed(speeds.pop())


@dataclass
class _Builder:
    path: Path
    operator: Operator
    # Devices with the same address share one link.
    links: dict[str, Link]
    shared: dict[object, Any]

    def device(
        self,
        role: str,
        table: DeviceTable,
        drivers: Mapping[str, Driver[D]],
        travel: Travel | None = None,
        states: tuple[str, ...] = (),
    ) -> D:
        # Built by a layer above this one.
        given: Mapping[str, D] = self.shared.get("devices", {})
        if role in given:
            return given[role]
        where = f"{self.path}: {role}"
        if table.driver not in drivers:
            raise InputError(
                f"{where}.driver: {table.driver[:60]!r} is unknown. "
                f"{did_you_mean(table.driver, drivers)}"
            )
        try:
            driver = drivers[table.driver]
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"{where}.driver: {table.driver} can't be loaded ({error}). Reinstall it."
            ) from None
        if driver.needs_link != (table.link is not None):
            remedy = 'needs one, such as "tcp://192.0.2.10:5025"'
            raise InputError(
                f"{where}.link: {table.driver} {remedy if driver.needs_link else 'takes none'}."
            )
        settings = validate(driver.settings, table.settings, str(self.path), at=f"{role}.settings")
        try:
            if table.link is not None and table.link not in self.links:
                self.links[table.link] = link_from_url(table.link, self.shared)
            link = self.links[table.link] if table.link else None
            wiring = Wiring(role, link, self.operator, travel, states, self.shared)
            return driver.build(wiring, settings)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None

    def table(self, role: str, t: TurntableTable) -> Turntable:
        travel = Travel(t.min_deg, t.max_deg, t.speed_deg_s, t.acceleration_deg_s2, t.tolerance_deg)
        return self.device(role, t, TURNTABLES, travel)


@dataclass(frozen=True)
class _WalkAround:
    """Words a hand-turned table's prompts for an EUT that stays where it is."""

    operator: Operator

    async def ask(self, prompt: Prompt) -> str:
        azimuth_deg = float((prompt.facts or {})["target"])
        text = (
            f"Carry the antenna to {round(azimuth_deg, 1):g}° around the EUT, at the same distance."
        )
        return await self.operator.ask(replace(prompt, text=text))


@dataclass(frozen=True)
class _Tilting:
    """Words a hand-worked switch's prompts for a loop that is stood up or laid flat."""

    operator: Operator

    async def ask(self, prompt: Prompt) -> str:
        text = _TILT_TEXTS[str((prompt.facts or {})["state"])]
        return await self.operator.ask(replace(prompt, text=text))
