import asyncio
import functools
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.devices import DeviceError, LinkError
from hal.drivers import RECEIVERS
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter, Pulse
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.fields import distant
from hal.sim.ports import Port
from hal.sim.site import SimulatedSite
from tests.hal.links.wires import Scripted, build, overheard, wire
from tests.hal.receivers import benches

ESR = RECEIVERS["rs-esr"]


def emulated(level_dbuv=50.0, clock_speed=1.0, line_hz=100e6, pulse=None, name="rs-esr", **kind):
    """One line, through a lossless port."""
    flat = [(9e3, 0.0), (1e9, 0.0)]
    # With the mast at 1 m, a distant source is 6.02 dB under its maximum.
    emitter = Emitter(line_hz, distant(level_dbuv + 6.02, 0.0), pulse=pulse)
    port = Port([emitter], 9e3, 1e9, [(9e3, -40.0), (1e9, -40.0)], flat, flat)
    site = SimulatedSite({"in": port}, scatter_db=0.0, eut_on=True)
    return EMULATORS[name](site, clock_speed, **kind)


def scripted(fixed):
    """Reads back whatever was set, but for the `fixed` answers."""
    answers = {
        "*IDN?": b"Rohde&Schwarz,ESW-26,101234,1.50",
        "*OPC?": b"1",
        "*OPT?": b"0",
        "SYST:ERR?": b'0,"No error"',
        "STAT:QUES:POW?": b"0",
        "STAT:QUES:POW:COND?": b"0",
        "TRAC? SINGLE": b"4.25E1",
    }

    def answer(line):
        found = []
        for unit in (unit.lstrip(":") for unit in line.split(";")):
            if "?" in unit:
                found.append((answers | fixed)[unit])
            else:
                header, _, value = unit.partition(" ")
                answers[f"{header}?"] = {"ON": "1", "OFF": "0"}.get(value, value).encode()
        return b";".join(found) + b"\n"

    return Scripted(answer)


drive = functools.partial(benches.drive, driver=ESR, scan="stepped")


def read(receiver):
    return receiver.read(100e6, 120e3, "peak", 0.01)


def sweep_four_points(receiver):
    return receiver.sweep(100e6, 100.18e6, 120e3, "peak", 1e-3)


@pytest.mark.parametrize("kind", ["memory", "tcp", "pty"])
def test_each_measurement_finds_the_line_on_each_wire(kind):
    async def main():
        async with wire(kind, emulated(clock_speed=20)) as link:
            receiver = build(ESR, link)
            identity = await receiver.connect()
            sweep = await receiver.sweep(70e6, 130e6, 120e3, "peak", 60e-6)
            reading = await read(receiver)
            envelope = await receiver.watch(100e6, 120e3, 0.2)
            await receiver.close()
        assert (identity.simulated, identity.clock_speed) == (True, 20)
        assert sweep.frequency_hz[sweep.level_dbuv.argmax()] == 100e6
        levels = [sweep.level_dbuv.max(), reading.level_dbuv, *envelope.level_dbuv]
        assert levels == pytest.approx([50.0] * 202, abs=0.01)
        assert envelope.step_s == pytest.approx(0.001)

    asyncio.run(main())


@given(st.integers(150_000, 10**9), st.integers(1, 3_000_000), st.sampled_from([9e3, 120e3]))
def test_a_sweep_has_both_ends_and_no_gap(start_hz, span_hz, rbw_hz):
    sweep = drive(emulated(), lambda r: r.sweep(start_hz, start_hz + span_hz, rbw_hz, "peak", 1e-4))
    steps_hz = np.diff(sweep.frequency_hz)
    assert (sweep.frequency_hz[0], sweep.frequency_hz[-1]) == (start_hz, start_hz + span_hz)
    assert 0 < steps_hz.min() <= steps_hz.max() <= rbw_hz / 2


