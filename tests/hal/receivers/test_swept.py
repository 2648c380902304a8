import asyncio
import math

import numpy as np
import pytest

from hal.devices import DeviceError, LinkError
from hal.receivers.swept_maths import cispr_average_db, segments
from hal.sim.emitters import Pulse
from hal.sim.emulators.scpi_values import keyword
from hal.sim.emulators.swept import clamped
from tests.hal.links.wires import overheard
from tests.hal.receivers.benches import LINE_HZ, carrier, drive, emulated, peak

each_analyser = pytest.mark.parametrize("name", ["keysight-x", "siglent-ssa", "rigol-dsa"])


def answering(name, header, answer, takes_parameter=False):
    emulator = emulated(name)
    emulator.command(header, lambda *_: answer, takes_parameter)
    return emulator


def rsa():
    emulator = answering("rigol-dsa", "*IDN?", "Rigol Technologies,RSA3045,1,2")
    emulator.add_reference("WINDow")
    emulator.setting("mode", "INSTrument:SELect", keyword("SA"), "SA")
    emulator.setting("trace_mode", "TRACe#:TYPE", keyword("WRITe"), "WRIT")
    emulator.setting("detector", "DETector:TRACe#", keyword("POSitive"), "POS")
    emulator.command("TRACe:DATA?", lambda *_: ",".join(map(str, emulator.trace())), True)
    return emulator


async def abilities(receiver):
    return receiver.abilities


def test_751_points_need_22_segments_for_band_cd():
    parts = segments(30e6, 1e9, 120e3, 60e-6, (751, 751))
    assert len(parts) == 22
    assert sum(part.time_s for part in parts) >= 0.97


def test_the_filter_is_given_time_to_settle_whatever_the_dwell():
    (part,) = segments(9e3, 59e3, 200, 0.0, (751, 751))
    assert part.time_s == pytest.approx(3 * 50e3 / 200**2)


@pytest.mark.parametrize("step_s", [0.001, 0.01, 0.05])
def test_the_meter_swings_to_1_over_e_of_an_impulses_area_per_time_constant(step_s):
    averages_db = np.full(round(2 / step_s), -200.0)
    averages_db[3] = 0.0
    expected_db = 20 * math.log10(step_s / 0.1 / math.e)
    assert cispr_average_db(averages_db, step_s, 0.1) == pytest.approx(expected_db, abs=0.1)


@each_analyser
def test_without_the_emi_option_it_offers_less_and_still_measures(name):
    emulator = emulated(name, carrier(pulse=Pulse(0.1, 1.6)))
    emulator.emi = False

    async def use(receiver):
        can = receiver.abilities
        assert not can.cispr_compliant
        assert "qp" not in can.detectors
        assert 9e3 not in can.bandwidths_hz
        return await receiver.read(LINE_HZ, 1e6, "av", 2.6)

    assert drive(emulator, use).level_dbuv == pytest.approx(41.0, abs=0.15)
    with pytest.raises(DeviceError, match=r"option|Undefined header"):
        drive(emulator, peak, emi_option=True)


@pytest.mark.parametrize(
    ("name", "identity", "top_hz", "most_db", "flags"),
    [
        ("keysight-x", "Agilent Technologies,N9000A,MY1,A.14", 26.5e9, 50, False),
        ("siglent-ssa", "Siglent,SSA3021X,1,2", 2.1e9, 50, False),
        ("siglent-ssa", "Siglent Technologies,SVA1015X,1,2", 1.5e9, 30, False),
        ("rigol-dsa", "Rigol Technologies,DSA815,1,2", 1.5e9, 30, False),
    ],
)
def test_abilities_follow_the_model(name, identity, top_hz, most_db, flags):
    can = drive(answering(name, "*IDN?", identity), abilities)
    assert (can.max_hz, max(can.attenuations_db), can.flags_overload) == (top_hz, most_db, flags)


