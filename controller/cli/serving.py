"""The daemon's command."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.broker_options import CaFile, CertFile, KeyFile, Mqtt, PasswordFile
from controller.cli.common import (
    Data,
    TraceIo,
    start_logging,
    trace_wire,
)
from controller.cli.measuring import Eut, Plain, Positioner, Receiver, Seed
from controller.cli.web_options import AllowHost, TlsCert, TlsKey, TokenFile
from controller.errors import InputError


def serve(
    site: Annotated[Path | None, typer.Option(metavar="FILE", help="The site file.")] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Serve a simulated site.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", min=1, max=10_000, help="With --demo: times real time [1]."),
    ] = None,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="With --demo: the site's name.")
    ] = "demo",
    eut: Eut = "pass",
    seed: Seed = 1,
    plain: Plain = False,
    receiver: Receiver = "rs-esr",
    positioner: Positioner = "ets-emcenter",
    mqtt: Mqtt = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    home_assistant: Annotated[
        bool, typer.Option("--home-assistant", help="Announce the site to Home Assistant.")
    ] = False,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Where the page is served, or off [127.0.0.1:8470]."
        ),
    ] = None,
    token_file: TokenFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    allow_host: AllowHost = None,
    trace_io: TraceIo = False,
    data: Data = None,
) -> None:
    """Run a site as a daemon, with a queue, a web page and MQTT."""
    import asyncio
    from functools import partial

    from controller.cli.broker_options import chosen_broker
    from controller.cli.sites import whole_site
    from controller.notify.delivery import check_targets
    from controller.notify.service import Notifier
    from controller.station.build import site_loop
    from controller.station.demo.scenes import scene_for, sites_by_plan
    from controller.station.demo.site import Rig, virtual_loop
    from controller.station.files.site_file import read_site_file
    from controller.station.heap import shorten_collections, spare_memory
    from controller.station.prompts import Desk
    from controller.station.service import daemon
    from controller.station.service.orders import build_validators
    from controller.station.site import Site
    from controller.store.database import default_folder
    from controller.web import load_aiohttp
    from controller.web.listener import chosen_listener

    spare_memory()
    if demo == (site is not None):
        raise InputError("Give either --site FILE or --demo.")
    if site and speed is not None:
        raise InputError("--speed is for --demo. A real site runs in real time.")
    rig = Rig(receiver, positioner)
    if site and (name, eut, seed, plain, rig) != ("demo", "pass", 1, False, Rig()):
        raise InputError(
            "--name, --eut, --seed, --plain, --receiver and --positioner are for --demo. "
            f"Leave them out: {site} describes the site."
        )
    listener = chosen_listener(http, token_file, tls_cert, tls_key, allow_host)
    broker_for = partial(chosen_broker, mqtt, password_file, ca_file, cert_file, key_file)
    if site:
        file = read_site_file(site)
        broker = broker_for(file.mqtt, site.parent)
        desk = Desk(file.operator_timeout_s)
        built, loop_factory = whole_site(file, site, desk, broker), site_loop
        check_targets(file.url_files)
    else:
        broker = broker_for()
        built = scene_for("ks-x-3141", eut, seed, rig, plain=plain).site(name=name)
        desk, loop_factory = Desk(built.file.operator_timeout_s), partial(virtual_loop, speed or 1)
    services: list[daemon.Service] = []
    if broker:
        from controller.mqtt.bridge import run_bridge

        announced = home_assistant or built.file.mqtt.home_assistant
        services.append(partial(run_bridge, broker=broker, home_assistant=announced))

    def rebuild(path: Path) -> Site:
        changed = read_site_file(path)
        check_targets(changed.url_files)
        return whole_site(changed, path, desk, broker)

    start_logging()
    trace_wire(trace_io)
    with (
        daemon.open_station(built, desk, data or default_folder(), site) as station,
        asyncio.Runner(loop_factory=loop_factory) as runner,
    ):
        station.simulated = demo
        if site:
            station.rebuild = partial(rebuild, site)
            notifier = Notifier(station)
            services.append(lambda _: notifier.work())
        else:
            station.engine.site_for = sites_by_plan(built, eut, seed, rig, plain)
        if listener and (bound := listener.open()):
            load_aiohttp()
            from controller.web import server, sites

            services.append(lambda _: server.serve(listener, bound, sites.of_station(station)))
        build_validators()
        shorten_collections()
        runner.run(daemon.serve(station, services))
