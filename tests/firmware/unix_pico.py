"""The files that go to a Pico, running in MicroPython's Unix port behind a pty.

The board's clock and the virtual loop's advance in step, so a busy machine only makes it slower.
"""

import asyncio
import contextlib
import json
import os
import select
import shutil
import subprocess
import tty
from pathlib import Path

from firmware.install import EXAMPLE, MAIN, board_files
from tests.broker import PATIENCE_S, need

FAKE = Path(__file__).parent / "fake"
STEP_MS = 20


def micropython(*arguments):
    return [need("micropython"), "-X", "heapsize=190K", *map(str, arguments)]


def flash(folder, config=None):
    (folder / "firmware").mkdir(parents=True)
    for path in board_files():
        shutil.copy(path, folder / "firmware")
    (folder / "main.py").write_text(MAIN)
    (folder / "pico.json").write_text(json.dumps(config or example()))


def example():
    return json.loads(EXAMPLE.read_text())


def waiting(descriptor):
    data = b""
    while select.select([descriptor], [], [], 0)[0] and (more := os.read(descriptor, 4096)):
        data += more
    return data


class UnixPico:
    """`facts` is fake/world.py's. `inward` and `outward` may tamper with what the cable carries."""

    def __init__(self, folder, config=None):
        flash(folder, config)
        self.inward = self.outward = lambda data: data
        self.said = b""
        self._folder, self._changes = folder, {}
        self._on_uart = bool(config) and config["link"]["kind"] == "uart"

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self._cable, far_end = os.openpty()
            tty.setraw(far_end)
            self.port = os.ttyname(far_end)
            orders, reports, rx, tx = (os.pipe() for _ in range(4))
            theirs = (orders[0], reports[1], rx[0], tx[1])
            for descriptor in (self._cable, far_end, rx[1], tx[0]):
                stack.callback(os.close, descriptor)
            self._orders = stack.enter_context(os.fdopen(orders[1], "wb", 0))
            self._reports = stack.enter_context(os.fdopen(reports[0], "rb"))
            self._process = stack.enter_context(
                subprocess.Popen(
                    micropython(FAKE / "power_on.py", *theirs),
                    cwd=self._folder,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    pass_fds=theirs,
                )
            )
            stack.callback(self._process.kill)
            for descriptor in theirs:
                os.close(descriptor)
            self.usb = (self._process.stdin.fileno(), self._process.stdout.fileno())
            self._link = (rx[1], tx[0]) if self._on_uart else self.usb
            self._hear()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def change(self, **facts):
        self._changes |= facts

    def advance(self, duration_ms=STEP_MS):
        os.write(self._link[0], self.inward(waiting(self._cable)))
        changes, self._changes = self._changes, {}
        self._orders.write(json.dumps([duration_ms, changes]).encode() + b"\n")
        self._hear()
        said = waiting(self._link[1])
        self.said += said
        os.write(self._cable, self.outward(said))

    def _hear(self):
        assert select.select([self._reports], [], [], PATIENCE_S)[0], "the firmware hangs"
        line = self._reports.readline()
        assert line, self._process.stdout.read().decode()
        self.facts = json.loads(line)

    @contextlib.asynccontextmanager
    async def in_step(self):
        """Keep the board's time with the running loop's, which stands still for an executor."""
        running = True

        async def keep_up():
            while running:
                await asyncio.to_thread(self.advance)
                await asyncio.sleep(STEP_MS / 1000)

        task = asyncio.create_task(keep_up())
        try:
            yield
        finally:
            running = False
            await task
