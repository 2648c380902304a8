import asyncio
import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.devices import DeviceError
from hal.sim.clock import run_virtual
from hal.sim.pins import SimulatedPins
from hal.sim.scenarios import radiated_site
from tests.hal.gpio.header import contact, relays

LOOPS = {"x": [12], "y": [13], "z": [16]}


def history(pins):
    return [(round(edge.time_s * 1000), edge.pin, edge.level) for edge in pins.edges]


def play(states, pins=None, /, **settings):
    """Connect, select each state and close. Returns the edges, in milliseconds."""
    pins = pins or SimulatedPins()
    switch = relays({"pins": pins}, **settings)

    async def main():
        assert (await switch.connect()).simulated
        try:
            for state in states:
                await switch.select(state)
        finally:
            await switch.close()
            await switch.close()

    run_virtual(main())
    return history(pins)


@pytest.mark.parametrize(("active", "on"), [("high", True), ("low", False)])
def test_on_and_off(active, on):
    assert play([], pin=17, active=active) == [(0, 17, not on), (0, 17, None)]
    assert play(["on", "on"], pin=17, active=active, settle_s=0.2) == [
        (0, 17, not on),
        (50, 17, on),
        (250, 17, not on),
        (250, 17, None),
    ]


def test_break_before_make_spares_a_pin_that_both_states_use():
    edges = play(["a", "b"], states={"a": [5, 6], "b": [5, 7]}, break_s=0.02, settle_s=0.1)
    assert edges[3:7] == [(20, 5, True), (20, 6, True), (120, 6, False), (140, 7, True)]


def test_a_latching_relay_is_reset_and_then_pulsed_once():
    edges = play(["y", "y"], states=LOOPS, latching=True, reset_pin=19, pulse_s=0.03)
    assert [level for _, _, level in edges[:4] + edges[8:]] == [False] * 4 + [None] * 4
    assert edges[4:8] == [(50, 19, True), (80, 19, False), (130, 13, True), (160, 13, False)]


@pytest.mark.parametrize(("states", "pulsed"), [([], [6]), (["on"], [5, 6]), (["off"], [6])])
def test_latched_power_is_left_off(states, pulsed):
    edges = play(states, states={"on": [5], "off": [6]}, latching=True)
    assert [pin for _, pin, level in edges if level] == pulsed


def test_a_latching_state_is_unknown_after_each_connect():
    pins = SimulatedPins()
    switch = relays({"pins": pins}, states=LOOPS, latching=True)

    async def main():
        for _ in range(2):
            await switch.connect()
            await switch.select("x")
            await switch.close()

    run_virtual(main())
    assert [edge.pin for edge in pins.edges if edge.level] == [12, 12]


@given(
    st.booleans(),
    st.lists(st.tuples(st.sampled_from("xyz"), st.integers(0, 300)), min_size=1, max_size=8),
)
def test_overlapping_and_cancelled_selections_never_drive_two_coils(latching, orders):
    pins = SimulatedPins()
    switch = relays({"pins": pins}, states=LOOPS, latching=latching)

    async def select(state, patience_ms):
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(switch.select(state), patience_ms / 1000)

    async def main():
        await switch.connect()
        await asyncio.gather(*(select(*order) for order in orders))
        assert not (latching and any(pins.outputs.values()))
        await switch.select("z")
        assert [edge.pin for edge in pins.edges if edge.level][-1] == 16
        assert pins.outputs[16] != latching
        await switch.close()

    run_virtual(main())
    driven, since_ms = None, 0
    for time_ms, pin, level in history(pins):
        if level:
            assert driven is None
            assert time_ms - since_ms >= 50
            driven, since_ms = pin, time_ms
        elif pin == driven:
            assert level is False
            assert not latching or time_ms - since_ms <= 50
            driven, since_ms = None, time_ms
    assert driven is None


@pytest.mark.parametrize("after_s", [0.02, 0.07, 0.12])
def test_closing_in_mid_selection_fails_it_and_leaves_nothing_on(after_s):
    pins = SimulatedPins()
    switch = relays({"pins": pins}, states=LOOPS, latching=True)

    async def main():
        await switch.connect()
        selecting = asyncio.create_task(switch.select("x"))
        await asyncio.sleep(after_s)
        await switch.close()
        with pytest.raises(DeviceError, match="not connected"):
            await selecting

    run_virtual(main())
    assert [edge.level for edge in pins.edges if edge.pin == 12][-2:] == [False, None]


def test_indicators_confirm_a_state_and_catch_a_stuck_relay():
    settings = {"states": LOOPS, "indicators": {"x": 20, "y": 21}}
    pins = SimulatedPins()
    pins.watch(12, lambda edge: pins.drive(20, False if edge.level else None))
    assert [pin for _, pin, level in play("xz", pins, **settings) if level] == [12, 16]
    with pytest.raises(DeviceError, match=r"reach 'y': the indicator of 'y' \(GPIO 21\) is open"):
        play("y", pins, **settings)
    pins.drive(21, False)
    with pytest.raises(DeviceError, match=r"reach 'x': the indicator of 'y' \(GPIO 21\) is closed"):
        play("x", pins, **settings)


def test_a_relay_that_drops_out_is_noticed_and_let_go():
    pins = SimulatedPins()
    switch = relays({"pins": pins}, pin=17, indicators={"on": 27})

    async def main():
        await switch.connect()
        pins.drive(27, False)
        await switch.select("on")
        pins.drive(27, None)
        with pytest.raises(DeviceError, match="did not reach 'on'"):
            await switch.select("on")

    run_virtual(main())
    assert pins.outputs == {17: False}


def test_a_relay_powers_the_simulated_eut_through_a_second_connect():
    site, pins = radiated_site("pass", 1), SimulatedPins()
    pins.watch(17, lambda edge: site.set_eut_power(bool(edge.level), edge.time_s))
    switch = relays({"pins": pins}, needed=("on", "off"), pin=17)

    async def main():
        await switch.connect()
        await switch.select("on")
        await switch.connect()
        assert site.eut_on
        with pytest.raises(DeviceError, match="Choose from on, off"):
            await switch.select("standby")
        await switch.close()

    run_virtual(main())
    assert (site.eut_on, site.power_cycles) == (False, 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "give either pin"),
        ({"pin": 5, "states": LOOPS}, "give either pin"),
        ({"states": {"a": []}}, "give either pin"),
        ({"pin": 28}, "less than or equal to 27"),
        ({"pin": 2}, "pulled up on the board"),
        ({"pin": 5, "pulse_s": 0.1}, "pulse_s is for latching"),
        ({"pin": 5, "latching": True}, "no pulse would reach the state 'off'"),
        ({"pin": 5, "latching": True, "reset_pin": 5}, "in a state too"),
        ({"states": {"on": [], "off": [5]}}, "'off' must have no pins"),
        ({"states": {"a": [5, 6], "b": [6, 5]}}, "have the same pins"),
        ({"pin": 5, "indicators": {"up": 6}}, "'up', which is not a state"),
        ({"pin": 5, "indicators": {"on": 5}}, "GPIO 5 is already used by switch"),
        ({"pin": 22}, "GPIO 22 is already used by door"),
        ({"pin": 5, "needed": ("x", "y")}, "'x' has no pins"),
    ],
)
def test_misfits_are_refused_when_built(settings, message):
    shared = {}
    contact(shared, pin=22)
    with pytest.raises(ValueError, match=message):
        relays(shared, **settings)
