import base64
import copy
import io
import json
import pickle
import random
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from controller.report.plot import spectrum_svg
from controller.report.terminal import print_result, print_runs
from controller.store.checking import damaged_records
from controller.store.collected import Arrival, Collected
from controller.store.database import StoreError
from controller.store.runs import Store
from controller.store.series import Series
from hal.sim.scenarios import lobed_line, open_site
from tests.cli.inside import invoke, invoke_json
from tests.records import event, records_of, rows
from tests.running import measure_whole
from tests.store.flipping import flip

SERIES = "SELECT run_id, position, about, data FROM series ORDER BY 1, 2"
SPECTRUM = {"role": "ambient", "name": "a", "unit": "dBuV/m", "detector": "peak"}


@pytest.fixture(scope="module")
def site(tmp_path_factory, slow_instruments):
    """A site's folder, its one result, and its records."""
    folder = tmp_path_factory.mktemp("site")
    result, series = measure_whole(open_site([lobed_line(225e6, 45.0)]), start=None, stop=None)
    assert result["verdict"] == "fail"
    with Store(folder) as store:
        return folder, result, records_of(store, "demo", result, series)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        yield opened


def changed(arrival, **changes):
    body = json.loads(arrival.payload) | changes
    return Arrival(body["site"], arrival.kind, json.dumps(body).encode())


def trace(about, packed, seq=1, index=0):
    body = {"run_id": "20260101-0123abcd", "index": index, "count": 9, "part": 0, "parts": 1}
    body |= {"encoding": "zlib-f64le-base64", "data": base64.b64encode(packed).decode()}
    return Arrival("a", "trace", event("a", seq, about=about, **body))


def spectrum(frequency_hz, level_db, **about):
    return Series(SPECTRUM | about, {"frequency_hz": frequency_hz, "level_db": level_db}).pack()


def path(*row):
    about = {"role": "path", "name": "path", "polarizations": ["vertical"]}
    return Series(about, {str(at): [number] for at, number in enumerate(row)}).pack()


@pytest.mark.parametrize("seed", range(4))
def test_records_in_any_order_and_twice_over_make_the_sites_own_rows(site, store, seed):
    folder, result, records = site
    arrivals = random.Random(seed).sample(records * 2, 2 * len(records))
    tallies = [Collected(store).add(arrivals[at : at + 3]) for at in range(0, len(arrivals), 3)]
    assert sum(tally.stored for tally in tallies) == len(records)
    assert sum(tally.duplicates for tally in tallies) == len(records)
    assert store.results() == [result]
    assert rows(store.folder, SERIES) == rows(folder, SERIES)
    assert max(json.loads(each.payload).get("parts", 0) for each in records) > 1
    assert rows(store.folder, "SELECT max(length(payload)) FROM collected")[0][0] < 600


def test_the_commands_read_it_like_a_sites_own(site, store, tmp_path):
    folder, _, records = site
    Collected(store).add(records)
    for command in (["runs"], ["show", "last", "--path"]):
        assert invoke_json(*command, "--data", tmp_path) == invoke_json(*command, "--data", folder)
    for data, plot in ((folder, "own.svg"), (tmp_path, "central.svg")):
        assert invoke("show", "last", "--data", data, "--plot", tmp_path / plot).exit_code == 0
    assert (tmp_path / "own.svg").read_text() == (tmp_path / "central.svg").read_text()


@pytest.mark.parametrize("held", [slice(None), slice(1, 2)], ids=["whole run", "first trace"])
def test_one_site_cannot_touch_anothers_run(site, store, held):
    _, result, records = site
    collected = Collected(store)
    collected.add(records[held])
    before = store.results(), rows(store.folder, SERIES)
    tally = collected.add([changed(each, site="other", verdict="pass") for each in records[1:]])
    assert tally.stored == 0
    assert set(tally.dropped) == {
        f"other/{kind}: run {result['run_id']} belongs to another site"
        for kind in ("trace", "result")
    }
    assert (store.results(), rows(store.folder, SERIES)) == before


def test_nor_make_its_id_ambiguous(site, store):
    _, result, records = site
    longer = changed(records[-1], site="other", run_id=result["run_id"] + "0")
    assert len(Collected(store).add([records[-1], longer]).dropped) == 1
    assert store.result(result["run_id"]) == result


def test_a_restored_site_reuses_numbers_and_loses_no_result(site, store):
    _, result, records = site
    again = changed(records[-1], uid="another", notes=["again"])
    assert Collected(store).add([records[-1], again, records[-1]]).stored == 2
    assert store.results() == [result | {"notes": ["again"]}]
    kept = rows(store.folder, "SELECT payload FROM collected WHERE uid != 'another'")
    assert json.loads(kept[0][0])["superseded"] == result


