"""How soon a driver's stop arrives when its network fails: python -m tests.bench.stop_link

An EMCenter's two axes are stopped over loopback sockets in real time, with an exchange hanging.
Its arguments are the number of trials, then any of tcp, prologix and visa.
"""

import asyncio
import contextlib
import random
import socket
import statistics
import sys

from hal.drivers import MASTS, TURNTABLES
from hal.links import link_from_url
from hal.sim.emulators import EMULATORS
from hal.sim.emulators.prologix import PrologixEmulator
from hal.sim.emulators.serving import Client
from hal.wiring import Wiring
from tests.hal.links.outages import Network
from tests.hal.links.wires import MAST, TABLE, bare_site
from tests.hal.positioners.rig import now_s
from tests.hal.positioners.test_stopping import insist

URLS = {
    "tcp": "tcp://127.0.0.1:{}",
    "prologix": "prologix+tcp://127.0.0.1:{}?address=8",
    "visa": "visa://TCPIP::127.0.0.1::{}::SOCKET",
}
OUTAGES = ("half-open", "refusing", "swallowing", "no answer to SYN")


@contextlib.contextmanager
def deaf(listener):
    """With its backlog full and nobody accepting, the kernel drops each SYN."""
    listener.listen(0)
    with socket.create_connection(listener.getsockname()):
        yield
        listener.accept()[0].close()
        listener.listen(16)


async def trial(kind, outage, outage_s):
    """The time from the request, or from the network's return, until both axes have the stop."""
    site, network = bare_site(), Network(one_connection=kind != "visa")
    device = EMULATORS["ets-emcenter"](site)
    device = PrologixEmulator({8: device}) if kind == "prologix" else device
    loop, listener = asyncio.get_running_loop(), socket.create_server(("127.0.0.1", 0))

    def accept():
        return Client(device)

    def serve():
        return loop.create_server(lambda: network.relay(accept), sock=listener.dup())

    server, link = await serve(), link_from_url(URLS[kind].format(listener.getsockname()[1]))
    axes = [
        driver.build(Wiring(role, link, None, travel), driver.settings())
        for driver, role, travel in (
            (TURNTABLES["ets-emcenter"], "turntable", TABLE),
            (MASTS["ets-emcenter"], "mast", MAST),
        )
    ]
    for axis in axes:
        await axis.connect()
        await axis.seek(axis.travel.high, axis.travel.speed_per_s / 4)
    with contextlib.ExitStack() as outage_ends:
        network.fail(outage if outage in ("refusing", "swallowing") else "up")
        if outage == "no answer to SYN":
            server.close()
            outage_ends.enter_context(deaf(listener))
        hung = asyncio.gather(axes[0].state(), return_exceptions=True)
        await asyncio.sleep(0.05)
        since_s, stops = now_s(), asyncio.gather(*map(insist, axes))
        if outage != "half-open":
            await asyncio.sleep(outage_s)
            network.mode, since_s = "up", now_s()
    server = server if server.is_serving() else await serve()
    await asyncio.gather(stops, hung)
    for axis in axes:
        await axis.close()
    server.close()
    listener.close()
    return max(site.table.stops_s[0], site.mast.stops_s[0]) - since_s


async def main(trials="10", *kinds):
    chance = random.Random(1)
    for kind in kinds or URLS:
        for outage in OUTAGES:
            times_ms = [
                1e3 * await trial(kind, outage, chance.uniform(0.1, 4)) for _ in range(int(trials))
            ]
            median_ms = statistics.median(times_ms)
            print(f"{kind}, {outage}: median {median_ms:.0f} ms, worst {max(times_ms):.0f} ms")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
