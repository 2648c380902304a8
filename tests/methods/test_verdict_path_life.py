"""Proof of life, on a bench whose readings and answers are given in advance."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller.cispr.outcome import Finding
from controller.errors import InputError
from controller.methods.equipment.bench import Condition, Eut
from controller.methods.equipment.motion import Pose
from controller.methods.stages.life import Life, Marker
from controller.methods.stages.markers import find_marker
from hal.devices import NoAnswer
from hal.sim.clock import run_virtual
from tests.verdict_path import BILOG, FACTOR_DB, POSE, SECTION, held

MARKER = Marker(SECTION, 103e6, POSE, 20.0, 15.0)


class Scripted:
    """The bench, and all on it. The marker shows only through its antenna, and from its pose."""

    def __init__(self, *levels_db, swept=(), answers=(), alive_from_s=None):
        self.meter = self.motion = self.operator = self
        self.eut_alive = None if alive_from_s is None else self
        self.levels_db, self.answers, self.alive_from_s = [*levels_db], [*answers], alive_from_s
        self.swept, self.cycle_s, self.dwells_s = swept, {}, []
        self.connected, self.pose = None, Pose()

    async def connect(self, chosen):
        self.connected = chosen

    async def go(self, pose):
        self.pose = pose

    def nearest_alike(self, pose):
        return pose

    async def read(self, section, frequency_hz, detector, dwell_s):
        assert (self.connected, self.pose, detector) == (BILOG, POSE, "peak")
        self.dwells_s.append(dwell_s)
        return SimpleNamespace(level_dbuv=self.levels_db.pop(0) - FACTOR_DB)

    async def sweep_around(self, section, frequency_hz, reach_hz, dwell_s, detector):
        hold = held(self.swept)
        near = abs(hold.frequency_hz - frequency_hz) <= reach_hz
        level_dbuv = hold.max_db[near] - FACTOR_DB
        return SimpleNamespace(frequency_hz=hold.frequency_hz[near], level_dbuv=level_dbuv)

    async def ask(self, prompt):
        if not self.answers:
            raise NoAnswer("operator", "nobody is there")
        return self.answers.pop(0)

    async def retry(self, action):
        return await action()

    async def closed(self):
        now_s = asyncio.get_running_loop().time()
        assert now_s < 200, "it waits for ever"
        return now_s >= self.alive_from_s


def lived(bench, markers=(MARKER,), named=False, **eut):
    async def period():
        life = Life(bench, Eut.model_validate(eut))
        await life.begin(list(markers), named)
        assert await life.check("end") is (life.failure is None)
        await life.check_off()
        return life

    return run_virtual(period())


def proved(*args, **options):
    life = lived(*args, **options)
    return life.failure is None, [check["alive"] for check in life.checks]


@pytest.mark.parametrize(
    ("kind", "levels_db", "at_end_db", "alive"),
    [
        ("any", [26, 0], 26, True),
        ("any", [26.5, 40, 20, 0], 20, True),
        ("any", [20, 40, 40, 0], 20, True),
        # It is read each second, for 200 s.
        ("any", [40] * 201 + [0], 40, True),
        ("any", [20] + [40] * 201, 20, False),
        ("named", [40, 0], 40, True),
    ],
)
def test_an_ambient_over_a_marker_is_given_time_to_leave(kind, levels_db, at_end_db, alive):
    bench = Scripted(*levels_db)
    life = lived(bench, [replace(MARKER, kind=kind)])
    assert (life.checks[-1]["level_db"], life.failure is None) == (at_end_db, alive)
    assert bench.levels_db == []


def test_a_marker_is_the_steady_line_that_is_clearest_of_the_ambient():
    ambient, on = [held({10: 35, 50: 4})], held({10: 40, 50: 10, 70: 30}, lows={10: 40, 50: 10})
    found = find_marker(SECTION, ambient, [held(), on], None)
    assert (found.frequency_hz, found.level_db, found.clearance_db) == (103e6, 10, 6)
    assert found.kind == "any"
    assert find_marker(SECTION, ambient, [held({50: 9.5})], None) is None
    assert find_marker(SECTION, ambient, [held({0: 9})], None).frequency_hz == 100e6


@pytest.mark.parametrize(
    ("wanted_hz", "found_hz"), [(103.12e6, 103e6), (102.88e6, 103e6), (103.2e6, None), (2e8, None)]
)
def test_a_named_marker_may_be_intermittent_and_a_bandwidth_off(wanted_hz, found_hz):
    found = find_marker(SECTION, [held()], [held({10: 40, 50: 10}, lows={})], wanted_hz)
    assert (found and found.frequency_hz) == found_hz
    assert found is None or found.kind == "named"


def test_lines_that_could_be_taken_for_the_marker_are_noted():
    """From 1.5 to 13 bandwidths away, and less than 6 dB under it."""
    tops = {50: 20, 53: 19, 54: 19, 40: 14.5, 42: 14, 75: 19, 76: 19}
    assert find_marker(SECTION, [held()], [held(tops)], None).beside_hz == (
        102.4e6,
        103.24e6,
        104.5e6,
    )
    # With 38 kHz, from 57 kHz to 0.5 % and a bandwidth.
    tops, narrow = {50: 20, 51: 19, 59: 19, 60: 19}, replace(SECTION, rbw_hz=38e3)
    assert find_marker(narrow, [held()], [held(tops)], None).beside_hz == (103.06e6, 103.54e6)


@pytest.mark.parametrize(
    ("levels_db", "swept", "expected"),
    [
        ((17, 14), {}, (True, [True, True])),
        ((17, 14.25), {}, (False, [True, True])),
        ((16.75, 16.75), {}, (False, [True, False])),
        ((0, 17, 14), {60: 22}, (True, [True, True])),
        ((0, 17, 15), {60: 22}, (False, [True, True])),
        ((0, 0, 0), {74: 17.5}, (True, [True, True])),
        ((0, 0), {75: 20}, (False, [True, False])),
        ((0, 0), {60: 17}, (False, [True, False])),
        ((0, 0), {60: 23}, (False, [True, False])),
        # Lines at points 40 and 30 were there from the start.
        ((0, 0), {39: 20}, (False, [True, False])),
        ((0, 0, 0), {38: 20}, (True, [True, True])),
        ((0, 0, 0), {60: 20, 40: 40}, (True, [True, True])),
    ],
)
def test_a_marker_may_fade_3_db_or_drift_and_must_go_with_the_eut(levels_db, swept, expected):
    bench = Scripted(*levels_db, swept=swept)
    markers = [
        replace(MARKER, level_db=0, clearance_db=7),
        replace(MARKER, beside_hz=(102.4e6, 101.8e6)),
    ]
    assert proved(bench, markers) == expected
    assert not bench.levels_db


def test_a_marker_that_drifted_is_followed_after_a_watch_of_two_cycles():
    bench = Scripted(0, 0, 0, swept={60: 20})
    bench.cycle_s[SECTION] = 20.0
    assert lived(bench).marker.frequency_hz == 103.6e6
    assert bench.dwells_s == [0.2, 40, 0.2]


def test_a_marker_may_wander_half_a_percent():
    narrow = replace(SECTION, rbw_hz=9e3)
    for index, alive in ((58, True), (59, False)):
        bench = Scripted(0, 0, 0, swept={index: 20})
        assert proved(bench, [replace(MARKER, section=narrow)])[0] is alive


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        (("yes", "yes"), (True, [True, True])),
        (("yes", "no"), (False, [True, False])),
        (("no", "yes"), (False, [False])),
        ((), (False, [False])),
    ],
)
def test_the_operator_must_vouch_at_both_ends(answers, expected):
    assert proved(Scripted(answers=answers, alive_from_s=0), []) == expected
    assert proved(Scripted(answers=answers), proof_of_life="operator") == expected


@pytest.mark.parametrize("named", [True, False])
def test_nobody_can_vouch_for_a_named_marker_that_is_missing_from_its_range(named):
    assert proved(Scripted(answers=["yes"] * 2), [], named, marker="103 MHz")[0] is not named


def test_a_signal_is_awaited_for_a_minute():
    assert proved(Scripted(alive_from_s=59), proof_of_life="signal") == (True, [True, True])
    assert proved(Scripted(alive_from_s=61), proof_of_life="signal") == (False, [False])
    with pytest.raises(InputError, match="eut_alive"):
        lived(Scripted(), proof_of_life="signal")


def glanced(level_db, marker=MARKER, section=SECTION, instead_hz=None):
    bench = Scripted(level_db)
    bench.connected, bench.pose = BILOG, POSE
    return run_virtual(Life(bench, Eut.model_validate({}), marker).glance(section, instead_hz))


def test_a_glance_needs_6_db_over_the_ambient_of_5():
    elsewhere = replace(MARKER, pose=Pose())
    assert glanced(11, elsewhere, instead_hz=1e8) == replace(MARKER, level_db=11, clearance_db=6)
    assert glanced(10.5) is None
    assert glanced(20, None) is None
    assert glanced(20, section=replace(SECTION, input=replace(BILOG, name="horn"))) is None
    assert glanced(-5, None, instead_hz=1e8) == Marker(SECTION, 1e8, POSE, -5, 6)


@pytest.mark.parametrize(("level_db", "same"), [(22.5, True), (23, False)])
def test_an_eut_that_reads_3_db_higher_now_was_idling(level_db, same):
    assert run_virtual(Life(Scripted(level_db), Eut.model_validate({})).unchanged(MARKER)) is same


@pytest.mark.parametrize(
    ("answers", "alive"), [(["yes", "yes"], True), (["no", "yes"], False), (["yes", "no"], False)]
)
def test_a_modem_must_both_send_and_work_and_no_later_answer_undoes_a_failure(answers, alive):
    bench, eut = Scripted(answers=[*answers, *["yes"] * 4]), Eut.model_validate({})
    life = Life(bench, eut, transmission=Life(bench, eut))
    assert [run_virtual(life.check(when)) for when in ("middle", "end")] == [alive, alive]


class Modem:
    """A bench whose modem's band falls by `fall_db`, that long after it is put into standby."""

    def __init__(self, fall_db, after_s=0, detectors=("peak", "av"), modes=("standby",)):
        self.meter = self.receiver = self.abilities = self
        self.fall_db, self.after_s, self.detectors = fall_db, after_s, detectors
        self.condition, self.settable_modes = Condition(), modes
        self.mode, self.used = None, set()

    async def set_mode(self, mode):
        self.mode = mode

    async def read(self, section, frequency_hz, detector, dwell_s):
        self.used.add((detector, dwell_s))
        await asyncio.sleep(dwell_s)
        now_s = asyncio.get_running_loop().time()
        assert now_s < 100, "it waits for ever"
        fallen = self.mode == "standby" and now_s >= self.after_s
        return SimpleNamespace(level_dbuv=20 - self.fall_db if fallen else 20)


