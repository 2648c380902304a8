"""Fuzz the instruments' reply parsers: python -m tests.fuzz.replies [--seconds 600]

An input goes straight to the SCPI parsers, which may raise ValueError. Or it spoils the replies
of an emulator to its real driver, which may raise DeviceError. Anything else, or a hang, fails.
"""

import argparse
import asyncio
import contextlib
import functools
import math
import re
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["hal"], exclude=["hal.sim"]):
    from hal.devices import DeviceError
    from hal.drivers import MASTS, RECEIVERS
    from hal.scpi import replies

    MOTORS = [name for name in MASTS if MASTS[name].needs_link]
    DRIVERS = {name: RECEIVERS[name] for name in RECEIVERS}

from hal.links.memory import link_to_server
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS
from hal.sim.emulators.serving import Client
from hal.sim.scenarios import open_site
from hal.wiring import Wiring
from tests.hal.positioners.rig import Rig

HANG_S = 25
# On the virtual clock, for one call of a driver.
PATIENCE_S = 3600
NUMBER = re.compile(rb"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
ODD_NUMBERS = b"0 -1 nan inf 1e999 9.91E37 1e30 1e-320 0.5 99999999999 . \xb2".split()
ODD_NUMBERS.append(b"9" * 5000)


class Spoiler:
    """Lets some replies through, spoils one, and so on until the input is used up."""

    def __init__(self, data):
        self._source = atheris.FuzzedDataProvider(data)
        self._good = self._source.ConsumeIntInRange(0, 80)

    def __call__(self, reply):
        source = self._source
        self._good -= 1
        if self._good >= 0 or not source.remaining_bytes():
            return [reply]
        self._good = source.ConsumeIntInRange(0, 20)
        way, at = source.ConsumeIntInRange(0, 5), source.ConsumeIntInRange(0, len(reply))
        if way < 2 and (numbers := list(NUMBER.finditer(reply))):
            number, odd = numbers[at % len(numbers)], source.PickValueInList(ODD_NUMBERS)
            return [reply[: number.start()] + odd + reply[number.end() :]]
        noise = source.ConsumeBytes(source.ConsumeIntInRange(0, 40))
        if way == 2:
            return [noise + reply[len(reply.rstrip(b"\r\n\0")) :]]
        if way == 3:
            return [reply[:at], noise]
        return [reply[:at] + noise + reply[at + (len(noise) if way == 4 else 0) :]]


class SpoiltClient(Client):
    def __init__(self, emulator, spoil):
        super().__init__(emulator)
        self._spoil = spoil

    def connection_made(self, transport):
        write = transport.write
        transport.write = lambda data: [write(piece) for piece in self._spoil(data)]
        super().connection_made(transport)


async def attempt(call, *arguments):
    with contextlib.suppress(DeviceError):
        async with asyncio.timeout(PATIENCE_S):
            return await call(*arguments) or True
    return None


def parse_scpi(data):
    with contextlib.suppress(ValueError):
        length = replies.frame(bytearray(data))
        assert length is None or 0 < length <= len(data)
    fields = [data]
    with contextlib.suppress(ValueError):
        fields += replies.fields(data)
    for field in fields[:20]:
        with contextlib.suppress(ValueError):
            assert math.isfinite(replies.number(replies.text(field)))
        with contextlib.suppress(ValueError):
            replies.identity(replies.text(field))
        with contextlib.suppress(ValueError):
            assert all(map(math.isfinite, replies.floats(field, len(field) // 4, ">f4")))


def drive_positioner(name, data):
    async def use(rig):
        for axis, target, speed_per_s in ((rig.table, 20, 6), (rig.mast, 1.5, 0.2)):
            if not await attempt(axis.connect):
                return
            await attempt(axis.reference)
            await attempt(axis.seek, target, speed_per_s)
            state = await attempt(axis.state)
            assert state is None or math.isfinite(state.position)
            await attempt(axis.stop)
        await attempt(rig.mast.polarize, "vertical")
        await attempt(rig.mast.polarization)

    rig = Rig(name)
    rig.spoil = Spoiler(data)
    rig.run(use, start=False)


def drive_receiver(name, data):
    async def use():
        client = functools.partial(SpoiltClient, EMULATORS[name](open_site([])), Spoiler(data))
        driver = DRIVERS[name]
        wiring = Wiring("receiver", link_to_server(name, client), None)
        receiver = driver.build(wiring, driver.settings())
        try:
            if not await attempt(receiver.connect):
                return
            rbw_hz = min(receiver.abilities.bandwidths_hz, key=lambda hz: abs(hz - 120e3))
            await attempt(receiver.set_input, 10, False)
            sweep = await attempt(receiver.sweep, 100e6, 101e6, rbw_hz, "peak", 0.001)
            assert sweep is None or all(map(math.isfinite, sweep.level_dbuv))
            reading = await attempt(receiver.read, 100e6, rbw_hz, "peak", 0.01)
            assert reading is None or math.isfinite(reading.level_dbuv)
            await attempt(receiver.watch, 100e6, rbw_hz, 0.05)
        finally:
            await receiver.close()

    run_virtual(use())


TARGETS = [
    *(functools.partial(drive_positioner, name) for name in MOTORS),
    *(functools.partial(drive_receiver, name) for name in DRIVERS),
    *[parse_scpi] * 6,
]


def try_one(data):
    if data:
        TARGETS[data[0] % len(TARGETS)](data[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("failure", nargs="?", help="a saved input, to run again")
    options = parser.parse_args()
    if options.failure:
        try_one(Path(options.failure).read_bytes())
        return
    folder = Path(tempfile.mkdtemp(prefix="emcsite-fuzz-"))
    seeds = [bytes([n, *range(1, 30)]) for n in range(len(TARGETS))]
    seeds += [
        b"\x0f" + reply for reply in (b'#14\0\0\0\0;1.5E3;"a;b"\n', b"#(4)abcd\n", b"a,b,c\n")
    ]
    for number, seed in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(seed)
    flags = {
        "max_total_time": options.seconds,
        "timeout": HANG_S,
        "max_len": 1024,
        "artifact_prefix": f"{folder}/",
    }
    atheris.Setup([sys.argv[0], str(folder), *(f"-{k}={v}" for k, v in flags.items())], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
