"""By loop: 15.99 dBµV/m in the AM band and 24.08 elsewhere. On the mains: 55 and 63 dBµV."""

from dataclasses import replace

import pytest

from controller.errors import InputError
from hal.sim.fields import uniform
from hal.sim.modem import modem_site, noise_band, true_level_db
from tests.running import codes, near
from tests.sparse_modem import attempt, line, modem, shown

BOTH = ("loop", "mains")
STATION = line(711e3, 40.0, ambient=True)


@pytest.fixture
def measure(tmp_path):
    return lambda world, **keys: attempt(tmp_path, world, "ks-x-3141-prohibited-bands", **keys)


def band(result, start_khz):
    (row,) = [b for b in result["details"]["bands"] if b["start_hz"] == round(start_khz * 1e3)]
    return row


def not_passed(result):
    rows = result["details"]["bands"]
    return {b["start_hz"] / 1e3: b["verdict"] for b in rows if b["verdict"] != "pass"}


def test_a_shallow_notch_fails_its_own_band_at_its_true_level(measure):
    world = modem_site("fail", 3, ports=BOTH)
    result = measure(world)
    assert (result["verdict"], not_passed(result)) == ("fail", {7000: "fail"})
    row = band(result, 7000)
    assert (row["measured_by"], row["detector"], row["limit_db"]) == ("loop", "qp", 24.08)
    assert row["level_db"] == pytest.approx(true_level_db(world, "loop", 7.15e6), abs=0.5)
    assert {each["mode"] for each in result["emissions"]} == {"transmit"}
    assert len(result["details"]["bands"]) == 21


@pytest.mark.parametrize(("level_db", "verdict"), [(54.0, "pass"), (56.0, "fail")])
def test_what_an_ambient_hides_is_judged_on_the_mains_network(measure, level_db, verdict):
    # The other two are not asked about: the loop can judge their frequencies.
    on_mains = [line(711e3, level_db), line(900e3, 70), line(7.1e6, 70)]
    result = measure(modem(BOTH, loop=[STATION], mains=on_mains))
    row = band(result, 526.5)
    ((low_hz, high_hz),) = row["mains_ranges_hz"]
    assert 680e3 < low_hz < 702e3
    assert 720e3 < high_hz < 742e3
    assert (result["verdict"], row["verdict"]) == (verdict, verdict)
    assert (row["measured_by"], row["limit_db"], row["unit"]) == ("mains", 55, "dBuV")
    assert row["level_db"] == pytest.approx(level_db, abs=0.4)
    assert "an ambient of 40." in row["fallback_reason"]
    assert band(result, 7000)["fallback_reason"] is None
    assert any(row["fallback_reason"] in text for text in shown(result))


def test_one_station_does_not_take_its_whole_band_from_the_loop(measure):
    result = measure(modem(BOTH, loop=[STATION, line(1.3e6, 50.0)]))
    row = band(result, 526.5)
    assert (result["verdict"], row["verdict"], row["measured_by"]) == ("fail", "fail", "loop")
    assert row["level_db"] == pytest.approx(50, abs=0.4)


def test_the_mains_network_cannot_clear_a_field_that_is_plainly_the_euts(measure):
    # 20 dBµV/m of ambient forbids a fail (clause 7 b), but explains only 0.3 dB of 50.
    result = measure(modem(BOTH, loop=[line(711e3, 20.0, ambient=True), line(711e3, 50.0)]))
    assert (result["verdict"], not_passed(result)) == ("inconclusive", {526.5: "inconclusive"})


def test_nor_one_that_compresses_the_loops_preamplifier(measure):
    world = modem(BOTH, loop=[line(7.1e6, 100.0)])
    preamp = {"gain_table": [(9e3, 20.0), (30e6, 20.0)], "compression_dbuv": 100.0}
    world.ports["loop"] = replace(world.ports["loop"], **preamp)
    result = measure(world)
    assert (result["verdict"], band(result, 7000)["verdict"]) == ("inconclusive", "inconclusive")


def test_a_band_full_of_stations_costs_no_finals_at_the_loop(measure):
    stations = [line(540e3 + 27e3 * n, 45.0, ambient=True) for n in range(39)]
    result = measure(modem(BOTH, loop=stations), max_suspects=8)
    assert (result["verdict"], band(result, 526.5)["measured_by"]) == ("pass", "mains")


def test_noise_and_a_late_ambient_send_their_bands_to_the_mains_network(measure):
    noise = line(14.175e6, 50.0, kind="noise", span_hz=400e3, ambient=True)
    late = line(21.2e6, 40.0, ambient=True, active_s=(60.0, float("inf")))
    result = measure(modem(BOTH, loop=[noise, late], mains=[line(21.2e6, 64.0)]))
    assert "noise" in band(result, 14000)["fallback_reason"]
    assert "ambient" in band(result, 21000)["fallback_reason"]
    assert (not_passed(result), band(result, 21000)["limit_db"]) == ({21000: "fail"}, 63)


def test_without_a_mains_network_a_hidden_band_has_no_verdict(measure):
    result = measure(modem(["loop"], loop=[STATION]))
    assert (result["verdict"], codes(result)) == ("inconclusive", ["hidden"])
    assert not_passed(result) == {526.5: "inconclusive"}


