"""Simulated sites, described by a site file and reached through the real drivers."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from controller.errors import InputError
from controller.formats.toml_files import did_you_mean, validate
from controller.station.build import build_site
from controller.station.site import Site
from controller.station.site_file import SiteFile
from hal.devices import NoAnswer, Operator, Prompt
from hal.drivers import MASTS, RECEIVERS
from hal.links import Link
from hal.sim.clock import ScaledLoop, VirtualLoop
from hal.sim.emulators import EMULATORS, Emulator, memory_link, serve_tcp
from hal.sim.ports import Table
from hal.sim.scenarios import radiated_site, reference_site
from hal.sim.site import SimulatedSite


@dataclass(frozen=True)
class Rig:
    """Which instruments stand on the simulated site."""

    receiver: str = "rs-esr"
    positioner: str = "ets-emcenter"
    # Where the mast is of another make than the table.
    mast: str | None = None

    def __post_init__(self) -> None:
        for what, name, drivers in (
            ("receiver", self.receiver, RECEIVERS),
            ("positioner", self.positioner, MASTS),
        ):
            if name not in drivers or (name != "manual" and name not in EMULATORS):
                known = [each for each in drivers if each == "manual" or each in EMULATORS]
                raise InputError(f"No {what} {name!r} is simulated. {did_you_mean(name, known)}")

    @property
    def axes(self) -> dict[str, tuple[str, str]]:
        """Each axis's driver, and the role of the emulator that it talks to."""
        drivers = {"turntable": self.positioner, "mast": self.mast or self.positioner}
        apart = self.mast or _links_per_axis(self.positioner)
        return {axis: (driver, axis if apart else "positioner") for axis, driver in drivers.items()}

    @property
    def emulated(self) -> dict[str, str]:
        """The driver for each role that has a link."""
        axes = {role: driver for driver, role in self.axes.values() if driver != "manual"}
        return {"receiver": self.receiver, **axes, "eut_power": "scpi-output"}

    def emulators(self, world: SimulatedSite, speed: float = 1.0) -> dict[str, Emulator]:
        return {
            role: EMULATORS[driver](
                world, speed, **{"role": role} if _links_per_axis(driver) else {}
            )
            for role, driver in self.emulated.items()
        }


def _links_per_axis(driver: str) -> bool:
    return getattr(EMULATORS.get(driver), "links_per_axis", False)


def scenario(
    eut: Literal["pass", "fail", "dead"] = "pass", seed: int = 1, field: Path | None = None
) -> SimulatedSite:
    try:
        return reference_site(field, seed) if field else radiated_site(eut, seed)
    except ValueError as error:
        raise InputError(str(error)) from None


def virtual_loop(speed: float = math.inf) -> asyncio.AbstractEventLoop:
    return VirtualLoop(speed)


def scaled_loop(speed: float) -> asyncio.AbstractEventLoop:
    loop = ScaledLoop()
    loop.set_speed(speed)
    return loop


class SimulatedOperator:
    """Does by hand what the simulated site has no motor or relay for."""

    def __init__(self, world: SimulatedSite) -> None:
        self._world = world

    async def ask(self, prompt: Prompt) -> str:
        facts, now_s = prompt.facts or {}, asyncio.get_running_loop().time()
        if facts.get("switch") == "antenna_switch":
            self._world.select_port(str(facts["state"]), now_s)
        elif facts.get("switch") == "eut_power":
            self._world.set_eut_power(facts["state"] == "on", now_s)
        elif prompt.topic == "move":
            await self._move(facts, now_s)
        else:
            raise NoAnswer(f"Nobody is on the simulated site to answer: {prompt.text}")
        return prompt.choices[0]

    async def _move(self, facts: Mapping[str, Any], now_s: float) -> None:
        world = self._world
        axis = world.table if facts["axis"] == "turntable" else world.mast
        if "polarization" in facts:
            world.polarizer.swing(facts["polarization"], now_s)
            await asyncio.sleep(world.polarizer.swing_s)
        if "target" in facts:
            distance = abs(facts["target"] - axis.position(now_s))
            axis.seek(facts["target"], asyncio.get_running_loop().time())
            await asyncio.sleep(distance / axis.top_speed + axis.top_speed / axis.acceleration)