def test_a_dsa815_is_swept_with_its_fixed_601_points():
    emulator = answering("rigol-dsa", "*IDN?", "Rigol Technologies,DSA815,1,2")
    heard = overheard(emulator)
    sweep = drive(emulator, lambda r: r.sweep(64e6, 136e6, 120e3, "peak", 1e-4))
    assert (len(sweep.level_dbuv), sweep.level_dbuv.argmax()) == (1201, 600)
    assert not any("POIN" in line for line in heard)


@pytest.mark.parametrize(("options", "band"), [('"526,P03"', "LOW"), ('"526,P26"', "FULL")])
def test_a_keysights_preamplifier_gets_only_the_band_that_it_has(options, band):
    emulator = answering("keysight-x", "*OPT?", options)
    assert drive(emulator, abilities).has_preamp
    assert emulator.values["preamp_band"] == band


@pytest.mark.parametrize(
    ("name", "identity", "start"),
    [
        ("keysight-x", "Keysight,N9010B,1,2", [":INST:SEL SA", "*RST", ":CONF:SAN"]),
        ("siglent-ssa", "Siglent,SVA1032X,1,2", [":INST SA", "*RST"]),
        ("siglent-ssa", "Siglent,SSA3032X,1,2", ["*RST", ":SYST:OPT?"]),
        ("rigol-dsa", "Rigol,DSA832,1,2", ["*RST", ":BAND:EMIF:STAT ON"]),
    ],
)
def test_the_analyser_mode_is_chosen_ahead_of_the_reset(name, identity, start):
    emulator = answering(name, "*IDN?", identity)
    heard = overheard(emulator)
    drive(emulator, abilities)
    assert [line for line in heard[1:] if line != "*OPC?"][: len(start)] == start


@pytest.mark.parametrize(("mode", "waits"), [("RTSA", True), ("SA", False)])
def test_an_rsa_gets_8_s_to_change_its_mode(mode, waits):
    emulator = rsa()
    emulator.values["mode"] = mode
    heard = overheard(emulator)

    async def clock(receiver):
        return asyncio.get_running_loop().time()

    assert (drive(emulator, clock) >= 8) == waits
    assert (":INST:SEL SA" in heard[: heard.index("*RST")]) == waits


def test_an_rsa_may_give_its_mode_by_number():
    emulator = rsa()
    emulator.command("INSTrument:SELect?", lambda *_: "1")
    assert drive(emulator, peak).level_dbuv == pytest.approx(50, abs=0.1)
    emulator = rsa()
    emulator.command("INSTrument:SELect?", lambda *_: "2")
    with pytest.raises(DeviceError, match="INST:SEL reads '2'"):
        drive(emulator, peak)


def test_a_dsa800_is_given_the_whole_header_of_its_bandwidth():
    emulator = emulated("rigol-dsa")
    heard = overheard(emulator)
    drive(emulator, peak)
    assert {":BAND:RES 120000", ":BAND:VID 1000000"} <= set(heard)


def test_an_rsa_has_its_own_headers_no_block_header_and_no_average():
    emulator = rsa()
    assert drive(emulator, peak).level_dbuv == pytest.approx(50, abs=0.1)
    can = drive(emulator, abilities)
    assert (can.max_hz, can.detectors) == (4.5e9, ("peak", "qp"))


@each_analyser
def test_another_instrument_is_refused_untouched(name):
    emulator = answering(name, "*IDN?", "Rigol Technologies,DS1054Z,1,2")
    heard = overheard(emulator)
    with pytest.raises(DeviceError, match="DS1054Z, not a"):
        drive(emulator, peak)
    assert heard == ["*IDN?"]


@each_analyser
def test_a_silent_clamp_is_an_error(name):
    emulator = emulated(name)
    emulator.setting("time_s", "SWEep:TIME", clamped(0.05, 0.5), 0.05)
    emulator.setting("attenuation_db", "POWer:ATTenuation", clamped(0, 20), 10.0)
    envelope = drive(emulator, lambda r: r.watch(LINE_HZ, 120e3, 0.01))
    assert envelope.step_s * len(envelope.level_dbuv) == pytest.approx(0.05)
    with pytest.raises(DeviceError, match=r"SWE:TIME reads '0\.5'"):
        drive(emulator, lambda r: peak(r, dwell_s=1.0))
    with pytest.raises(DeviceError, match="POW:ATT reads '20'"):
        drive(emulator, lambda r: r.set_input(30.0, False))


