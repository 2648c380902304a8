"""What the voltage switch does beyond the other switches."""

import pytest
from pydantic import ValidationError

from hal.devices import DeviceError
from hal.drivers import SWITCHES
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.scenarios import radiated_site
from tests.hal.links.wires import build, overheard

DRIVER = SWITCHES["scpi-voltage"]


@pytest.fixture
def source():
    return EMULATORS["scpi-voltage"](radiated_site("pass", 1))


async def select(source, state, max_v):
    supply = build(DRIVER, memory_link(source), max_v=max_v)
    await supply.connect()
    try:
        await supply.select(state)
    finally:
        await supply.close()


def test_the_ceiling_is_required_and_holds_for_listed_states(source):
    with pytest.raises(ValidationError, match="max_v"):
        build(DRIVER, memory_link(source))
    with pytest.raises(ValueError, match="264 V is over its max_v of 250 V"):
        build(DRIVER, memory_link(source), states=("250", "264"), max_v=250)


@pytest.mark.parametrize("state", ["250.1", "nan", "-5", "1e2", "220;:OUTP ON", "220\n", "٢٢٠", ""])
def test_what_is_too_high_or_no_voltage_is_never_sent(source, state):
    heard = overheard(source)
    with pytest.raises(DeviceError, match=r"over its max_v|no state"):
        run_virtual(select(source, state, 250))
    assert not [line for line in heard if "VOLT " in line]


@pytest.mark.parametrize(("state", "words"), [("198.04", "reads '198'"), ("301", "out of range")])
def test_a_voltage_that_the_source_rounds_or_refuses_is_an_error(source, state, words):
    with pytest.raises(DeviceError, match=words):
        run_virtual(select(source, state, 400))


def test_it_shares_a_link_with_the_output(source):
    async def use():
        link = memory_link(source)
        supply, output = build(DRIVER, link, max_v=250), build(SWITCHES["scpi-output"], link)
        await output.connect()
        await supply.connect()
        await supply.select("250")
        assert (source.values["volts"], source.site.eut_on) == (250, False)
        await output.select("on")
        await supply.close()
        assert (source.values["volts"], source.site.eut_on) == (250, True)
        await output.select("off")
        assert not source.site.eut_on
        await output.close()

    run_virtual(use())