def test_repeats_are_one_exchange_and_take_the_reference_sites_time():
    emulator = emulated()
    heard = overheard(emulator)

    async def use(receiver):
        clock = asyncio.get_running_loop().time
        await receiver.sweep(30e6, 1e9, 120e3, "peak", 60e-6)
        heard.clear()
        began_s = clock()
        sweep = await receiver.sweep(30e6, 1e9, 120e3, "peak", 60e-6)
        assert clock() - began_s == pytest.approx(0.97 + 0.03 + 0.002, abs=2e-4)
        assert receiver.sweep_time_s(30e6, 1e9, 120e3, 60e-6) == pytest.approx(clock() - began_s)
        assert sweep.time_s[[0, -1]] - began_s == pytest.approx([0.017, 0.987], abs=0.002)
        began_s = clock()
        await read(receiver)
        assert clock() - began_s == pytest.approx(0.002 + 0.01 + 0.01)
        reading = await read(receiver)
        assert reading.time_s - began_s == pytest.approx(0.022 + 0.002 + 0.005)
        assert len(heard) == 3
        assert "FREQ" not in heard[-1]

    drive(emulator, use)


def test_quasi_peak_keeps_the_bandwidth_that_was_asked():
    emulator = emulated()
    drive(emulator, lambda receiver: receiver.read(100e6, 9e3, "qp", 1.0))
    assert emulator.values["rbw_hz"] == 9e3


def test_a_reading_has_its_own_detector_not_that_of_the_scan():
    emulator = emulated()
    drive(emulator, read)
    assert emulator.values["coupled"] is False


def test_attenuation_cures_an_overload():
    async def use(receiver):
        assert (await read(receiver)).overload
        assert (await sweep_four_points(receiver)).overload
        await receiver.set_input(30, False)
        assert not (await sweep_four_points(receiver)).overload
        return await read(receiver)

    reading = drive(emulated(110.0), use)
    assert (reading.level_dbuv, reading.overload) == (pytest.approx(110.0, abs=0.01), False)


def test_settings_are_made_again_after_a_restart():
    emulator = emulated()

    async def main():
        link = memory_link(emulator)
        receiver = build(ESR, link)
        await receiver.connect()
        await receiver.read(200e6, 120e3, "peak", 0.01)
        emulator.reset()  # now tuned to the line at 100 MHz
        link.distrust()
        with pytest.raises(DeviceError, match="broke"):
            await receiver.read(200e6, 120e3, "peak", 0.01)
        assert (await receiver.read(200e6, 120e3, "peak", 0.01)).level_dbuv < 0
        await receiver.close()

    run_virtual(main())


def test_a_cancelled_retuning_is_not_trusted():
    async def use(receiver):
        await read(receiver)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(receiver.read(200e6, 120e3, "peak", 0.01), 0.005)
        return await read(receiver)

    assert drive(emulated(), use).level_dbuv == pytest.approx(50.0, abs=0.01)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda r: r.read(27e9, 1e6, "peak", 0.01), "cannot tune"),
        (lambda r: r.read(float("nan"), 1e6, "peak", 0.01), "cannot tune"),
        (lambda r: r.read(1e8, 50e3, "peak", 0.01), "no 50000 Hz bandwidth"),
        (lambda r: r.read(1e8, 120e3, "peak", 500), "cannot measure"),
        (lambda r: r.read(2e9, 1e6, "qp", 1), "Settings conflict"),
        (lambda r: r.sweep(2e8, 1e8, 120e3, "peak", 0.01), "rising span"),
        (lambda r: r.sweep(1e6, 1e9, 200, "peak", 0.01), "at most 4000000"),
        (lambda r: r.set_input(15, False), "no 15 dB"),
    ],
)
def test_nothing_is_clamped(use, message):
    with pytest.raises(DeviceError, match=message):
        drive(emulated(), use)


def test_a_scripted_trace_is_little_endian_and_may_hold_a_line_feed():
    data = struct.pack("<3f", 1.5, -2.0, 30.25) + b"\n\n\n\x42"
    device = scripted({"TRAC? TRACE1": b"#216" + data})
    sweep = drive(device, sweep_four_points)
    assert sweep.level_dbuv == pytest.approx([1.5, -2.0, 30.25, 34.5098], abs=1e-4)
    assert "INIT2;*WAI" in device.heard[-1]


