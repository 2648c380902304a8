"""Stops through adapters and real sockets whose network fails."""

import asyncio
import contextlib
import socket

import pytest

from hal.devices import LinkError
from hal.drivers import GENERATORS, MASTS, TURNTABLES
from hal.links import line, link_from_url
from hal.links.timing import PATIENCE_S
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS
from hal.sim.emulators.prologix import PrologixEmulator
from hal.sim.emulators.serving import Client
from tests.hal.links.outages import Network
from tests.hal.links.wires import MAST, TABLE, ask, bare_site, build, echo, overheard
from tests.hal.positioners.rig import now_s
from tests.hal.positioners.test_stopping import insist


def on_one_adapter(use):
    """Call `use` with two axes of a 2090 under way, and a function that builds new drivers."""
    site, network = bare_site(), Network()
    bus = {8: EMULATORS["ets-2090"](site), 9: EMULATORS["ets-2090"](site, role="mast")}

    def drivers():
        adapter = network.adapter(lambda: Client(emulator))
        return (
            build(TURNTABLES["ets-2090"], adapter.link("table", 8), travel=TABLE),
            build(MASTS["ets-2090"], adapter.link("mast", 9), travel=MAST),
        )

    async def main():
        table, mast = axes = drivers()
        await asyncio.gather(table.connect(), mast.connect())
        await asyncio.gather(table.seek(300, 12), mast.seek(4, 0.2))
        await asyncio.sleep(1)
        since_s = await use(network, axes, drivers)
        assert not any(axis.moving(now_s()) for axis in (site.table, site.mast))
        await asyncio.gather(table.close(), mast.close())
        return max(site.table.stops_s[0], site.mast.stops_s[0]) - since_s

    emulator = PrologixEmulator(bus)
    return run_virtual(main())


@pytest.mark.parametrize("trouble", ["new process", "half-open", "hung"])
def test_both_addresses_are_stopped_ahead_of_the_adapters_handshake(trouble):
    async def use(network, axes, drivers):
        if trouble == "new process":
            await asyncio.gather(*(axis.close() for axis in axes))
            axes = drivers()
        network.fail("up")
        hung = asyncio.gather(
            *[axes[1].state()] if trouble == "hung" else [], return_exceptions=True
        )
        await asyncio.sleep(0.3)
        asked_s = now_s()
        await asyncio.gather(*(axis.stop() for axis in axes), hung)
        return asked_s

    assert on_one_adapter(use) <= 0.05


@pytest.mark.parametrize("mode", ["refusing", "swallowing"])
@pytest.mark.parametrize("outage_s", [0.05, 0.7, 2.6, 4.1])
def test_an_adapter_gets_the_stops_within_a_second_of_its_return(mode, outage_s):
    async def use(network, axes, drivers):
        network.fail(mode)
        stops = asyncio.gather(*map(insist, axes))
        await asyncio.sleep(outage_s)
        network.mode, back_s = "up", now_s()
        await stops
        return back_s

    assert 0 <= on_one_adapter(use) <= 1


@pytest.mark.parametrize(
    "url",
    [
        "tcp://127.0.0.1:{}",
        "tcp://localhost:{}",
        "prologix+tcp://127.0.0.1:{}?address=8",
        "visa://TCPIP::127.0.0.1::{}::SOCKET",
    ],
)
def test_off_does_not_wait_for_an_exchange_that_hangs_on_a_real_socket(url):
    # A VISA session that hangs cannot be closed, so the device must take a second one.
    site, network = bare_site(), Network(one_connection="visa" not in url)
    device = EMULATORS["rs-smb"](site)

    async def main():
        async with network.serve(PrologixEmulator({8: device}) if "+" in url else device) as port:
            link = link_from_url(url.format(port))
            generator = build(GENERATORS["rs-smb"], link)
            await generator.connect()
            await generator.emit(100e6, -10)
            network.fail("up")
            hung = asyncio.create_task(ask(link, "*OPC?", duration_s=20))
            await asyncio.sleep(0.01)
            heard = overheard(device)
            await generator.off()
            assert (heard[0], site.generator.on) == ("OUTP:STAT OFF", False)
            with pytest.raises(LinkError, match="to a stop"):
                await hung
            await generator.close()

    asyncio.run(main())


@pytest.mark.parametrize("guarded", [False, True])
def test_an_unanswered_move_is_revoked_with_its_connection(guarded):
    """A reset makes the kernel drop what it has not delivered. Anything else ends in good order."""

    async def main(server):
        link = link_from_url(f"tcp://127.0.0.1:{server.getsockname()[1]}")
        await link.open("me")
        with pytest.raises(LinkError, match="no reply in time"):
            await link.exchange(b"GO\n", line, -PATIENCE_S, (lambda: None) if guarded else None)
        await link.close("me")

    with socket.create_server(("127.0.0.1", 0)) as server:
        asyncio.run(main(server))
        reset = pytest.raises(ConnectionResetError) if guarded else contextlib.nullcontext()
        with server.accept()[0] as peer, peer.makefile("rb") as stream, reset:
            assert stream.read() == b"GO\n"


def test_a_connection_whose_first_attempts_were_swallowed_comes_up_alone():
    async def main():
        loop, network, attempts = asyncio.get_running_loop(), Network(), []
        connect = loop.sock_connect

        async def swallow_two(sock, address):
            attempts.append(sock)
            await (connect(sock, address) if len(attempts) > 2 else asyncio.Event().wait())

        loop.sock_connect = swallow_two
        async with network.serve(echo()) as port:
            link = link_from_url(f"tcp://127.0.0.1:{port}")
            await link.open("me")
            assert await ask(link, "a") == "A"
            assert [sock.fileno() for sock in attempts[:2]] == [-1, -1]
            await link.close("me")

    asyncio.run(main())
