"""How fast a real daemon drains a backlog, beside bare aiomqtt: python -m tests.bench.backlog"""

import asyncio
import re
import sys
import tempfile
import time
from pathlib import Path

import aiomqtt

from controller.store.outbox import Outbox
from controller.store.runs import Store
from tests.broker import Mosquitto
from tests.daemon import Daemon

RECORDS, BARE_RECORDS = 100_000, 20_000
BATCHES = (1, 20, 100, 500)
MOST_GROWTH_MB = 5


def fill(store: Store) -> bytes:
    """Returns one of the records, of about 1 kB."""
    outbox = Outbox(store, "demo")
    with store.writing():
        for _ in range(RECORDS):
            outbox.add_event("note", "x" * 830)
    return outbox.pending(1)[0].payload


async def bare_rate(port: int, payload: bytes, batch: int) -> float:
    async with aiomqtt.Client("127.0.0.1", port, protocol=aiomqtt.ProtocolVersion.V5) as client:
        client.pending_calls_threshold = batch
        began_s = time.monotonic()
        for _ in range(BARE_RECORDS // batch):
            calls = [client.publish("emcsite/demo/event", payload, qos=1) for _ in range(batch)]
            await (calls[0] if batch == 1 else asyncio.gather(*calls))
        return BARE_RECORDS / (time.monotonic() - began_s)


def rss_mb(pid: int) -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1000


def drain(store: Store, daemon: Daemon) -> tuple[float, list[float]]:
    """The rate, and the daemon's memory after each tenth."""
    outbox, memory_mb, first = Outbox(store, "demo"), [], None
    while len(memory_mb) < 10:
        time.sleep(0.02)
        assert daemon.process.poll() is None, daemon.log
        pending = outbox.pending(1)
        sent = pending[0].seq - 1 if pending else RECORDS
        if sent and not first:
            first = (sent, time.monotonic())
        while sent >= RECORDS * (len(memory_mb) + 1) / 10:
            memory_mb.append(rss_mb(daemon.process.pid))
    assert outbox.summary()["refused"] == 0
    return (RECORDS - first[0]) / (time.monotonic() - first[1]), memory_mb


def main() -> int:
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder, "broker")) as broker,
        Store(Path(folder, "data")) as store,
    ):
        payload = fill(store)
        bare = {batch: asyncio.run(bare_rate(broker.port, payload, batch)) for batch in BATCHES}
        with Daemon(store.folder, "--demo", "--mqtt", broker.url) as daemon:
            rate, memory_mb = drain(store, daemon)
    for batch, each in bare.items():
        print(f"bare aiomqtt, {batch:3} at a time: {each:6,.0f} a second")
    share = rate / max(bare.values())
    print(f"{RECORDS:,} records of {len(payload)} bytes: {rate:,.0f} a second, {share:.2f} of that")
    print("RSS in MB after each tenth:", *(f"{mb:.0f}" for mb in memory_mb))
    return int(share < 0.5 or max(memory_mb) - memory_mb[0] > MOST_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
