import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware.config import load
from tests.firmware.bench import EXAMPLE, Bench, example

ENCODER = {"a_pin": 26, "b_pin": 27, "counts_per_turn": 4000, "max_lag_steps": 60}


def test_the_example_becomes_whole_steps():
    table, mast = load(EXAMPLE).axes.values()
    # 200 steps a degree, and 20 a millimetre.
    assert (table.high_steps, table.home_steps, table.speed_steps_s) == (72_000, -400, 2400)
    assert (mast.low_steps, mast.home_steps, mast.acceleration_steps_s2) == (20_000, 19_600, 5000)
    assert (table.holds_unpowered, mast.holds_unpowered) == (True, False)


def test_soft_limits_are_rounded_inward():
    table = load(example(table={"low_deg": -1.003, "high_deg": 1.004})).axes["table"]
    assert (table.low_steps, table.high_steps) == (-200, 200)


def test_safe_levels_follow_the_polarity():
    relays = {"las": {"states": {"x": [16]}, "active_low": True}}
    outputs = load(example(mast={"enable_active_low": False}, relays=relays)).outputs
    assert {pin for pin, level in outputs.items() if level} == {4, 16}


def test_a_uart_is_found_from_its_pins():
    link = {"kind": "uart", "tx_pin": 4, "rx_pin": 5}
    uart = load(json.dumps({"link": link})).uart
    assert (uart.number, uart.baud) == (1, 115_200)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "is not JSON"),
        ("[]", "the configuration is []; give an object"),
        (example(link=None), "link is missing"),
        (example(estop_pin=None), "estop_pin is missing; whatever moves"),
        (example(estop_pin=25), "estop_pin is 25; give a GPIO number"),
        (example(estop_pin=True), "estop_pin is true"),
        (example(estop_pin=2), "estop_pin is 2; table.step_pin has that pin"),
        (example(table={"low_deg": None, "lo_deg": 0}), "table.lo_deg is 0; that key is unknown"),
        (example(table={"holds_unpowered": True}), "table.holds_unpowered is true; that key"),
        (example(table={"speed_deg_s": 101}), "speed_deg_s is 101; that is 20200 steps/s"),
        (example(table={"speed_deg_s": float("nan")}), "table.speed_deg_s is NaN"),
        (example(table={"home_speed_deg_s": 13}), "2600 steps/s, so bring it within 20 to 2400"),
        (example(table={"acceleration_deg_s2": 1}), "200 steps/s2, so bring it within 480 to"),
        (example(table={"high_deg": 0}), "table.high_deg is 0; give more than low_deg"),
        (example(table={"home_deg": 0}), "table.home_deg is 0; give the switch's place, below"),
        (example(table={"home_side": "high"}), "table.home_deg is -2; give the switch's place, ab"),
        (example(mast={"holds_unpowered": "no"}), 'holds_unpowered is "no"; give true or false'),
        (example(mast={"brake_ms": 100}), "mast.brake_ms is 100; give brake_pin too"),
        (example(table={"encoder": ENCODER | {"b_pin": 28}}), "b_pin is 28; give the pin after"),
        (example(table={"encoder": ENCODER | {"counts_per_turn": 0}}), "counts_per_turn is 0"),
        (example(table={"encoder": ENCODER | {"max_lag_steps": 36}}), "37 or more"),
        (example(link={"baud": 9600}), "link.baud is 9600; that key is unknown"),
        (example(link={"kind": "uart", "tx_pin": 1, "rx_pin": 0}), "link.tx_pin is 1"),
        (example(link={"kind": "uart", "tx_pin": 0, "rx_pin": 21}), "one of [1, 13, 17]"),
        (example(relays={"path": {"states": {"a": [16]}}}), "relays.las.states.x has that pin"),
        (example(relays={"path": {"states": {"a": [19], "b": [19]}}}), "has the same pins"),
        (example(relays={"path": {"states": {"a b": [19]}}}), "states.a b is [19]; name it"),
        (example(relays={"path": {"states": {"a": 19}}}), "states.a is 19; give a list"),
        (example(relays={"path": {"states": {}}}), "give at least one state"),
    ],
    ids=lambda value: "" if value.startswith("{") else value,
)
def test_a_mistake_is_named_with_its_remedy(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(text)


def _paths(values):
    for key, value in values.items():
        yield (key,)
        if isinstance(value, dict):
            yield from ((key, *rest) for rest in _paths(value))


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "low", "uart", "5"])
)


@given(st.sampled_from(list(_paths(json.loads(EXAMPLE)))), SCALARS | st.lists(SCALARS, max_size=2))
def test_any_value_is_refused_with_a_remedy_or_boots(path, value):
    section = values = json.loads(EXAMPLE)
    for key in path[:-1]:
        section = section[key]
    section[path[-1]] = value
    try:
        outcome = Bench(json.dumps(values)).ask("STATE")
    except ValueError as error:
        outcome = str(error)
    assert re.match(r"OK t=0 |[\w.]+ is .+; \w", outcome)