@pytest.mark.parametrize("register", ["STAT:QUES:POW?", "STAT:QUES:POW:COND?"])
@pytest.mark.parametrize(("bits", "overload"), [(b"1", True), (b"2", False), (b"4", True)])
def test_scripted_overload_bits(register, bits, overload):
    reading = drive(scripted({register: bits}), read)
    assert (reading.level_dbuv, reading.overload) == (42.5, overload)


@pytest.mark.parametrize(("model", "top_hz"), [("ESR7", 7e9), ("ESRP-3", 3.6e9), ("ESW-44", 44e9)])
def test_the_range_comes_from_the_model(model, top_hz):
    async def use(receiver):
        assert not (await receiver.connect()).simulated
        return receiver.abilities.max_hz

    assert drive(scripted({"*IDN?": f"Rohde&Schwarz,{model},1/2,3".encode()}), use) == top_hz


@pytest.mark.parametrize(
    ("fixed", "use", "message"),
    [
        ({"*IDN?": b"Rohde&Schwarz,FSW-26,1,2"}, read, "not an R&S ESR"),
        ({"TRAC? SINGLE": b"9.91E37"}, read, "no valid value"),
        ({"TRAC? SINGLE": b"40,30"}, read, "not a number"),
        ({"BAND?": b"1E5"}, read, "BAND was set to 120000"),
        ({"CORR:TRAN:STAT?": b"1"}, read, "CORR:TRAN:STAT was set to OFF"),
        ({"SYST:ERR?": b'-222,"Data out of range;INP:ATT"'}, read, "-222"),
        ({"TRAC? TRACE1": b"#212" + bytes(12)}, sweep_four_points, "3 points, not 4"),
        ({"TRAC? TRACE1": b"#216" + struct.pack("<f", 9.91e37) * 4}, sweep_four_points, "no valid"),
    ],
)
def test_a_doubtful_reply_is_an_error(fixed, use, message):
    with pytest.raises(DeviceError, match=f"receiver at sim://script: .*{message}"):
        drive(scripted(fixed), use)


@given(st.integers(30 * 10**6, 10**9), st.floats(0, 2))
def test_a_time_domain_scan_catches_a_rare_burst_anywhere(line_hz, phase_s):
    async def use(receiver):
        assert receiver.abilities.parallel_hz == 30e6
        return await receiver.sweep(30e6, 1e9, 120e3, "peak", 2.0)

    emulator = emulated(line_hz=line_hz, pulse=Pulse(0.02, 2.0, phase_s))
    sweep = drive(emulator, use, scan="time-domain")
    # An eighth of the bandwidth off tune, a Gaussian filter loses 6.02 / 16 dB.
    assert 49.6 < sweep.level_dbuv.max() < 50.01
    assert abs(sweep.frequency_hz[sweep.level_dbuv.argmax()] - line_hz) <= 30e3


@given(st.integers(150_000, 9 * 10**8), st.integers(1, 70_000_000), st.sampled_from([9e3, 120e3]))
def test_a_time_domain_scan_sees_both_ends(start_hz, span_hz, rbw_hz):
    stop_hz = start_hz + span_hz
    sweep = drive(
        emulated(line_hz=stop_hz),
        lambda receiver: receiver.sweep(start_hz, stop_hz, rbw_hz, "peak", 0.0),
        scan="time-domain",
    )
    steps_hz = np.diff(sweep.frequency_hz)
    assert (sweep.frequency_hz[0], sweep.frequency_hz[-1]) == (start_hz, stop_hz)
    assert 0 < steps_hz.min() <= steps_hz.max() <= rbw_hz / 4
    assert 49.6 < sweep.level_dbuv[-1] < 50.01


