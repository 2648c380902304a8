import asyncio
import logging
import socket

import pytest

from hal.devices import LinkError
from hal.links import line, link_from_url
from hal.links.timing import PATIENCE_S
from hal.sim.clock import run_virtual
from hal.sim.emulators import memory_link, serve_tcp
from tests.hal.links.wires import Scripted, ask, echo, wire


@pytest.mark.parametrize(
    "url",
    [
        "",
        "host:5025",
        "tcp://host",
        "tcp://host:0",
        "tcp://host:70000",
        "tcp://a..b:1",
        "tcp://host:1/path",
        "serial://ttyUSB0",
        "serial:///dev/ttyUSB0?baud=0",
        "serial:///dev/ttyUSB0?speed=9600",
        "tcp://host:1?address=8",
        "prologix+tcp://host:1234",
        "prologix+tcp://host:1234?address=31",
        "prologix+tcp://host:1234?address=8&address=9",
        "prologix+tcp://host:1234?address=8&baud=9600",
        "prologix+serial:///dev/ttyUSB0?address=8&read_ms=3001",
        "visa://nonsense",
    ],
)
def test_a_bad_url_is_refused_by_name(url):
    with pytest.raises(ValueError, match=r"tcp://HOST:PORT|must be") as refusal:
        link_from_url(url)
    assert repr(url) in str(refusal.value)


def test_an_unreachable_device_is_named(tmp_path):
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        tcp = f"tcp://127.0.0.1:{unlistening.getsockname()[1]}"
        for url in (tcp, f"serial://{tmp_path}/absent"):
            with pytest.raises(LinkError, match=f"{url}: cannot connect.*Check"):
                asyncio.run(link_from_url(url).open("me"))


@pytest.mark.parametrize("kind", ["memory", "tcp", "pty"])
def test_users_share_a_link_and_get_their_own_replies(kind):
    async def main():
        async with wire(kind, echo()) as link:
            await asyncio.gather(link.open("a"), link.open("b"))
            assert await asyncio.gather(*(ask(link, x) for x in "pqrs")) == list("PQRS")
            await link.close("a")
            await link.close("a")
            assert await ask(link, "t") == "T"
            await link.close("b")
            with pytest.raises(LinkError, match="not open"):
                await ask(link, "u")

    asyncio.run(main())


def test_a_stop_overtakes_and_a_cancelled_query_keeps_its_reply():
    async def main():
        device = echo({"slow": 1.0})
        link = memory_link(device)
        await link.open("me")
        slow, waiting = (asyncio.create_task(ask(link, x)) for x in ("slow", "waiting"))
        await asyncio.sleep(0.1)
        slow.cancel()
        await asyncio.sleep(0.1)
        stop = asyncio.create_task(link.interrupt(b"stop\n", line))
        await asyncio.sleep(0)
        assert link.interruptions == 1
        await stop
        assert await waiting == "WAITING"
        assert list(dict.fromkeys(device.heard)) == ["slow", "stop", "waiting"]
        await link.close("me")

    run_virtual(main())


@pytest.mark.parametrize("kind", ["memory", "tcp", "pty"])
def test_a_late_reply_never_answers_the_next_query(kind):
    async def main():
        async with wire(kind, echo({"late": 0.6})) as link:
            await link.open("me")
            link.set_landmark(b"who\n", b"WHO")
            with pytest.raises(LinkError, match="no reply in time to 'late'"):
                await ask(link, "late", duration_s=0.05 - PATIENCE_S)
            assert await ask(link, "next") == "NEXT"
            await link.close("me")

    asyncio.run(main())


def test_a_stop_is_the_first_thing_on_a_reopened_link():
    async def main():
        device = echo({"late": 60.0})
        link = memory_link(device)
        await link.open("me")
        link.set_landmark(b"who\n", b"WHO")
        with pytest.raises(LinkError):
            await ask(link, "late")
        await link.interrupt(b"stop\n", line)
        assert await ask(link, "next") == "NEXT"
        assert device.heard[:2] == ["late", "stop"]
        await link.close("me")

    run_virtual(main())


def test_patience_grows_with_the_speed_of_the_loop():
    async def main():
        link = memory_link(echo({"slow": 20.0}))
        await link.open("me")
        assert await ask(link, "slow") == "SLOW"
        await link.close("me")

    run_virtual(main(), speed=1000.0)


def test_an_endless_line_is_refused():
    async def main():
        link = memory_link(Scripted({"q": b"x" * 5000}))
        await link.open("me")
        with pytest.raises(LinkError, match="over 4096 bytes"):
            await ask(link, "q")
        await link.close("me")

    run_virtual(main())


def test_a_device_that_comes_back_is_reached_again():
    async def main():
        async with serve_tcp(echo(), 0) as port:
            link = link_from_url(f"tcp://127.0.0.1:{port}")
            await link.open("me")
            assert await ask(link, "a") == "A"
        with pytest.raises(LinkError):
            await ask(link, "b")
        async with serve_tcp(echo(), port):
            assert await ask(link, "c") == "C"
            await link.close("me")

    asyncio.run(main())


def test_a_device_that_hangs_up_on_each_connection_is_an_error():
    async def main():
        async with await asyncio.start_server(lambda _, out: out.close(), "127.0.0.1") as server:
            link = link_from_url(f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}")
            await link.open("me")
            for _ in range(2):
                with pytest.raises(LinkError, match="close"):
                    await asyncio.wait_for(ask(link, "a"), 30)
            await link.close("me")

    asyncio.run(main())


def test_a_serial_port_has_one_owner():
    async def main():
        async with wire("pty", echo()) as link:
            await link.open("me")
            with pytest.raises(LinkError, match="no other program"):
                await link_from_url(link.name).open("other")
            await link.close("me")

    asyncio.run(main())


def test_a_usb_adapter_that_vanishes_and_returns_is_reached_again(tmp_path):
    async def main():
        by_id = tmp_path / "adapter"
        link = link_from_url(f"serial://{by_id}")
        for _ in range(2):
            device = echo({"slow": 60.0})
            async with wire("pty", device) as plugged:
                by_id.symlink_to(plugged.name.removeprefix("serial://").partition("?")[0])
                await link.open("me")
                assert await ask(link, "a") == "A"
                pending = asyncio.create_task(ask(link, "slow", 60.0))
                while "slow" not in device.heard:  # noqa: ASYNC110
                    await asyncio.sleep(0.001)
                pending.cancel()
            by_id.unlink()
            with pytest.raises(LinkError, match="cannot connect"):
                await ask(link, "b")
        await link.close("me")

    asyncio.run(main())


def test_the_wire_is_logged_escaped_and_with_blocks_shortened(caplog):
    async def main():
        link = memory_link(Scripted({"a": b"\x1b[2J\n", "b": b"\xff" * 1000 + b"\n"}))
        await link.open("me")
        for request in (b"a\n", b"b\n"):
            await link.exchange(request, line)
        await link.close("me")

    run_virtual(main())
    assert not caplog.messages
    with caplog.at_level(logging.DEBUG, "emcsite.wire"):
        run_virtual(main())
    byte = r"\xff"
    assert caplog.messages == [
        "0.0000 sim://script opened",
        r"0.0000 sim://script sent 'a\n'",
        r"0.0020 sim://script received '\x1b[2J\n'",
        r"0.0020 sim://script sent 'b\n'",
        rf"0.0040 sim://script received '{byte * 80}' [873 more bytes] '{byte * 47}\n'",
        "0.0040 sim://script closed: the link was closed",
    ]
