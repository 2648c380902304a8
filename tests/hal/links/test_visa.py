import asyncio
import sys

import pytest

from hal.devices import LinkError
from hal.drivers import RECEIVERS
from hal.links import link_from_url
from hal.links.timing import PATIENCE_S
from hal.sim.emulators import EMULATORS, serve_tcp
from hal.sim.scenarios import ambient_line, open_site
from tests.hal.links.wires import ask, build, echo


def visa(port):
    return link_from_url(f"visa://TCPIP::127.0.0.1::{port}::SOCKET")


def test_a_receiver_gives_a_binary_trace():
    async def main():
        site = open_site([ambient_line(100e6, 50.0, vertical_db=0.0)])
        async with serve_tcp(EMULATORS["rs-esr"](site), 0) as port:
            esr = build(RECEIVERS["rs-esr"], visa(port))
            await esr.connect()
            sweep = await esr.sweep(40e6, 160e6, 120e3, "peak", 50e-6)
            await esr.close()
        assert b"\n" in sweep.level_dbuv.astype("<f4").tobytes()
        assert sweep.level_dbuv.max() == pytest.approx(50 - 6 - 10.3 - 1, abs=0.5)

    asyncio.run(main())


def test_a_read_that_timed_out_or_was_cancelled_takes_no_later_reply():
    async def main():
        async with serve_tcp(echo({"late": 0.6, "slow": 0.3}), 0) as port:
            link = visa(port)
            await link.open("me")
            with pytest.raises(LinkError, match="no reply in time to 'late'"):
                await ask(link, "late", duration_s=0.05 - PATIENCE_S)
            assert await ask(link, "next") == "NEXT"
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(ask(link, "slow"), 0.05)
            assert await ask(link, "last") == "LAST"
            await link.close("me")

    asyncio.run(main())


def test_a_device_that_comes_back_is_reached_again():
    async def main():
        async with serve_tcp(echo(), 0) as port:
            link = visa(port)
            await link.open("me")
            assert await ask(link, "a") == "A"
        for _ in range(2):
            with pytest.raises(LinkError, match="pyvisa-info"):
                await ask(link, "b", duration_s=0.1 - PATIENCE_S)
        async with serve_tcp(echo(), port):
            assert await ask(link, "c") == "C"
            await link.close("me")

    asyncio.run(main())


def test_without_pyvisa_the_remedy_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    monkeypatch.delitem(sys.modules, "hal.links.visa", raising=False)
    with pytest.raises(ValueError, match=r"emcsite\[visa\]"):
        visa(5025)