BAND = replace(MARKER, kind="broadband")


@pytest.mark.parametrize(
    ("options", "marker", "alive", "detector"),
    [
        ({"fall_db": 3}, BAND, True, "av"),
        ({"fall_db": 2.9}, BAND, False, "av"),
        ({"fall_db": 3, "after_s": 60}, BAND, True, "av"),
        ({"fall_db": 3, "after_s": 64}, BAND, False, "av"),
        ({"fall_db": 3, "detectors": ("peak", "qp")}, BAND, True, "peak"),
        ({"fall_db": 0, "modes": ()}, BAND, True, None),
        ({"fall_db": 0}, MARKER, True, None),
        ({"fall_db": 0}, None, True, None),
    ],
)
def test_a_modems_band_falls_3_db_within_a_minute_of_standby(options, marker, alive, detector):
    bench = Modem(**options)
    life = Life(bench, Eut.model_validate({}), marker)
    run_virtual(life.check_standby())
    assert (life.failure is None, bench.used) == (alive, {(detector, 1)} if detector else set())


class TwoBands(Modem):
    """The marker's band goes on in standby. The modem's, at 105 MHz, falls from `level_db`."""

    def __init__(self, level_db):
        super().__init__(fall_db=0)
        self.level_db = level_db

    async def read(self, section, frequency_hz, detector, dwell_s):
        if frequency_hz != 105e6:
            return await super().read(section, frequency_hz, detector, dwell_s)
        return SimpleNamespace(level_dbuv=(0 if self.mode else self.level_db) - FACTOR_DB)


@pytest.mark.parametrize(("level_db", "alive"), [(22, True), (21.75, False)])
def test_another_band_proves_the_modems_signal_if_it_has_lasted_from_the_start(level_db, alive):
    marker = replace(BAND, other_bands=((105e6, 25.0),))
    life = Life(TwoBands(level_db), Eut.model_validate({}), marker)
    run_virtual(life.check_standby())
    assert (life.failure is None) is alive
    assert life.marker == (replace(BAND, frequency_hz=105e6, level_db=25) if alive else marker)


def test_standby_is_not_tried_once_the_proof_has_failed():
    bench = Modem(0)
    run_virtual(Life(bench, Eut.model_validate({}), BAND, Finding("x", "", "")).check_standby())
    assert bench.mode is None
