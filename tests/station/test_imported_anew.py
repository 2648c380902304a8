"""Evaluated traces that are judged again by another limit."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.limits import Geometry
from controller.station.anew import judged_anew
from controller.station.imports import evaluate_files
from tests.formats.exports import codes, export, saved

A, B = "cispr22-a-radiated", "cispr22-b-radiated"
HEADS = ["Overload;1", "Uncal;1", "VBW;10;Hz", "SWT;1;ms", "SWT;1;s", "Meas Time;1;ms"]
HEADS += ["Meas Time;2;s", "Trace Mode;AVERAGE", "Trace Mode;MAX HOLD\nSWT;1;ms", "RBW;100;kHz"]


def again(run, limit):
    result, series = run
    return judged_anew(json.loads(json.dumps(result)), series, limit)[0]


@st.composite
def exports(draw):
    grid = {"start_hz": draw(st.sampled_from([100e6, 229.77e6, 999.8e6])), "count": 9}
    one = st.builds(
        export,
        st.just("") | st.sampled_from(HEADS),
        st.dictionaries(st.integers(0, 8), st.sampled_from([25, 28, 33, 38, 45]), max_size=2),
        detector=st.sampled_from(["Peak", "QP", "QP", "Average"]),
        step_hz=st.sampled_from([50e3, 50e3, 120e3]),
        **{key: st.just(value) for key, value in grid.items()},
    )
    return draw(st.lists(one, min_size=1, max_size=3))


@settings(max_examples=80, derandomize=True, deadline=None)
@given(exports(), st.permutations([A, B, "ks-x-3141-b"]), st.booleans())
def test_the_verdict_is_that_of_evaluating_by_the_new_limit(
    tmp_path_factory, texts, limits, gapless
):
    # One name in several folders, as for two polarisations.
    paths = [path for text in texts for path in saved(tmp_path_factory.mktemp("scan"), text)]
    first, direct = (
        evaluate_files(paths, limit, geometry=Geometry(10.0), gapless=gapless)
        for limit in limits[:2]
    )
    anew = again(first, limits[1])
    if "range" in codes(anew):
        assert anew["verdict"] in (direct[0]["verdict"], "inconclusive")
    else:
        assert anew["verdict"] == direct[0]["verdict"]
        assert codes(anew) == codes(direct[0])


@pytest.mark.parametrize("head", ["Overload;1", "VBW;10;Hz", "SWT;1;s", "Smoothing;On"])
def test_what_a_header_said_is_not_forgotten(tmp_path, head):
    run = evaluate_files(saved(tmp_path, export(head, {9: 35}, detector="QP")), B)
    assert again(run, A)["verdict"] == "inconclusive"


def test_a_finding_of_the_first_limit_does_not_persist(tmp_path):
    # Between steps of 120 kHz, 28 dB may be 34: over class B's 30, and under class A's 40.
    run = evaluate_files(saved(tmp_path, export(tops={9: 28}, step_hz=120e3)), B)
    assert codes(run[0]) == {"steps"}
    assert again(run, A)["verdict"] == "pass"


def test_the_gaps_are_those_of_the_new_limit(tmp_path):
    anew = again(evaluate_files(saved(tmp_path, export()), "ks-x-3141-b"), A)
    assert [each["text"] for each in anew["departures"] if each["code"] == "range"] == [
        "No sweep was judged from 30 MHz to 100 MHz.",
        "No sweep was judged from 102 MHz to 1 GHz.",
    ]


def test_a_result_whose_headers_were_never_read_cannot_pass(tmp_path):
    run = evaluate_files(saved(tmp_path, export()), B)
    for trace in run[0]["setup"]["traces"]:
        del trace["acquisition"], trace["swept_hz"]
    assert codes(again(run, A)) == {"settings-unread"}


def test_points_that_were_never_stored_cannot_pass(tmp_path):
    def limit(name, upper):
        head = 'title = "Own"\nsource = "Ours"\nchecked_against_standard = true\nedge = "lower"\n'
        common = 'level_db = 30\ndetector = "qp"\ndistance = "10 m"\nambient_below_limit_db = 4\n'
        (tmp_path / name).write_text(
            f'{head}[[segments]]\nstart = "100 MHz"\nstop = "101 MHz"\nunit = "dBuV/m"\n{common}'
            f'[[segments]]\nstart = "101 MHz"\nstop = "102 MHz"\nunit = "dBuV/m"\n{common}{upper}'
        )
        return str(tmp_path / name)

    run = evaluate_files(
        saved(tmp_path, export(tops={30: 50})), limit("old.toml", 'applies_to = "outdoor"')
    )
    assert run[0]["verdict"] == "pass"
    assert codes(again(run, limit("new.toml", ""))) == {"range"}
