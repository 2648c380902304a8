"""What every registered receiver must do, as far as its abilities go."""

import asyncio
import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.devices import DeviceError, LinkError
from hal.drivers import RECEIVERS
from hal.sim.emitters import Pulse
from hal.sim.emulators import EMULATORS
from hal.sim.faults import reboot_slowly
from tests.hal.receivers.benches import LINE_HZ, bandwidth_hz, carrier, drive, emulated, peak

pytestmark = pytest.mark.parametrize("name", [name for name in RECEIVERS if name in EMULATORS])


def now_s():
    return asyncio.get_running_loop().time()


def test_it_says_that_it_is_simulated_and_can_be_connected_again(name):
    async def use(receiver):
        await receiver.close()
        await receiver.close()
        assert (await receiver.connect()).simulated
        assert (await peak(receiver)).level_dbuv == pytest.approx(50, abs=0.1)

    drive(emulated(name), use)


def test_a_carrier_reads_the_same_with_every_detector_bandwidth_and_input(name):
    async def use(receiver):
        can, rbw_hz = receiver.abilities, bandwidth_hz(receiver)
        readings = [await receiver.read(LINE_HZ, rbw_hz, each, 0.05) for each in can.detectors]
        readings += [await receiver.read(LINE_HZ, hz, "peak", 0.05) for hz in can.bandwidths_hz]
        for attenuation_db, preamp in ((0.0, False), (20.0, can.has_preamp)):
            await receiver.set_input(attenuation_db, preamp)
            readings.append(await peak(receiver))
        return readings

    for reading in drive(emulated(name), use):
        assert (reading.level_dbuv, reading.overload) == (pytest.approx(50, abs=0.1), False)


@settings(max_examples=20)
@given(st.integers(1000, 70_000_000), st.floats(0, 1))
def test_a_sweep_has_both_ends_no_gap_and_the_line_wherever_it_lies(name, span_hz, place):
    start_hz = round(LINE_HZ - place * span_hz)

    async def use(receiver):
        rbw_hz = bandwidth_hz(receiver)
        return rbw_hz, await receiver.sweep(start_hz, start_hz + span_hz, rbw_hz, "peak", 1e-4)

    rbw_hz, sweep = drive(emulated(name), use)
    steps_hz = np.diff(sweep.frequency_hz)
    assert sweep.frequency_hz[[0, -1]].tolist() == [start_hz, start_hz + span_hz]
    assert 0 < steps_hz.min() <= steps_hz.max() <= rbw_hz / 2 + 1e-6
    assert (np.diff(sweep.time_s) >= 0).all()
    # RBW/4 off its centre a Gaussian filter is 6.02/4 dB down, and sweeping it costs 0.2 dB.
    assert 48.3 < sweep.level_dbuv.max() < 50.1
    assert abs(sweep.frequency_hz[sweep.level_dbuv.argmax()] - LINE_HZ) <= rbw_hz / 2


@pytest.mark.parametrize(("span_hz", "dwell_s"), [(200e6, 60e-6), (20e6, 5e-3), (0.5e6, 0.05)])
def test_a_sweep_is_no_faster_than_asked_and_takes_the_time_foretold(name, span_hz, dwell_s):
    async def use(receiver):
        rbw_hz = bandwidth_hz(receiver)
        span = (50e6, 50e6 + span_hz, rbw_hz)
        for _ in range(3):
            foretold_s, began_s = receiver.sweep_time_s(*span, dwell_s), now_s()
            sweep = await receiver.sweep(*span, "peak", dwell_s)
        watched_hz = max(rbw_hz / 2, receiver.abilities.parallel_hz)
        assert now_s() - began_s >= dwell_s * span_hz / watched_hz
        assert now_s() - began_s == pytest.approx(foretold_s, rel=0.15)
        assert began_s <= sweep.time_s[0] <= sweep.time_s[-1] <= now_s()

    drive(emulated(name), use)


def test_each_point_carries_the_time_at_which_it_was_seen(name):
    """The carriers rise by 5 dB a second, so that a level tells the time."""
    lines_hz = (55e6, 120e6, 190e6)
    rising = [carrier(20.0, hz, variation_db=lambda t_s: 5 * (t_s % 10)) for hz in lines_hz]

    async def use(receiver):
        await peak(receiver)
        await asyncio.sleep(10.1 - now_s() % 10)
        sweep = await receiver.sweep(50e6, 200e6, bandwidth_hz(receiver), "peak", 1e-3)
        for line_hz in lines_hz:
            near = np.flatnonzero(abs(sweep.frequency_hz - line_hz) < 1e6)
            top = near[sweep.level_dbuv[near].argmax()]
            expected_dbuv = 20 + 5 * (sweep.time_s[top] % 10)
            assert sweep.level_dbuv[top] == pytest.approx(expected_dbuv, abs=0.7)

    drive(emulated(name, *rising), use)


def test_a_dwell_of_one_period_never_misses_a_burst(name):
    async def use(receiver):
        rbw_hz = bandwidth_hz(receiver)
        for _ in range(4):
            assert (await peak(receiver, dwell_s=0.2)).level_dbuv > 49.9
            sweep = await receiver.sweep(99.76e6, 100.24e6, rbw_hz, "peak", 0.2)
            assert sweep.level_dbuv.max() > 48.3
            await asyncio.sleep(0.07)

    drive(emulated(name, carrier(pulse=Pulse(0.02, 0.2))), use)


