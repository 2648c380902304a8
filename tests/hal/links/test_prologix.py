import asyncio
import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.devices import LinkError
from hal.drivers import MASTS, RECEIVERS, TURNTABLES
from hal.links import line, link_from_url
from hal.links.memory import connector_to
from hal.links.prologix import Adapter
from hal.scpi import replies
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, serve_tcp
from hal.sim.emulators.prologix import PrologixEmulator
from hal.sim.emulators.scpi_values import block
from hal.sim.emulators.serving import Client
from hal.sim.scenarios import ambient_line, open_site
from tests.hal.links.wires import MAST, TABLE, Scripted, ask, build, echo, wire

# 50 dBµV/m at 4 m is 6 dB less at 1 m; the antenna takes 10.3 dB/m and the cable 1 dB.
LEVEL_DBUV = 32.7


def world():
    return open_site([ambient_line(100e6, 50.0, vertical_db=0.0)], scatter_db=0.0)


def instruments(site):
    return PrologixEmulator({20: EMULATORS["rs-esr"](site), 8: EMULATORS["ets-emcenter"](site)})


def in_memory(emulator):
    adapter = Adapter("adapter", connector_to(lambda: Client(emulator)), "")
    return lambda address: adapter.link(f"gpib{address}", address)


@contextlib.asynccontextmanager
async def connected(link_to):
    devices = (
        build(RECEIVERS["rs-esr"], link_to(20)),
        build(TURNTABLES["ets-emcenter"], link_to(8), travel=TABLE),
        build(MASTS["ets-emcenter"], link_to(8), travel=MAST),
    )
    try:
        await asyncio.gather(*(device.connect() for device in devices))
        yield devices
    finally:
        for device in devices:
            await device.close()


@pytest.mark.parametrize("kind", ["tcp", "pty"])
def test_real_drivers_share_one_adapter(kind):
    async def main():
        shared = {}
        async with wire(kind, instruments(world())) as plain:
            url = f"prologix+{plain.name}{'&' if '?' in plain.name else '?'}address="
            async with connected(lambda n: link_from_url(f"{url}{n}", shared)) as (esr, _, mast):
                sweep, state = await asyncio.gather(
                    esr.sweep(40e6, 160e6, 120e3, "peak", 50e-6), mast.state()
                )
        assert sweep.frequency_hz[np.argmax(sweep.level_dbuv)] == 100e6
        assert (sweep.level_dbuv.max(), state.position) == pytest.approx((LEVEL_DBUV, 1), abs=0.1)

    asyncio.run(main())


@pytest.mark.parametrize("at_s", [1 + 0.004 * step for step in range(10)])
def test_stops_pass_a_long_measurement_which_still_gives_its_level(at_s):
    async def main():
        site = world()
        async with connected(in_memory(instruments(site))) as (esr, table, mast):
            await table.seek(300.0, 12.0)
            await mast.seek(4.0, 0.2)
            reading = asyncio.create_task(esr.read(100e6, 120e3, "qp", 5.0))
            await asyncio.sleep(at_s - 0.01)
            polling = asyncio.create_task(table.state())
            await asyncio.sleep(0.01)
            asked_s = asyncio.get_running_loop().time()
            await asyncio.gather(table.stop(), mast.stop(), polling)
            assert max(site.table.stops_s[0], site.mast.stops_s[0]) < asked_s + 0.05
            # The mast rose by about 0.2 m, which is worth 0.8 dB.
            assert (await reading).level_dbuv == pytest.approx(LEVEL_DBUV + 0.8, abs=0.3)

    run_virtual(main())


@given(st.binary(min_size=1, max_size=4000), st.text("+\x1b1Eaddr ", min_size=1))
def test_any_bytes_pass_both_ways(data, text):
    async def main():
        device = Scripted(lambda _: block(data) + b"\n")
        link = in_memory(PrologixEmulator({3: device}))(3)
        await link.open("me")
        reply = await link.exchange(text.encode() + b"\n", replies.frame)
        await link.close("me")
        assert (device.heard, replies.fields(reply.data)) == ([text], [data])

    run_virtual(main())


def test_a_silent_device_delays_no_other_and_its_late_reply_is_dropped():
    async def main():
        link_to = in_memory(PrologixEmulator({1: echo({"late": 2.55}), 2: echo()}))
        slow, quick = link_to(1), link_to(2)
        await asyncio.gather(slow.open("me"), quick.open("me"))
        late = asyncio.create_task(ask(slow, "late"))
        while not late.done():
            reply = await quick.exchange(b"b\n", line)
            assert reply.data.strip() == b"B"
            assert reply.received_s - reply.sent_s < 0.03
        with pytest.raises(LinkError, match="no reply in time to 'late'"):
            await late
        await asyncio.sleep(1)
        assert (await ask(slow, "next"), quick.losses) == ("NEXT", 0)
        await asyncio.gather(slow.close("me"), quick.close("me"))

    run_virtual(main())


def test_a_stop_does_not_wait_for_its_own_device_to_answer():
    async def main():
        device = Scripted({"mute": b"", "stop": b"OK\n"})
        link = in_memory(PrologixEmulator({1: device}))(1)
        await link.open("me")
        mute = asyncio.create_task(ask(link, "mute"))
        await asyncio.sleep(0.5)
        stop = asyncio.create_task(link.interrupt(b"stop\n", line))
        await asyncio.sleep(0.1)
        assert device.heard[:2] == ["mute", "stop"]
        await stop
        with pytest.raises(LinkError, match="a stop cut a reply short"):
            await mute
        await link.close("me")

    run_virtual(main())


def test_an_adapter_that_restarts_is_set_up_again_for_every_address():
    async def main():
        adapter, shared = PrologixEmulator({1: echo(), 2: echo()}), {}
        async with serve_tcp(adapter, 0) as port:
            url = f"prologix+tcp://127.0.0.1:{port}?address="
            links = [link_from_url(f"{url}{n}", shared) for n in (1, 2)]
            for link in links:
                await link.open("me")
        adapter.reboot()
        async with serve_tcp(adapter, port):
            for link in links:
                with pytest.raises(LinkError, match="GPIB cable"):
                    await ask(link, "a")
                assert await ask(link, "b") == "B"
            for link in links:
                await link.close("me")

    asyncio.run(main())


def test_something_else_at_the_address_is_named():
    with pytest.raises(LinkError, match=r"no Prologix adapter answers, but .*VER"):
        run_virtual(in_memory(echo())(1).open("me"))
