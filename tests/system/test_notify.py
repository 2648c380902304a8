"""What the daemon tells systemd, by sd_notify(3)."""

import asyncio
import signal
import socket
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from controller.station.service import daemon, systemd


@pytest.fixture
def manager(tmp_path, monkeypatch):
    name = str(tmp_path)[-100:]
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        listener.setblocking(False)
        yield listener


def station(reason="", **more):
    state = {"activity": "fault", "queued": 0, "fault": {"reason": reason}, "problem": None}
    return SimpleNamespace(state=lambda: state, alive=True, **more)


async def hear(manager):
    async with asyncio.timeout(5):
        return await asyncio.get_running_loop().sock_recv(manager, 65_536)


def test_a_garbled_fault_does_not_cost_the_watchdog_its_ping(manager):
    async def first():
        task = asyncio.create_task(systemd.report(station("a\0b\nc\udcff" + "\U0001f4e1" * 2000)))
        try:
            return await hear(manager)
        finally:
            task.cancel()

    message = asyncio.run(first())
    assert message.decode().startswith("WATCHDOG=1\nSTATUS=fault, 0 queued. a b c \U0001f4e1")
    assert len(message) <= 4096


def test_stopping_is_told_as_the_shutdown_begins(manager, monkeypatch):
    monkeypatch.setattr(daemon.local, "listening", lambda _: nullcontext())
    reasons = []

    async def work():
        signal.raise_signal(signal.SIGTERM)
        while await hear(manager) != b"STOPPING=1":
            pass

    engine, store = SimpleNamespace(stop=reasons.append), SimpleNamespace(folder="")
    asyncio.run(daemon.serve(station(name="a", engine=engine, store=store, work=work), []))
    assert reasons == ["Stopped by SIGTERM."]