@pytest.mark.parametrize(
    ("span_hz", "rbw_hz", "dwell_s", "segments", "takes_s"),
    [
        ((30e6, 1e9), 120e3, 2.0, 33, 33 * 2.002 + 0.032),
        ((30e6, 60e6), 120e3, 60e-6, 1, 0.102 + 0.032),
        ((26.499e9, 26.5e9), 120e3, 0.5, 1, 0.502 + 0.032),
        # 800 kHz a segment, and CISPR's 10 ms.
        ((1e6, 17e6), 200.0, 0.0, 20, 20 * 0.012 + 0.032),
    ],
)
def test_time_domain_timing(span_hz, rbw_hz, dwell_s, segments, takes_s):
    async def use(receiver):
        clock = asyncio.get_running_loop().time
        await receiver.sweep(*span_hz, rbw_hz, "peak", dwell_s)
        began_s = clock()
        sweep = await receiver.sweep(*span_hz, rbw_hz, "peak", dwell_s)
        assert clock() - began_s == pytest.approx(takes_s, abs=1e-4)
        assert receiver.sweep_time_s(*span_hz, rbw_hz, dwell_s) == pytest.approx(takes_s)
        middles_s = 0.016 + (np.arange(segments) + 0.5) * (takes_s - 0.032) / segments
        assert np.unique(sweep.time_s) - began_s == pytest.approx(middles_s, abs=1e-3)
        assert tuple(sweep.frequency_hz[[0, -1]]) == span_hz

    drive(emulated(), use, scan="time-domain")


@pytest.mark.parametrize(
    ("kind", "message"), [({"options": ("B50",)}, "K53"), ({"model": "ESU-26"}, "not supported")]
)
def test_time_domain_is_checked_at_connect(kind, message):
    with pytest.raises(DeviceError, match=message):
        drive(emulated(**kind), asyncio.sleep, scan="time-domain")


@pytest.mark.parametrize(
    ("kind", "takes_s"),
    # 33 segments of 22 ms, or 16 168 steps of 20 ms.
    [({}, 0.758), ({"options": ("B50",)}, 323.4), ({"model": "ESU-26"}, 323.4)],
)
def test_the_time_domain_scan_is_used_by_itself_where_it_is_fitted(kind, takes_s):
    async def use(receiver):
        assert bool(receiver.abilities.parallel_hz) == (not kind)
        assert receiver.sweep_time_s(30e6, 1e9, 120e3, 0.02) == pytest.approx(takes_s, rel=0.01)
        return await receiver.sweep(99e6, 101e6, 120e3, "peak", 0.0)

    sweep = benches.drive(emulated(**kind), use)
    assert np.diff(sweep.frequency_hz).max() == (60e3 if kind else 30e3)


def test_an_esu_gets_its_own_trace_lengths_and_least_times():
    emulator = emulated(model="ESU-26")

    async def use(receiver):
        await receiver.read(100e6, 200.0, "av", 1e-3)
        assert emulator.values["time_s"] == 0.05
        return await receiver.watch(100e6, 120e3, 0.6)

    assert drive(emulator, use).level_dbuv == pytest.approx([50.0] * 625, abs=0.01)


LONG = [
    lambda r: r.sweep(30e6, 1e9, 120e3, "peak", 0.01),
    lambda r: r.read(200e6, 120e3, "qp", 15.0),
    lambda r: r.watch(200e6, 120e3, 60.0),
]


@pytest.mark.parametrize("measure", LONG)
def test_a_cancelled_measurement_does_not_hold_up_the_next(measure):
    async def use(receiver):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(measure(receiver), 1.0)
        return await asyncio.wait_for(read(receiver), 0.1)

    assert drive(emulated(), use).level_dbuv == pytest.approx(50.0, abs=0.01)


@pytest.mark.parametrize("measure", [*LONG, lambda r: r.read(200e6, 120e3, "qp", 1.0)])
@pytest.mark.parametrize("after_s", [0.0, 0.5])
def test_a_silent_restart_is_noticed_and_cured(measure, after_s):
    emulator = emulated(110.0)

    async def use(receiver):
        await receiver.set_input(30, False)
        if not after_s:
            await measure(receiver)
        asyncio.get_running_loop().call_later(after_s, emulator.reboot)
        with pytest.raises(LinkError, match="lost its settings"):
            await measure(receiver)
        return await read(receiver)

    assert drive(emulator, use).level_dbuv == pytest.approx(110.0, abs=0.01)
