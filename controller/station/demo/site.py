"""Simulated sites, described by a site file and reached through the real drivers."""

import asyncio
import copy
import math
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, cast

from controller.errors import InputError
from controller.formats.toml_files import did_you_mean, validate
from controller.station.build import build_site
from controller.station.demo.inputs import BUDGETS, ROTATOR_LINK, Inputs
from controller.station.files.site_file import SiteFile
from controller.station.site import Site
from hal.devices import NoAnswer, Operator, Prompt
from hal.drivers import MASTS, RECEIVERS
from hal.links import Link
from hal.sim.clock import ScaledLoop, VirtualLoop
from hal.sim.emitters import MODES
from hal.sim.emulators import EMULATORS, Emulator, memory_link, serve_tcp
from hal.sim.modem import PORTS, modem_site
from hal.sim.pins import SimulatedPins
from hal.sim.products import QUIETEST_INPUT
from hal.sim.scenarios import reference_site
from hal.sim.showcase import unswitched_site, with_real_signals
from hal.sim.site import SimulatedSite


@dataclass(frozen=True)
class Rig:
    """Which instruments stand on the simulated site."""

    receiver: str = "rs-esr"
    positioner: str = "ets-emcenter"
    # Where the mast is of another make than the table.
    mast: str | None = None
    # Whether lines, a loop's orientation and the EUT's mode have relays, or need the operator.
    relays: bool = True
    # The driver of a motor that turns the loop.
    rotator: str | None = None
    generator: str | None = None
    # How an R&S receiver scans. The reference site's figures are those of one that steps.
    scan: Literal["auto", "stepped", "time-domain"] = "stepped"
    # Whether the receiver is set for its least noise.
    quiet_input: bool = False

    def __post_init__(self) -> None:
        for what, name, drivers in (
            ("receiver", self.receiver, RECEIVERS),
            ("positioner", self.positioner, MASTS),
        ):
            if name not in drivers or (name != "manual" and name not in EMULATORS):
                known = [each for each in drivers if each == "manual" or each in EMULATORS]
                raise InputError(f"No {what} {name!r} is simulated. {did_you_mean(name, known)}")

    @property
    def has_preamp(self) -> bool:
        return self.receiver != "tinysa"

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
        generator = {"generator": self.generator} if self.generator else {}
        return {"receiver": self.receiver, **axes, "eut_power": "scpi-output", **generator}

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
    eut: Literal["pass", "fail", "dead"] = "pass",
    seed: int = 1,
    field: Path | None = None,
    antenna_only: bool = False,
) -> SimulatedSite:
    """A modem on a site with every port. A field table holds what the antenna sees, no more."""
    try:
        if field:
            return reference_site(field, seed)
        return modem_site(eut, seed, ports=["bilog"] if antenna_only else PORTS)
    except ValueError as error:
        raise InputError(str(error)) from None


def served_world(
    eut: Literal["pass", "fail", "dead"], seed: int, low: str, rig: Rig, plain: bool
) -> SimulatedSite:
    """What `emcsite sim` emulates. `low` is the port that is connected below 30 MHz."""
    world = unswitched_site(eut, seed, low)
    return world if plain else with_real_signals(world, seed, rig.has_preamp)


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
        world, role, state = self._world, str(facts.get("switch")), str(facts.get("state"))
        if role == "antenna_switch":
            world.select_port(state, now_s)
        elif role == "eut_power":
            world.set_eut_power(state == "on", now_s)
        elif role == "supply":
            world.supply_v.set(float(state), now_s)
        elif role.endswith(" line"):
            world.select_line(role.removesuffix(" line"), state, now_s)
        elif role.endswith(" orientation"):
            world.loop_deg.set(float(state), now_s)
        elif role.endswith(" tilt"):
            world.loop_flat.set(state == "flat", now_s)
        elif prompt.topic == "eut-mode" and facts["mode"] in MODES:
            world.set_mode(str(facts["mode"]), now_s)
        elif prompt.topic == "proof-of-transmission":
            return "yes" if world.transmitting(now_s) else "no"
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
    if rig.rotator:
        # To its controller, the rotator is the table.
        turned = copy.copy(world)
        turned.table = world.rotator
        emulators = Rig(positioner=rig.rotator, mast="manual").emulators(turned)
        links[ROTATOR_LINK] = link_to("rotator", emulators["turntable"])
    shared, pins = dict(shared or {}), None
    if rig.relays:
        pins = cast(SimulatedPins, shared.setdefault("pins", SimulatedPins(clock_speed=1.0)))
    inputs = Inputs(world, pins, rig.rotator)
    keys = _describe(world, rig) | inputs.describe() | inputs.mode_switch()
    file = validate(SiteFile, keys | changes, "demo")
    return build_site(file, Path("demo"), operator or SimulatedOperator(world), links, shared)


def _describe(world: SimulatedSite, rig: Rig) -> dict[str, Any]:
    axes = {
        axis: {"driver": driver} | ({} if driver == "manual" else {"link": f"memory://{role}"})
        for axis, (driver, role) in rig.axes.items()
    }
    generator = {"driver": rig.generator, "link": "memory://generator", "max_dbm": 0.0}
    scan = {"settings": {"scan": rig.scan}} if rig.receiver == "rs-esr" else {}
    front = QUIETEST_INPUT | {"preamp": rig.has_preamp} if rig.quiet_input else {}
    return {
        "name": "demo",
        "type": "open-area",
        "resume": "auto",
        "max_resumes": 1_000_000,
        "distance": f"{world.distance_m} m",
        "distance_from": "eut-boundary",
        "receiver": {"driver": rig.receiver, "link": "memory://receiver"} | scan | front,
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
        "generator": generator if rig.generator else None,
        "uncertainty": BUDGETS,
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
    port = scenario(antenna_only=True).ports["bilog"]
    tables = {
        "simulated-antenna.csv": ("Antenna factor (dB/m)", port.factor_table),
        "simulated-cable.csv": ("Loss (dB)", port.loss_table),
    }
    return {
        name: f"Frequency (MHz),{heading}\n" + "".join(f"{f / 1e6:g},{db:g}\n" for f, db in rows)
        for name, (heading, rows) in tables.items()
    }
