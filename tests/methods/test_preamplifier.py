"""Transmitters outside the measured range that compress an outside preamplifier."""

import dataclasses
import math

import numpy as np
import pytest

from controller.cispr.transducers import Chain, Transducer
from controller.methods.equipment.compression import power_uv2, signals_dbuv
from controller.methods.equipment.section import Input
from controller.station.demo.scenes.above_1ghz import horn_scene
from controller.station.demo.site import Rig, simulated_site
from hal.devices import Sweep
from hal.sim.emitters import Emitter, Pulse
from hal.sim.emulators.swept import SweptEmulator
from hal.sim.fields import Pattern, Source, uniform
from hal.sim.microwave import beamed_line, horn_site
from hal.sim.modem_ports import loop_port
from hal.sim.scenarios import ambient_line, antenna_port, lobed_line, open_site
from hal.sim.site import SimulatedSite
from tests import modems
from tests.methods.test_front_end import PadOperator
from tests.running import codes, measure

pytestmark = pytest.mark.usefixtures("slow_instruments")

NARROW = {"start": "120 MHz", "stop": "130 MHz"}
SELDOM = {"position_poll": "1 s"}
PREAMP = {"gain_table": [(30e6, 25.0), (1e9, 25.0)], "compression_dbuv": 100.0}
UNDER = lobed_line(125e6, 26.0)
# At 1840 MHz the antenna and its cable lose 52.4 dB, so this puts out 107.6 dBµV at the top.
STATION_DB = 135.0


def only_at_the_top(pose):
    return STATION_DB - 40 * (pose.height_m < 3.9 or pose.angle_deg < 45)


@pytest.mark.parametrize(
    ("station", "strategy"),
    [
        (ambient_line(1840e6, STATION_DB), "fast"),
        (ambient_line(13.56e6, STATION_DB), "fast"),
        (ambient_line(1750e6, STATION_DB, pulse=Pulse(577e-6, 4.615e-3)), "fast"),
        (ambient_line(1840e6, STATION_DB, active_s=(150, math.inf)), "fast"),
        (Emitter(2440e6, uniform(STATION_DB)), "fast"),
        (Emitter(1840e6, Pattern(only_at_the_top, STATION_DB), ambient=True), "standard"),
    ],
    ids=["above", "below", "telephone", "coming on late", "the EUT's own", "at the top"],
)
def test_a_transmitter_outside_the_antennas_range_withholds_the_pass(station, strategy):
    world = open_site([UNDER, station], **PREAMP)
    result = measure(world, site=SELDOM, strategy=strategy, **NARROW)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["compression"])


def test_one_that_leaves_the_amplifier_linear_does_not():
    world = open_site([UNDER, ambient_line(1840e6, STATION_DB - 20)], **PREAMP)
    assert measure(world, site=SELDOM, **NARROW)["verdict"] == "pass"


def test_a_broadcast_compresses_a_loops_amplifier():
    emitters = [Emitter(1e6, uniform(35.0)), Emitter(98e6, uniform(130.0), ambient=True)]
    gain = {"gain_table": [(9e3, 20.0), (30e6, 20.0)], "compression_dbuv": 100.0}
    world = SimulatedSite({"loop": dataclasses.replace(loop_port(emitters), **gain)})
    assert "compression" in codes(modems.run(world, site=SELDOM, start="950 kHz", stop="1050 kHz"))


def test_television_compresses_a_horns_amplifier():
    station = Emitter(700e6, uniform(135.0), ambient=True)
    world = horn_site([beamed_line(2.45e9, 45.0, Source()), station])
    site = horn_scene(world, Rig()).site().file.as_written()
    plan = {"method": "above-1ghz", "limit": "cispr32-b-above-1ghz"}
    plan |= {"start": "2.44 GHz", "stop": "2.46 GHz", "eut_bottom": "1 m", "eut_top": "1.2 m"}
    keys = {key: site[key] for key in ("type", "antennas")}
    assert "compression" in codes(measure(world, site=SELDOM | keys, **plan))


def padded_run(emitters, rig=None):
    plain = antenna_port(emitters, **PREAMP)
    padded = dataclasses.replace(plain, loss_table=[(f, db + 10) for f, db in plain.loss_table])
    world = SimulatedSite({"out": plain, "in": padded})
    antenna = simulated_site(world).file.antennas[0].as_written()
    antenna["preamp"] = {"gain": antenna["preamp"]["gain"], "pad_db": 10.0}
    site = SELDOM | {"antennas": [antenna]}
    return measure(world, site=site, rig=rig, operator=PadOperator(world), **NARROW)


def test_the_pad_is_tried_on_a_transmitter_outside_the_range():
    assert "compression" in codes(padded_run([ambient_line(1840e6, STATION_DB + 6)]))


def test_a_receiver_that_ends_too_low_needs_a_pad(monkeypatch):
    make = SweptEmulator.__init__

    def as_dsa815(self, site, speed, identity):
        make(self, site, speed, identity.replace("DSA832", "DSA815"))

    monkeypatch.setattr(SweptEmulator, "__init__", as_dsa815)
    rig = Rig("rigol-dsa")
    result = measure(open_site([UNDER], **PREAMP), site=SELDOM, rig=rig, **NARROW)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["compression-unchecked"])
    assert padded_run([UNDER], rig)["verdict"] == "pass"
    assert codes(padded_run([UNDER, ambient_line(1840e6, STATION_DB)], rig)) == ["compression"]


def total_dbuv(at_hz, level_dbuv, rbw_hz, attenuation_db, *losses):
    antenna = Input("antenna", 30e6, 1e9, Chain(losses), "antenna")
    sweep = Sweep(at_hz, level_dbuv, at_hz * 0, False)
    output_dbuv = signals_dbuv(antenna, sweep, rbw_hz, attenuation_db)
    return 10 * math.log10(power_uv2(at_hz, output_dbuv, rbw_hz))


def test_the_receivers_noise_is_not_added_up():
    """Over 6 GHz it would come to 99 dBµV. One point stands for two thirds of a bandwidth."""
    at_hz = np.arange(30e6, 6e9, 0.5e6)
    level_dbuv = np.random.default_rng(1).normal(60.0, 1.0, len(at_hz))
    level_dbuv[3000] = 80.0
    assert total_dbuv(at_hz, level_dbuv, 1e6, 40.0) == pytest.approx(80.0)


def test_a_signal_that_fills_the_sweep_is_no_noise():
    """28 MHz hold 311 noise bandwidths of 90 kHz, or 24.9 dB."""
    at_hz = np.arange(2e6, 30e6, 60e3)
    assert total_dbuv(at_hz, at_hz * 0 + 80, 120e3, 10.0) == pytest.approx(104.9, abs=0.1)


def test_a_cable_loses_more_beyond_its_table():
    """With the root of the frequency: 2 dB at 250 MHz, 4 dB at 1 GHz and 8 dB at 4 GHz."""
    cable = Transducer("cable", "loss", np.array([250e6, 1e9]), np.array([2.0, 4.0]))
    at_hz = np.arange(3.9e9, 4.1e9, 0.5e6)
    level_dbuv = np.where(at_hz == 4e9, 90.0, 20.0)
    assert total_dbuv(at_hz, level_dbuv, 1e6, 10.0, cable) == pytest.approx(98.0)
