"""A modem with few emissions on every port, so that whole ranges are quick to measure."""

import io

from rich.console import Console

from controller.report.terminal import print_result
from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig, simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim import modem_ports
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.scenarios import antenna_port
from hal.sim.site import SimulatedSite

PORTS = {
    "bilog": antenna_port,
    "loop": modem_ports.loop_port,
    "mains": modem_ports.mains_port,
    "telecom": modem_ports.telecom_port,
    "las": modem_ports.las_port,
}
# Outside the prohibited bands, and well under the limits: (Hz, dB).
MARKERS = {
    "bilog": (280e6, 24.0),
    "loop": (5.2e6, 25.0),
    "mains": (5.2e6, 22.0),
    "telecom": (5.2e6, 30.0),
    "las": (1e6, 10.0),
}


def line(frequency_hz, level_db, **options):
    return Emitter(frequency_hz, uniform(level_db), **options)


def modem(ports=tuple(PORTS), life_s=float("inf"), **emitters):
    built = {name: PORTS[name]([line(*MARKERS[name]), *emitters.get(name, ())]) for name in ports}
    return SimulatedSite(built, eut_life_s=life_s)


def attempt(folder, world, name, cut=None, operator=None, **changes):
    """A built-in plan, going on with the folder's run if it has one, until `cut(progress)`."""

    def listen(progress):
        if cut and cut(progress):
            run.halt("interrupted", "The power was cut.")

    with Store(folder) as store:
        own = None if world else scene_for(name, "pass", 1, Rig()).site()
        site, stored = (
            own or simulated_site(world, None, operator),
            next(iter(store.results()), None),
        )
        run = Run(site, built_in_plan(name, **changes), listen, stored)
        run_virtual(run.execute(Ledger(store, "demo")))
        return store.result("last")


def shown(result):
    """Its lines in a terminal, with single spaces."""
    console = Console(file=io.StringIO(), width=400)
    print_result(console, result)
    return [" ".join(text.split()) for text in console.file.getvalue().splitlines()]
