"""From a site file to a site. Nothing is connected here, and nothing moves."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from controller.cispr.transducers import Chain, Kind, Transducer
from controller.errors import InputError
from controller.formats.toml_files import did_you_mean, validate
from controller.formats.transducers import read_transducer
from controller.methods.section import Input
from controller.station.interlocks import Contact, Interlocks
from controller.station.prompts import Attended
from controller.station.site import Site
from controller.station.site_file import AntennaTable, Calibration, DeviceTable, SiteFile
from hal.devices import DeviceError, Identity, Operator, Travel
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
    turntable = mast = None
    if t := file.turntable:
        travel = Travel(t.min_deg, t.max_deg, t.speed_deg_s, t.acceleration_deg_s2, t.tolerance_deg)
        turntable = builder.device("turntable", t, TURNTABLES, travel)
    if m := file.mast:
        travel = Travel(m.lowest_m, m.highest_m, m.speed_m_s, m.acceleration_m_s2, m.tolerance_m)
        mast = builder.device("mast", m, MASTS, travel)
    names = tuple(antenna.name for antenna in file.antennas)
    padded = any(antenna.preamp and antenna.preamp.pad_db for antenna in file.antennas)
    by_hand = DeviceTable(driver="manual")
    switches = {
        "eut_power": (file.eut_power, ("on", "off")),
        "antenna_switch": (file.antenna_switch or (by_hand if len(names) > 1 else None), names),
        "pad_switch": (file.pad_switch or (by_hand if padded else None), ("in", "out")),
        "lamp": (file.lamp, ("on", "off")),
    }
    contacts = [
        Contact(table.name, table.kind, builder.device(f"interlocks[{n}]", table, INTERLOCKS))
        for n, table in enumerate(file.interlocks, 1)
    ]
    generator, climate = file.generator, file.climate
    return Site(
        file=file,
        receiver=builder.device("receiver", file.receiver, RECEIVERS),
        turntable=turntable,
        mast=mast,
        generator=builder.device("generator", generator, GENERATORS) if generator else None,
        climate=builder.device("climate", climate, CLIMATE_SENSORS) if climate else None,
        switches={
            role: builder.device(role, table, SWITCHES, states=states)
            for role, (table, states) in switches.items()
            if table
        },
        antennas=[builder.antenna(antenna) for antenna in file.antennas],
        operator=attended,
        interlocks=Interlocks(contacts),
        on_connect=_keep_pace,
    )


def site_loop() -> asyncio.AbstractEventLoop:
    """Real time, unless the instruments turn out to be emulators that run faster."""
    return ScaledLoop()


def _keep_pace(identities: dict[str, Identity]) -> None:
    wired = {role: each for role, each in identities.items() if each.maker != "operator"}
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

    def antenna(self, antenna: AntennaTable) -> Input:
        tables: list[tuple[Kind, Calibration]] = [("antenna-factor", antenna.factor)]
        tables += [("loss", loss) for loss in antenna.losses]
        if antenna.preamp:
            tables.append(("gain", antenna.preamp.gain))
        return Input(
            antenna.name,
            antenna.start_hz,
            antenna.stop_hz,
            Chain(tuple(self._transducer(kind, table, antenna) for kind, table in tables)),
            half_length_m=antenna.length_m / 2,
            compression_dbuv=antenna.preamp.compression_dbuv if antenna.preamp else None,
            pad_db=antenna.preamp.pad_db if antenna.preamp else None,
        )

    def _transducer(self, kind: Kind, table: Calibration, antenna: AntennaTable) -> Transducer:
        needed_hz = (antenna.start_hz, antenna.stop_hz)
        if table.file is not None:
            path = self.path.parent / table.file
            return read_transducer(path, kind, needed_hz, freq_unit=table.freq_unit)
        frequency_hz, value_db = np.array(table.points, dtype=float).T
        name = f"{antenna.name} {kind.replace('-', ' ')}"
        if kind in ("loss", "gain") and (value_db < 0).any():
            raise InputError(
                f"{self.path}: {name} has the point {value_db.min():g} dB. Write losses and gains "
                "as positive numbers."
            )
        transducer = Transducer(name, kind, frequency_hz, value_db)
        transducer.require(*needed_hz)
        return transducer