def test_a_pruned_trace_counts_as_received(site, store):
    _, result, records = site
    collected = Collected(store)
    pruned = [changed(each, data=None) if each.kind == "trace" else each for each in records]
    assert collected.add(pruned).stored == len(records)
    assert store.series(result["run_id"]) == []
    assert collected.gaps("demo", json.loads(records[0].payload)["stream"], 0, len(records)) == []


@pytest.mark.parametrize(
    ("payload", "why"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe", "not JSON"),
        (b"[]", "not a JSON object"),
        (b"[" * 100_000, "nested"),
        (event("a", 1, facts=json.loads("[" * 40 + "]" * 40)), "nested"),
        (event("a", 1, text="x" * 4_000_000), "the limit is 4000000"),
        (event("a", 1, level=float("nan")), "not finite"),
        (event("a", 1, level=1.5).replace(b"1.5", b"1e999"), "not finite"),
        (event("b", 1), "site of its topic"),
        (event("a", 0), "seq"),
        (event("a", True), "seq"),
        (event("a", 2**63), "seq"),
        (event("a", 1, schema=2), "schema"),
        (event("a", 1, run_id=["x"]), "run_id"),
        (event("a", 1, uid="\ud800"), "uid"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unfit_record_is_dropped_and_the_batch_goes_on(store, payload, why):
    tally = Collected(store).add(Arrival("a", "event", each) for each in (payload, event("a", 7)))
    assert why in tally.dropped[0]
    assert rows(store.folder, "SELECT seq FROM collected") == [(7,)]


@pytest.mark.parametrize(
    ("series", "why"),
    [
        ((SPECTRUM | {"columns": ["x"]}, zlib.compress(bytes(80_000_000))), "unpacks to more"),
        ((SPECTRUM | {"columns": ["x"]}, b"no zlib"), "decoded"),
        ((SPECTRUM | {"columns": ["x"]}, zlib.compress(bytes(80))[:-3]), "decoded"),
        ((SPECTRUM | {"columns": ["x", "y"]}, zlib.compress(bytes(24))), "decoded"),
        ((SPECTRUM | {"columns": ["x"]}, zlib.compress(bytes(8))), "no frequencies"),
        (spectrum([], []), "no frequencies"),
        (spectrum([0, 1e6], [1, 1]), "out of range"),
        (spectrum([2e6, 1e6], [1, 1]), "out of order"),
        (spectrum([1e6, 2e6], [1, np.nan]), "out of range"),
        (spectrum([1e6, 2e6], [1, 1], unit="furlong"), "unit"),
        (path(0, 0, 0), "not a path"),
        (path(np.inf, 0, 1, 0), "not a path"),
        (path(0, 0, 1, 1), "does not list"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unfit_series_is_dropped_and_not_asked_for_again(store, series, why):
    collected = Collected(store)
    assert why in collected.add([trace(*series)]).dropped[0]
    assert rows(store.folder, SERIES) == []
    assert collected.gaps("a", "s1", 0, 1) == []


def test_many_series_cannot_add_up_to_a_bomb(store):
    series = {"role": "x", "name": "x", "columns": ["x"]}, zlib.compress(bytes(30_000_000))
    tally = Collected(store).add([trace(*series, seq=at + 1, index=at) for at in range(5)])
    assert tally.stored == 4
    assert "more than 128000000 bytes" in tally.dropped[0]


def places(value, keys=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 1)):
            yield (*keys, key)
            yield from places(value[key], (*keys, key))


class SparingConsole(Console):
    """Lays out each table and text once, since most changes to a result leave most as they were."""

    def __init__(self):
        super().__init__(file=io.StringIO(), width=80, height=25)
        self.seen = set()

    def print(self, *objects, **options):
        if (content := pickle.dumps((objects, options))) not in self.seen:
            self.seen.add(content)
            super().print(*objects, **options)


def test_no_result_that_is_stored_breaks_a_view(site, store):
    _, result, records = site
    collected, absent, shown = Collected(store), object(), 0
    series = [Series.unpack(*spectrum([1e6, 2e6], [1, 2]))]
    whole = json.loads(records[-1].payload)
    whole["emissions"] = [whole["emissions"][0] | {"reason": "Why.", "details": {}}]
    whole["findings"] = [{"code": "c", "reason": "Why.", "advice": "Do."}]
    whole["departures"] = [{"code": "range", "clause": "9.2", "text": "Narrow."}]
    whole["details"] = {"remeasure": [{"detector": "qp", "frequency_hz": 1e8}]}
    labels = {"part": "loop", "mode": "transmit", "supply_v": 220.0}
    band = {"name": "AM", "start_hz": 1e6, "stop_hz": 2e6, "measured_by": "mains", "unit": "dBuV/m"}
    band |= {"fallback_reason": "Noise.", "resolution": "Narrow.", "verdict": "pass"}
    band |= {"detector": "qp", "limit_detector": "qp", "level_db": 1, "limit_db": 2, "margin_db": 1}
    whole["details"] |= {
        "bands": [band | labels | {"mains_ranges_hz": [[1e6, 1.1e6]]}],
        "bands_left_out": [{"name": "Distress", "start_hz": 2e6, "stop_hz": 3e6, "reason": "Why."}],
        "parts": [labels | {"verdict": "pass", "scope": "full", "margin_db": 1}],
        "standard": "KS",
        "class_met": None,
        "class_a_warning": "Warn.",
        "not_tested": ["radiated"],
    }
    whole["setup"] = {
        "traces": [{"name": "t", "start_hz": 1e6, "stop_hz": 2e6}],
        "plan": {"eut": {"name": "modem"}},
        "limits": [{"title": "B"}],
    }
    odd = (absent, None, "\x1b[2J\ud800", -1, 1e308, 10**400, [[]], {"a": 1})
    console = SparingConsole()
    with store.writing():
        for number, (*outer, key) in enumerate(places(whole)):
            for variant, value in enumerate(odd):
                body = parent = copy.deepcopy(whole) | {"uid": f"{number}-{variant}"}
                for step in outer:
                    parent = parent[step]
                parent[key] = value
                if value is absent:
                    del parent[key]
                if collected.add([Arrival("demo", "result", json.dumps(body).encode())]).stored:
                    stored = store.result(result["run_id"])
                    print_runs(console, [stored])
                    print_result(console, stored)
                    assert b"\x1b" not in spectrum_svg(stored, series).encode()
                    shown += 1
                    # Else each result would be compared with all those that it supersedes.
                    store.db.execute("DELETE FROM collected")
    assert b"\x1b" not in console.file.getvalue().encode()
    assert shown > 100


@settings(max_examples=30)
@given(held=st.sets(st.integers(1, 25)), after=st.integers(0, 25), up_to=st.integers(0, 30))
def test_gaps_are_exactly_the_missing_numbers(tmp_path_factory, held, after, up_to):
    with Store(tmp_path_factory.mktemp("gaps")) as store:
        collected = Collected(store)
        payloads = [event("a", seq) for seq in held] + [event("a", 3, "s2"), event("a", 9, "s2")]
        collected.add(Arrival("a", "event", payload) for payload in payloads)
        gaps = collected.gaps("a", "s1", after, up_to)
        assert collected.highest("a", "s1") == max(held, default=0)
    missing = [seq for first, last in gaps for seq in range(first, last + 1)]
    assert missing == [seq for seq in range(after + 1, up_to + 1) if seq not in held]


def test_a_batch_that_does_not_fit_leaves_nothing_behind(site, store):
    _, result, records = site
    store.db.execute("PRAGMA max_page_count=80")
    with pytest.raises(StoreError, match="full"):
        Collected(store).add(records)
    assert rows(store.folder, "SELECT * FROM collected") == []
    store.db.execute("PRAGMA max_page_count=100000")
    assert Collected(store).add(records).stored == len(records)
    assert store.results() == [result]


@pytest.mark.parametrize(
    ("table", "column", "where"),
    [
        ("runs", "result", "1"),
        ("series", "data", "length(data) > 96000"),
        ("collected", "payload", "kind = 'result'"),
        ("collected", "payload", "kind = 'trace' AND json_extract(payload, '$.part') = 1"),
    ],
)
def test_a_replay_mends_a_damaged_record(site, store, table, column, where):
    folder, result, records = site
    collected = Collected(store)
    collected.add(records)
    flip(store.folder, table, column, where, at=20, bit=7)
    assert collected.add(records).dropped == []
    assert list(damaged_records(store.db.conn)) == []
    assert (store.results(), store.db["collected"].count) == ([result], len(records))
    assert rows(store.folder, SERIES) == rows(folder, SERIES)


def test_a_part_that_is_damaged_while_it_waits_becomes_a_gap(site, store):
    folder, _, records = site
    bodies = [json.loads(each.payload) for each in records]
    first = next(body for body in bodies if body.get("parts", 1) > 1)
    seq, collected = first["seq"], Collected(store)
    collected.add(records[:seq])
    flip(store.folder, "collected", "payload", f"seq = {seq}", b'"data": "', at=50)
    collected.add(records[seq:])
    assert collected.gaps("demo", first["stream"], 0, len(records)) == [(seq, seq)]
    collected.add([records[seq - 1]])
    assert rows(store.folder, SERIES) == rows(folder, SERIES)
