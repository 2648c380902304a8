import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.devices import DeviceError
from hal.sim.clock import run_virtual
from hal.sim.pins import SimulatedPins
from tests.hal.gpio.header import contact


def poll(levels, **settings):
    """The first level is there at `connect`. One poll for each, 40 ms apart."""
    pins = SimulatedPins()
    device = contact({"pins": pins}, pin=22, **settings)

    async def main():
        pins.drive(22, levels[0])
        assert (await device.connect()).simulated
        seen = []
        for level in levels:
            pins.drive(22, level)
            seen.append(await device.closed())
            await asyncio.sleep(0.04)
        return seen

    return run_virtual(main())


@pytest.mark.parametrize(("closed", "level"), [("low", False), ("high", True)])
def test_a_broken_wire_is_open_at_once(closed, level):
    assert poll([level, None], closed=closed) == [True, False]
    assert poll([level, not level], closed=closed) == [True, False]
    assert not any(poll([None] * 9, closed=closed))


@given(st.lists(st.sampled_from([False, False, False, None]), max_size=40))
def test_it_closes_only_after_four_closed_polls(levels):
    # The fourth is the first that comes 100 ms or more after the first.
    levels = [None, *levels]
    expected = [None not in levels[max(0, i - 3) : i + 1] for i in range(len(levels))]
    assert poll(levels) == expected


def test_each_gust_starts_the_hold_again():
    calm = [False] * 20
    seen = poll([False, None, *calm, None, *calm, *calm], hold_s=0.98)
    assert seen == [True] + [False] * (1 + 20 + 1 + 25) + [True] * 15


def test_a_failed_read_and_a_reconnection_do_not_skip_the_hold():
    pins = SimulatedPins()
    pins.drive(22, False)
    device = contact({"pins": pins}, pin=22, hold_s=60)

    async def main():
        await device.connect()
        assert await device.closed()
        await device.close()
        with pytest.raises(DeviceError, match="door, GPIO 22: it is not connected"):
            await device.closed()
        await device.connect()
        await asyncio.sleep(59)
        assert not await device.closed()
        await asyncio.sleep(1)
        assert await device.closed()

    run_virtual(main())


def test_a_pin_that_cannot_be_pulled_down_is_refused():
    with pytest.raises(ValueError, match="GPIO 3 is pulled up on the board"):
        contact({}, pin=3, closed="high")
