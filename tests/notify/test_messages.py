"""The wording of messages, and the site file's table."""

import json
import re
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.formats.toml_files import validate
from controller.notify.messages import Backlog, compose
from controller.notify.notices import Notice, Urgency, event_notice, run_notice, standing_notices
from controller.station.files.site_file import SiteFile
from controller.station.results import new_result
from tests.notify.receivers import SECRET

SITE = {"name": "lab", "type": "open-area", "receiver": {"driver": "rs-esr"}}


def ended(verdict, margin_db=3.0, **changes):
    line = {"frequency_hz": 230e6, "detector": "qp", "margin_db": margin_db, "verdict": verdict}
    result = new_result("lab", "radiated", "completed") | {"verdict": verdict, "scope": "full"}
    result |= {"departures": [], "emissions": [line | {"reason": "Only a peak is over."}]}
    return run_notice(result | changes, "2027-03-01T03:00:00Z")


@pytest.mark.parametrize(
    ("notice", "title", "severity", "line"),
    [
        (ended("pass"), "PASS", "success", "Worst margin: +3.0 dB at 230 MHz (qp)."),
        (ended("fail", -0.001), "FAIL", "failure", "Worst margin: -0.0 dB at 230 MHz (qp)."),
        (ended("inconclusive"), "INCONCLUSIVE", "warning", "Only a peak is over."),
        (
            ended("pass", scope="partial", departures=[{"code": "range"}]),
            "PASS (partial scope)",
            "warning",
            "Scope: partial (range).",
        ),
        (
            ended("pass", indicative=True, marks=[{"code": "check-overdue"}]),
            "PASS (INDICATIVE: not a CISPR receiver; SITE IN DOUBT: check overdue)",
            "warning",
            "Scope: full.",
        ),
        (ended(None, status="error", error="Stalled."), "error, no verdict", "failure", "Stalled."),
    ],
)
def test_a_verdict_never_stands_without_its_caveats(notice, title, severity, line):
    message = compose("lab", [notice], Counter(), "")
    assert (message.title, message.severity) == (f"lab: Run ended: {title}", severity)
    assert line in message.body.splitlines()


def test_one_failure_heads_a_backlog_of_passes_whose_count_keeps_their_caveats():
    backlog = Backlog()
    for notice in (ended("fail", -2), *[ended("pass", simulated=True)] * 30):
        backlog.add(notice)
    message = compose("lab", backlog.listed, backlog.counted, "")
    assert message.title == "lab: Run ended: FAIL, and 30 more"
    assert "21 × Run ended: PASS (SIMULATED)" in message.body.splitlines()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("stop-unconfirmed", "fault"),
        ("instrument-silent", "blocked"),
        ("disk-full", "blocked"),
        ("calibration-overdue", "warning"),
        ("prompt", None),
        ("run-started", None),
    ],
)
def test_events_are_sorted_into_the_documented_kinds(name, kind):
    notice = event_notice({"event": name, "text": "Text.", "time": ""})
    assert (notice and notice.kind) == kind


def test_a_stop_that_is_owed_is_a_fault_and_not_a_mere_delay():
    state = dict.fromkeys(("run", "prompt", "last_result", "fault", "paused"))
    state |= {"problem": "The mast may still be moving.", "stop_owed": ["mast"], "warnings": []}
    (notice,) = standing_notices(state, None)
    assert (notice.kind, notice.title) == ("fault", "Stop not confirmed")


texts = st.builds(str.__mul__, st.text("@<](a\n\u202e한😀\udc80", max_size=8), st.integers(1, 200))


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(Urgency), st.lists(texts, max_size=3)), min_size=1))
def test_any_text_gives_a_short_message_without_markup(entries):
    notices = [Notice("fault", urgency, "Title", tuple(lines)) for urgency, lines in entries]
    body = compose("lab", notices, Counter(), "End.").body
    assert len(json.dumps(body)) <= 4096
    assert not re.search(r"[@<]\w|\]\(|\u202e|\udc80", body)
    counted = sum(map(int, re.findall(r"(\d+) × Title", body)))
    assert body.splitlines().count("Title") + counted == len(notices)


def test_one_target_may_be_a_plain_table():
    (table,) = validate(SiteFile, SITE | {"notify": {"url_file": "a.url"}}, "site.toml").notify
    assert (table.url_file, table.delay_s, len(table.kinds)) == ("a.url", 30, 6)


@pytest.mark.parametrize(
    ("notify", "words"),
    [
        (f"ntfy://{SECRET}", "does not belong here"),
        ([f"ntfy://{SECRET}"], "does not belong here"),
        ({"url": f"ntfy://{SECRET}"}, "does not belong here"),
        ([{"url_file": f"ntfy://{SECRET}"}], "does not belong here"),
        ([{"url_file": "a\0"}], "control characters"),
        ([{"url_file": "a"}] * 2, "two targets have the url_file 'a'"),
        ([{"url_file": "a", "kinds": ["faults"]}], r"notify\[1\].kinds\[1\]: 'faults'"),
        ([{"url_file": "a", "kind": ["fault"]}], "Did you mean 'kinds'"),
        ([{"url_file": "a", "delay": "-1 s"}], r"notify\[1\].delay"),
        ([{"url_file": str(n)} for n in range(9)], "at most 8"),
    ],
)
def test_a_bad_table_is_refused_without_repeating_a_url(notify, words):
    with pytest.raises(InputError, match=words) as refusal:
        validate(SiteFile, SITE | {"notify": notify}, "site.toml")
    assert SECRET not in str(refusal.value)