@pytest.mark.parametrize(
    ("frequency_hz", "rbw_hz", "meter_s"), [(10e6, 9e3, 0.16), (100e6, 120e3, 0.1)]
)
def test_the_average_is_cisprs(name, frequency_hz, rbw_hz, meter_s):
    """CISPR 16-1-1: on for the meter's time constant every 1.6 s reads 9.0 dB down."""

    async def use(receiver):
        can = receiver.abilities
        if "av" not in can.detectors or rbw_hz not in can.bandwidths_hz:
            with pytest.raises(DeviceError, match="has no"):
                await receiver.read(frequency_hz, rbw_hz, "av", 2.6)
            return
        reading = await receiver.read(frequency_hz, rbw_hz, "av", 2.6)
        assert reading.level_dbuv == pytest.approx(50 - 9.0, abs=0.15)

    drive(emulated(name, carrier(50.0, frequency_hz, pulse=Pulse(meter_s, 1.6))), use)


def test_an_envelope_lasts_as_long_as_asked_and_shows_the_period(name):
    envelope = drive(
        emulated(name, carrier(pulse=Pulse(0.1, 0.7))),
        lambda receiver: receiver.watch(LINE_HZ, bandwidth_hz(receiver), 3.0),
    )
    assert len(envelope.level_dbuv) * envelope.step_s >= 2.999
    rises = np.flatnonzero(np.diff((envelope.level_dbuv > 47).astype(int)) > 0)
    assert len(rises) >= 3
    assert np.diff(rises) * envelope.step_s == pytest.approx(0.7, abs=0.03)


def test_an_overload_is_flagged_or_else_shows_against_more_attenuation(name):
    async def use(receiver):
        before = await peak(receiver)
        await receiver.set_input(30.0, False)
        after = await peak(receiver)
        assert (after.level_dbuv, after.overload) == (pytest.approx(110, abs=0.1), False)
        assert before.overload or not receiver.abilities.flags_overload
        assert before.level_dbuv < after.level_dbuv - 1

    drive(emulated(name, carrier(110.0)), use)


@pytest.mark.parametrize("after_s", [0.0, 0.003, 0.011, 0.1, 0.24])
def test_a_restart_is_noticed_and_the_next_call_works(name, after_s):
    emulator = emulated(name, carrier(50.0, 123e6))

    async def use(receiver):
        await receiver.set_input(20.0, False)
        await peak(receiver, 200e6)
        asyncio.get_running_loop().call_later(after_s, emulator.reboot)
        levels_dbuv = []
        for _ in range(3):
            with contextlib.suppress(LinkError):
                levels_dbuv.append((await peak(receiver, 123e6, 0.2)).level_dbuv)
        return levels_dbuv

    levels_dbuv = drive(emulator, use)
    assert len(levels_dbuv) >= 2
    assert levels_dbuv == pytest.approx([50] * len(levels_dbuv), abs=0.1)


@pytest.mark.parametrize("asked_meanwhile", [False, True])
def test_after_a_slow_reboot_it_is_set_up_again(name, asked_meanwhile):
    emulator = emulated(name)

    async def use(receiver):
        await receiver.set_input(20.0, False)
        floor_dbuv, back_s = (await peak(receiver, 200e6, 0.2)).level_dbuv, now_s() + 45
        reboot_slowly(emulator, 45)
        await asyncio.sleep(0 if asked_meanwhile else 46)
        while now_s() < back_s + 30:
            with contextlib.suppress(LinkError):
                reading = await peak(receiver, 200e6, 0.2)
                break
        assert reading.time_s > back_s
        # The noise floor follows the attenuator and the bandwidth.
        assert reading.level_dbuv == pytest.approx(floor_dbuv, abs=3)
        assert (await peak(receiver)).level_dbuv == pytest.approx(50, abs=0.3)

    drive(emulator, use)


@pytest.mark.parametrize("after_s", [0.001, 0.005, 0.02, 0.3])
def test_a_cancelled_call_leaves_it_usable(name, after_s):
    async def use(receiver):
        await peak(receiver)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(peak(receiver, 200e6, 1.0), after_s)
        assert (await peak(receiver)).level_dbuv == pytest.approx(50, abs=0.1)
        assert (await peak(receiver, 200e6)).level_dbuv < 20

    drive(emulated(name), use)


@pytest.mark.parametrize(
    "use",
    [
        lambda r: peak(r, r.abilities.max_hz * 1.01),
        lambda r: peak(r, math.nan),
        lambda r: peak(r, dwell_s=-1),
        lambda r: peak(r, dwell_s=math.inf),
        lambda r: r.read(LINE_HZ, 123_456, "peak", 0.01),
        lambda r: r.sweep(2e8, 1e8, bandwidth_hz(r), "peak", 0.01),
        lambda r: r.set_input(max(r.abilities.attenuations_db) + 10, False),
    ],
)
def test_what_it_cannot_do_is_refused_for_good(name, use):
    with pytest.raises(DeviceError, match="receiver at") as refusal:
        drive(emulated(name), use)
    assert not isinstance(refusal.value, LinkError)