def simulated_site(
    world: SimulatedSite,
    rig: Rig | None = None,
    operator: Operator | None = None,
    link_to: Callable[[str, Emulator], Link] = lambda _, emulator: memory_link(emulator),
    shared: dict[object, object] | None = None,
    **changes: object,
) -> Site:
    """`changes` replace keys of the site file."""
    rig = rig or Rig()
    links = {f"memory://{role}": link_to(role, each) for role, each in rig.emulators(world).items()}
    file = validate(SiteFile, _describe(world, rig) | changes, "demo")
    return build_site(file, Path("demo"), operator or SimulatedOperator(world), links, shared)


def _describe(world: SimulatedSite, rig: Rig) -> dict[str, Any]:
    def points(table: Table) -> dict[str, Any]:
        return {"points": [[f"{frequency_hz} Hz", db] for frequency_hz, db in table]}

    axes = {
        axis: {"driver": driver} | ({} if driver == "manual" else {"link": f"memory://{role}"})
        for axis, (driver, role) in rig.axes.items()
    }
    antennas = [
        {
            "name": name,
            "start": f"{port.start_hz} Hz",
            "stop": f"{port.stop_hz} Hz",
            "factor": points(port.factor_table),
            "losses": [points(port.loss_table)],
            "preamp": (
                {"gain": points(port.gain_table), "compression_dbuv": port.compression_dbuv}
                if port.gain_table
                else None
            ),
        }
        for name, port in world.ports.items()
    ]
    return {
        "name": "demo",
        "type": "open-area",
        "resume": "auto",
        "max_resumes": 1_000_000,
        "distance": f"{world.distance_m} m",
        "distance_from": "eut-boundary",
        "receiver": {"driver": rig.receiver, "link": "memory://receiver"},
        "turntable": axes["turntable"]
        | {"speed_deg_s": world.table.top_speed, "acceleration_deg_s2": world.table.acceleration},
        "mast": axes["mast"]
        | {
            "speed_m_s": world.mast.top_speed,
            "acceleration_m_s2": world.mast.acceleration,
            "polarization_time": f"{world.polarizer.swing_s + world.polarizer.sway_s} s",
            "polarize_while_moving": axes["mast"]["driver"] != "manual",
        },
        "eut_power": {"driver": "scpi-output", "link": "memory://eut_power"},
        "antennas": antennas,
    }


@asynccontextmanager
async def serve_emulators(
    world: SimulatedSite, rig: Rig, first_port: int, speed: float
) -> AsyncIterator[dict[str, str]]:
    """On loopback, at ports that count up from `first_port` (0: any). Yields each role's link."""
    async with AsyncExitStack() as stack:
        links = {}
        for offset, (role, emulator) in enumerate(rig.emulators(world, speed).items()):
            wanted = first_port and first_port + offset
            try:
                server = serve_tcp(emulator, wanted)
                links[role] = f"tcp://127.0.0.1:{await stack.enter_async_context(server)}"
            except OSError:
                raise InputError(f"Port {wanted} is taken. Choose others with --port.") from None
        yield links


def calibration_files() -> dict[str, str]:
    """The simulated antenna's and cable's tables, as a laboratory would send them."""
    port = next(iter(scenario().ports.values()))
    tables = {
        "simulated-antenna.csv": ("Antenna factor (dB/m)", port.factor_table),
        "simulated-cable.csv": ("Loss (dB)", port.loss_table),
    }
    return {
        name: f"Frequency (MHz),{heading}\n" + "".join(f"{f / 1e6:g},{db:g}\n" for f, db in rows)
        for name, (heading, rows) in tables.items()
    }
