"""The simulated site for each method. One that needs its own has a module of its name here."""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from controller.errors import InputError
from controller.methods.equipment.bench import Plan
from controller.station.demo.site import Rig, scenario, simulated_site
from controller.station.site import Site
from hal.devices import Operator
from hal.sim.showcase import with_real_signals
from hal.sim.site import SimulatedSite

Eut = Literal["pass", "fail", "dead"]


@dataclass(frozen=True)
class Scene:
    """What a module's `scene(eut, seed, rig)` returns. `keys` replace those of the site file."""

    world: SimulatedSite
    rig: Rig
    keys: dict[str, object] = field(default_factory=dict)
    operator: Operator | None = None

    def site(self, **changes: object) -> Site:
        return simulated_site(self.world, self.rig, self.operator, **self.keys | changes)  # type: ignore[arg-type]


def has_own_site(method: str) -> bool:
    return method.replace("-", "_") in {each.name for each in pkgutil.iter_modules(__path__)}


def scene_for(
    method: str, eut: Eut, seed: int, rig: Rig, table: Path | None = None, plain: bool = True
) -> Scene:
    """A `plain` one has steady lines over a smooth floor, as a field table always does."""
    scene = _plain_scene(method, eut, seed, rig, table)
    if plain or table or (has_own_site(method) and method != "above-1ghz"):
        return scene
    world = with_real_signals(scene.world, seed, rig.has_preamp)
    return replace(scene, world=world, rig=replace(scene.rig, quiet_input=method != "above-1ghz"))


def _plain_scene(method: str, eut: Eut, seed: int, rig: Rig, table: Path | None) -> Scene:
    if not has_own_site(method):
        antenna_only = method in ("radiated", "ambient")
        return Scene(scenario(eut, seed, table, antenna_only), rig)
    if table:
        raise InputError(f"--field is for the radiated test, not for {method}. Leave it out.")
    scene: Scene = importlib.import_module(f"{__name__}.{method.replace('-', '_')}").scene(
        eut, seed, rig
    )
    return scene


def sites_by_plan(
    usual: Site, eut: Eut, seed: int, rig: Rig, plain: bool
) -> Callable[[Plan], Site]:
    """For a daemon, whose one simulated site must take every plan."""

    @functools.cache
    def own(method: str) -> Site:
        return scene_for(method, eut, seed, rig, plain=plain).site(name=usual.file.name)

    return lambda plan: own(plan.method) if has_own_site(plan.method) else usual
