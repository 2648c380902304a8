"""At 125 MHz, class B is 30 dBµV/m and A 40. At 1 MHz on the mains, averages are 46 and 60 dBµV."""

import itertools
import math

import pytest

from controller.errors import InputError
from tests.running import Person, codes, near
from tests.sparse_modem import attempt, line, modem, shown

PORTS = ["conducted", "telecom"]
WARNING_4_1 = (
    "경고: 이 기기는 A급 제품입니다. 주거 환경에서 본 기기는 전파 간섭을 일으킬 수가 있으며, "
    "이러한 경우 사용자는 적절한 조치를 취할 필요가 있습니다."
)


@pytest.fixture
def measure(tmp_path):
    return lambda world, **keys: attempt(tmp_path, world, "ks-x-3141", **keys)


def verdicts(result):
    return {each["part"]: each["verdict"] for each in result["details"]["parts"]}


def test_class_b_is_met_with_each_port_connected_once(measure):
    # A carrier that only the transmitting modem sends would fail the mains port.
    carrier = line(12e6, 80.0, modes=("transmit",))
    world = modem(loop=[line(711e3, 40.0, ambient=True)], mains=[carrier])
    person = Person(world)
    result = measure(world, operator=person)
    details = result["details"]
    assert (result["verdict"], result["scope"], details["class_met"]) == ("pass", "full", "B")
    assert result["departures"] == []
    assert (details["class_a_warning"], details["not_tested"]) == (None, [])
    assert list(verdicts(result).values()) == ["pass"] * 5
    changes = [each.facts for each in person.prompts if each.topic != "proof-of-transmission"]
    assert [facts["state"] for facts in changes] == ["loop", "mains", "telecom", "bilog"]
    assert {"PASS · KS X 3141 class B · SIMULATED", "Class B is met."} <= set(shown(result))


def test_class_a_is_met_with_its_warning_and_an_interruption_keeps_the_finished_parts(measure):
    def world():
        return modem(mains=[line(12e6, 55.0)], bilog=[line(125e6, 38.0)])

    def note_port(progress):
        ports.add(second.port_name)

    first, second, ports = world(), world(), set()
    cut = measure(first, cut=lambda now: first.port_name == "telecom" and now.stage == "prescan")
    assert (cut["status"], cut["verdict"]) == ("interrupted", None)
    result = measure(second, cut=note_port)
    assert (result["run_id"], ports) == (cut["run_id"], {"telecom", "bilog"})
    assert (result["verdict"], result["details"]["class_met"]) == ("fail", "A")
    assert [k for k, v in verdicts(result).items() if v != "pass"] == ["conducted", "radiated"]
    assert {each["verdict"] for each in result["details"]["bands"]} == {"pass"}
    assert near(result, 125e6)["level_db"] == pytest.approx(38.0, abs=0.4)
    kept_db = [e["level_db"] for e in result["emissions"] if abs(e["frequency_hz"] - 12e6) < 5e3]
    assert kept_db == pytest.approx([55.0] * 4, abs=0.4)
    assert result["details"]["class_a_warning"] == WARNING_4_1
    assert {"Class A is met.", result["details"]["class_a_warning"]} <= set(shown(result))


@pytest.mark.parametrize(
    "emitters",
    [{"mains": [line(12e6, 61.5)]}, {"loop": [line(7.1e6, 26.0)]}],
    ids=["over class A", "in a prohibited band"],
)
def test_neither_class_is_met(measure, emitters):
    result = measure(modem(**emitters))
    assert (result["verdict"], result["details"]["class_met"]) == ("fail", "none")
    assert result["details"]["class_a_warning"] is None


def test_a_part_left_out_is_listed_and_gives_no_class(measure):
    result = measure(modem(), parts=PORTS)
    details = result["details"]
    assert (result["verdict"], result["scope"], details["class_met"]) == ("pass", "partial", None)
    assert details["not_tested"] == ["loop", "prohibited-bands", "radiated"]
    assert [each["code"] for each in result["departures"]] == ["part-left-out"] * 3
    assert "Not tested: loop, prohibited-bands, radiated. No class is given." in shown(result)


def test_a_modem_without_a_telecom_port_gets_its_class(measure):
    result = measure(modem(["bilog", "loop", "mains"]), eut={"telecom_ports": 0})
    assert (result["scope"], result["details"]["class_met"]) == ("full", "B")
    assert "telecom" not in verdicts(result)


def test_the_ports_are_judged_by_the_ambient_rule_of_clause_7(measure):
    # An ambient 4.4 dB under the average limit of 46 dBµV: CISPR 22's 4.8 dB would mask it.
    world = modem(mains=[line(1e6, 41.6, ambient=True), line(1e6, 52.0)])
    options = {"conducted": {"start": "500 kHz", "stop": "6 MHz", "resolve_ambients": False}}
    assert measure(world, parts=["conducted"], options=options)["verdict"] == "fail"


def test_a_modem_that_dies_in_one_part_does_not_pass(measure):
    result = measure(modem(life_s=60.0), parts=PORTS)
    assert (result["verdict"], result["details"]["class_met"]) == ("inconclusive", None)
    assert "no-proof-of-life" in codes(result)


def test_each_mode_is_measured_at_each_voltage_after_its_warm_up(measure):
    # The telecom average limit is 64 dBµV: only 242 V, while transmitting, is over.
    world = modem(telecom=[line(1e6, 64.0, modes=("transmit",), supply_exponent=1.5)])
    modes, supplies_v = ["transmit", "standby"], [198, 242]
    keys = {"modes": modes, "supply_voltages": supplies_v, "eut": {"warm_up": "100 s"}}
    result = measure(world, parts=["telecom"], **keys)
    parts = {(p["supply_v"], p["mode"]): p["verdict"] for p in result["details"]["parts"]}
    expected = dict.fromkeys(itertools.product(supplies_v, modes), "pass")
    assert parts == expected | {(242, "transmit"): "fail"}
    assert result["stage_time_s"]["warm-up"] == pytest.approx(400, abs=5)
    found = [e for e in result["emissions"] if e["frequency_hz"] < 2e6 and e["detector"] == "av"]
    truth_db = {v: 64 + 30 * math.log10(v / 220) for v in supplies_v}
    assert {e["supply_v"]: e["level_db"] for e in found} == pytest.approx(truth_db, abs=0.4)
    assert "telecom, transmit, 242 V" in shown(result)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"conducted": {"limit": "cispr22-a-mains"}}, "options.conducted.limit: the standard"),
        ({"prohibited-bands": {"modes": ["standby"]}}, "bands.modes: the standard"),
        ({"loop": {"eut": 5}}, "options.loop.eut: 5 is no table"),
        ({"loop": {"colour": "red"}}, "options.loop.colour"),
    ],
)
def test_options_cannot_leave_the_standard(measure, options, why):
    with pytest.raises(InputError, match=why):
        measure(modem(), options=options)