def test_without_a_loop_all_is_judged_on_the_mains_network(measure):
    result = measure(modem(["mains"], mains=[line(7.1e6, 62.0)]))
    reasons = {each["fallback_reason"] for each in result["details"]["bands"]}
    assert (result["verdict"], reasons) == ("pass", {"The site has no loop."})


@pytest.mark.parametrize(
    ("keys", "verdict", "left_out"),
    [
        ({"outdoor": False}, "pass", ["Maritime distress"] * 4 + ["Maritime service"]),
        ({"outdoor": True}, "fail", ["Maritime service"]),
        ({}, "inconclusive", ["Maritime service"]),
    ],
)
def test_maritime_rows_bind_only_outdoor_equipment(measure, keys, verdict, left_out):
    result = measure(modem(["mains"], mains=[line(4177.5e3, 66.0)]), **keys)
    assert (result["verdict"], result["scope"]) == (verdict, "full")
    assert not_passed(result) == ({} if verdict == "pass" else {4176.5: verdict})
    rows = result["details"]["bands_left_out"]
    assert [row["name"] for row in rows] == left_out
    assert all(any(row["reason"] in note for note in result["notes"]) for row in rows)
    if verdict == "inconclusive":
        assert result["emissions"][0]["code"] == "use-undeclared"
    if verdict == "fail":
        assert "2 kHz wide and the bandwidth 9 kHz" in band(result, 4176.5)["resolution"]


def test_near_a_coast_station_each_band_keeps_its_own_limit(measure):
    world = modem(["mains"], mains=[line(900e3, 58.0)])
    result = measure(world, outdoor=True, near_coast_station=True)
    assert not_passed(result) == {526.5: "fail"}
    assert band(result, 450)["margin_db"] == pytest.approx(5.0, abs=0.4)


def test_what_the_bandwidth_cannot_place_neither_passes_nor_fails(measure):
    across, beside = noise_band(8.3e6, 8.5e6, uniform(90.0)), line(6998e3, 75.0)
    result = measure(modem(["mains"], mains=[across, beside]), outdoor=True)
    assert not_passed(result) == {7000: "inconclusive", 8413.5: "inconclusive"}
    assert {e["code"] for e in result["emissions"] if e["margin_db"] < 0} == {"resolution"}


def test_bands_that_touch_have_no_edge_between_them(measure):
    result = measure(modem(["mains"], mains=[line(3500e3, 66.0)]))
    assert result["verdict"] == "fail"
    assert all(b["margin_db"] >= 0 for b in result["details"]["bands"] if b["verdict"] == "pass")


@pytest.mark.parametrize(("detector", "verdict"), [("qp", "pass"), ("peak", "fail")])
def test_the_plan_s_detector_is_used_and_reported(measure, detector, verdict):
    world = modem(["mains"], mains=[noise_band(14.1e6, 14.22e6, uniform(76.5))])
    result = measure(world, detector=detector)
    row = band(result, 14000)
    assert (result["verdict"], row["detector"], row["limit_detector"]) == (verdict, *[detector] * 2)
    truth_db = true_level_db(world, "mains", 14.16e6, detector)
    assert row["level_db"] == pytest.approx(truth_db, abs=0.5)
    assert any("names no detector" in note for note in result["notes"])


def test_the_average_detector_cannot_prove_a_band(measure):
    world = modem(["mains"], mains=[noise_band(14.1e6, 14.22e6, uniform(82.0))])
    levels_db = [true_level_db(world, "mains", 14.16e6, each) for each in ("av", "qp")]
    assert levels_db[0] < 63 < levels_db[1]
    result = measure(world, detector="av")
    assert (result["verdict"], band(result, 14000)["detector"]) == ("fail", "qp")


def test_a_modem_that_dies_passes_no_band(measure):
    result = measure(modem(["loop"], life_s=60.0))
    assert (result["verdict"], codes(result)) == ("inconclusive", ["no-proof-of-life"])
    assert len(not_passed(result)) == 21


def test_a_finished_mains_survey_does_not_stand_for_a_band_that_is_hidden_later(measure):
    """The loop's survey is repeated, since its EUT had died, and now meets an ambient."""

    def in_the_next_mode(progress):
        stages.append(progress.stage)
        return progress.stage == "ambient" and first.power_cycles == 1 and "confirm" in stages[-9:]

    stages, mains = [], [line(21.2e6, 66.0)]
    first = modem(BOTH, loop=[STATION, line(5.6e6, 45.0, active_s=(0.0, 90.0))], mains=mains)
    modes = ["transmit", "standby"]
    assert measure(first, cut=in_the_next_mode, modes=modes)["status"] == "interrupted"
    second = modem(BOTH, loop=[STATION, line(21.2e6, 40.0, ambient=True)], mains=mains)
    result = measure(second, modes=modes)
    assert "Other bands" in result["interruptions"][0]["started_over"]
    assert near({"emissions": result["emissions"][:1]}, 21.2e6)["verdict"] == "fail"


@pytest.mark.parametrize(
    ("keys", "why"),
    [({"near_coast_station": True}, "outdoor = true"), ({"limit": "ks-x-3141-b"}, "named bands")],
)
def test_a_plan_that_makes_no_sense_is_refused(measure, keys, why):
    with pytest.raises(InputError, match=why):
        measure(modem(BOTH), **keys)