@each_analyser
def test_an_absurd_sweep_time_is_not_waited_for(name):
    emulator = emulated(name)
    emulator.setting("time_s", "SWEep:TIME", clamped(1e6, 1e7), 1e6)
    with pytest.raises(DeviceError, match="SWE:TIME reads"):
        drive(emulator, peak)


@each_analyser
@pytest.mark.parametrize("slowness", [1.12, 1.5, 2.5])
def test_a_sweep_that_outlasts_its_set_time_is_waited_for(name, slowness):
    emulator = emulated(name)
    emulator.slowness = slowness

    async def use(receiver):
        for stop_hz, low_dbuv, high_dbuv in ((200e6, -20, 0), (100e6, 49.9, 50.1)) * 2:
            sweep = await receiver.sweep(stop_hz - 45e6, stop_hz, 120e3, "peak", 2e-3)
            assert low_dbuv < sweep.level_dbuv[-1] < high_dbuv

    drive(emulator, use)


def test_a_trace_that_is_never_renewed_is_not_used():
    emulator = emulated("siglent-ssa")

    async def use(receiver):
        await receiver.sweep(90e6, 110e6, 120e3, "peak", 1e-4)
        emulator.slowness = 1e9
        await receiver.sweep(190e6, 210e6, 120e3, "peak", 1e-4)

    with pytest.raises(LinkError, match="not renewed"):
        drive(emulator, use)


@pytest.mark.parametrize("value", ["9.91E37", "nan", "-1x", "-170", "-50,-50"])
def test_a_doubtful_trace_is_worth_a_retry(value):
    emulator = answering("siglent-ssa", "TRACe?", f"{value}," * 751, takes_parameter=True)
    with pytest.raises(LinkError, match="its trace is"):
        drive(emulator, peak)


@pytest.mark.parametrize(("bits", "message"), [("8", "uncalibrated"), ("4096", "stale")])
def test_keysights_own_doubts_are_errors(bits, message):
    with pytest.raises(DeviceError, match=message):
        drive(answering("keysight-x", "STAT:QUES:INT:COND?", bits), peak)


def test_with_no_preselector_a_far_signal_overloads_and_keysight_says_so():
    emulator = emulated("keysight-x", carrier(), carrier(110.0, 800e6))

    async def use(receiver):
        return [(await peak(receiver)).overload for _ in range(2)]

    assert drive(emulator, use) == [True, True]


@pytest.mark.parametrize(
    ("name", "top_dbuv"), [("keysight-x", 107), ("siglent-ssa", 97), ("rigol-dsa", 107)]
)
def test_a_level_at_the_top_of_the_screen_counts_as_overload(name, top_dbuv):
    """Behind 10 dB, the top is -10 dBm at the mixer, but -20 dBm on a Siglent."""
    assert drive(emulated(name, carrier(top_dbuv - 9.0)), peak).overload is False
    emulator = emulated(name, carrier(top_dbuv + 1.0))
    emulator.site.front_end = type(emulator.site.front_end)(overload_dbuv=120.0)
    assert drive(emulator, peak).overload


@each_analyser
def test_a_quasi_peak_scan_lets_the_detector_settle_on_each_step(name):
    async def use(receiver):
        sweep = await receiver.sweep(99.94e6, 100.06e6, 120e3, "qp", 0.01)
        assert sweep.level_dbuv == pytest.approx([43.98, 50, 43.98], abs=0.05)
        assert asyncio.get_running_loop().time() >= sweep.time_s[0] + 2

    drive(emulated(name), use)


def test_an_average_too_long_for_the_trace_is_refused():
    with pytest.raises(DeviceError, match=r"Use 0 to 36\.55 s"):
        drive(emulated("siglent-ssa"), lambda r: r.read(LINE_HZ, 120e3, "av", 40))
