import asyncio

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.devices import DeviceError, LinkError
from hal.drivers import RECEIVERS
from hal.sim.emitters import Pulse
from tests.hal.links.wires import build, wire
from tests.hal.receivers.benches import drive
from tests.hal.receivers.test_rs_esr import emulated

TINYSA = RECEIVERS["tinysa"]
# It counts in 1/32 dB.
FIFTY = pytest.approx(50.0, abs=0.03)


def tinysa(**kind):
    return emulated(name="tinysa", **kind)


def read(receiver):
    return receiver.read(100e6, 300e3, "peak", 0.0)


def answering(start, output):
    """An emulator whose output is replaced for the commands that begin with `start`."""
    emulator = tinysa()
    respond = emulator.respond

    async def replaced(line):
        reply = await respond(line)
        return line.encode() + b"\r\n" + output if line.startswith(start) else reply

    emulator.respond = replaced
    return emulator


@pytest.mark.parametrize(
    ("kind", "ultra", "rbw_hz", "top_hz"),
    [("pty", True, 300e3, 5.3e9), ("tcp", False, 127.9e3, 350e6)],
)
def test_each_model_offers_what_it_has_and_finds_the_line(kind, ultra, rbw_hz, top_hz):
    emulator = tinysa(ultra=ultra, clock_speed=20)
    emulator.external_gain_db = 12.0
    emulator.zero_db += 7

    async def main():
        async with wire(kind, emulator) as link:
            receiver = build(TINYSA, link)
            identity = await receiver.connect()
            can = receiver.abilities
            assert min(hz for hz in can.bandwidths_hz if hz >= 120e3) == rbw_hz
            assert (can.max_hz, can.detectors, can.cispr_compliant) == (top_hz, ("peak",), False)
            sweep = await receiver.sweep(100e6, 110e6, rbw_hz, "peak", 60e-6)
            envelope = await receiver.watch(100e6, rbw_hz, 0.05)
            await receiver.close()
        assert (identity.simulated, identity.clock_speed) == (True, 20)
        assert sweep.level_dbuv[0] == FIFTY
        assert envelope.level_dbuv.min() == FIFTY
        assert envelope.step_s * len(envelope.level_dbuv) >= 0.05

    asyncio.run(main())


@given(st.integers(150_000, 6 * 10**8), st.integers(1, 30_000_000), st.sampled_from([10e3, 300e3]))
def test_a_sweep_measures_its_stop_and_takes_the_time_foretold(start_hz, span_hz, rbw_hz):
    stop_hz = start_hz + span_hz

    async def use(receiver):
        clock = asyncio.get_running_loop().time
        began_s = clock()
        sweep = await receiver.sweep(start_hz, stop_hz, rbw_hz, "peak", 2e-3)
        foretold_s = receiver.sweep_time_s(start_hz, stop_hz, rbw_hz, 2e-3)
        assert clock() - began_s == pytest.approx(foretold_s, abs=0.005)
        assert clock() - began_s >= 2e-3 * len(sweep.time_s)
        return sweep

    sweep = drive(tinysa(line_hz=stop_hz), use)
    steps_hz = np.diff(sweep.frequency_hz)
    assert (sweep.frequency_hz[0], sweep.frequency_hz[-1]) == (start_hz, stop_hz)
    assert 0 < steps_hz.min() <= steps_hz.max() <= rbw_hz / 2
    assert sweep.level_dbuv[-1] == FIFTY


# Scans of 0.5 s make up a dwell, so bursts lie across their joints too.
@pytest.mark.parametrize("phase_s", [0.0, 0.25, 0.49, 0.5, 0.99, 1.3, 1.49, 1.75, 1.99])
def test_a_long_dwell_catches_a_rare_burst(phase_s):
    emulator = tinysa(pulse=Pulse(0.02, 2.0, phase_s))
    sweep = drive(emulator, lambda r: r.sweep(99.85e6, 100.15e6, 300e3, "peak", 2.0))
    assert sweep.level_dbuv[1] == FIFTY


@pytest.mark.parametrize(
    ("record", "level_dbm"), [(b"x\x00\x0c", -78.0), (b"x}\n", 2685 / 32 - 174), (b"xx\r", -66.25)]
)
def test_records_are_low_byte_first_and_hold_any_byte(record, level_dbm):
    reading = drive(answering("scanraw", b"{" + record + b"}ch> "), read)
    assert reading.level_dbuv == pytest.approx(level_dbm + 106.99)


@pytest.mark.parametrize(
    ("start", "output", "message"),
    [
        ("scanraw", b"{y\x00\x0c}ch> ", "out of step"),
        ("scanraw", b"{}ch> ", "cut short"),
        ("scanraw", b"frequency range is invalid\r\nch> ", "garbled"),
        ("version", b"1.2.00\r\nch> ", "NanoVNA"),
        ("ext_gain", b"ext_gain?\r\nch> ", "firmware"),
    ],
)
def test_a_doubtful_reply_is_an_error(start, output, message):
    with pytest.raises(DeviceError, match=message):
        drive(answering(start, output), read)


@pytest.mark.parametrize(
    ("upset", "message"),
    [(lambda e: e.reboot(), "restarted"), (lambda e: setattr(e, "touched_at", 0), "cut short")],
)
def test_the_call_after_an_upset_works(upset, message):
    emulator = tinysa(level_dbuv=110.0)

    async def use(receiver):
        await receiver.set_input(30, False)
        await read(receiver)
        upset(emulator)
        with pytest.raises(LinkError, match=message):
            await read(receiver)
        return await read(receiver)

    assert drive(emulator, use).level_dbuv == pytest.approx(110.0, abs=0.03)


def test_a_cancelled_sweep_is_soon_out_of_the_way():
    async def use(receiver):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(receiver.sweep(1e6, 30e6, 1e3, "peak", 0.0), 1.0)
        return await asyncio.wait_for(read(receiver), 0.7)

    assert drive(tinysa(), use).level_dbuv == FIFTY
