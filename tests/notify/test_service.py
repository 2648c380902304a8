"""What a station's targets are told, and when. In virtual time, so no process sends anything."""

import asyncio
import dataclasses
import os
import shutil
import sqlite3
from contextlib import asynccontextmanager, closing, suppress
from datetime import UTC, datetime

import pytest

from controller import wall
from controller.notify import delivery
from controller.notify.cursors import COPY_BYTES
from controller.notify.service import Notifier
from controller.station.files.notify import NotifyTable
from controller.station.ledger import Event
from tests.station.serving import SHORT, SURVEY, serve

pytestmark = pytest.mark.usefixtures("slow_instruments")

NARROW = SHORT | {"start": "124 MHz", "stop": "126 MHz"}
ONE = [{"url_file": "a"}]
BY_HAND = NARROW | {"eut": {"proof_of_life": "operator"}}


class Post:
    """Stands in for the sending process. Targets in `down` refuse, and those in `hanging` hang."""

    def __init__(self):
        self.sent, self.down, self.hanging, self.attempts = [], set(), set(), 0

    async def send(self, url_file, message):
        self.attempts += 1
        if url_file.name in self.hanging:
            await asyncio.Future()
        if url_file.name in self.down:
            return f"{url_file}: the connection was refused."
        self.sent.append((url_file.name, message))
        return None

    def titles(self, target="a"):
        return [m.title.removeprefix("demo: ") for name, m in self.sent if name == target]

    def text(self, target="a"):
        return "\n".join(m.body for name, m in self.sent if name == target)


@pytest.fixture
def post(monkeypatch):
    post = Post()
    monkeypatch.setattr(delivery, "send", post.send)
    return post


@asynccontextmanager
async def notifying(station):
    task = asyncio.create_task(Notifier(station).work())
    yield
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


def night(folder, script=None, notify=ONE, **changes):
    """One life of the daemon, which lasts for a few seconds beyond `script`."""

    async def with_notifier(rig):
        async with notifying(rig.station):
            told = await script(rig) if script else None
            await asyncio.sleep(5)
            return told

    return serve(folder, with_notifier, notify=notify, **changes)


async def announce(rig, *texts, name="over-quota"):
    ledger = rig.station.ledger
    await rig.station.engine.write(lambda: [ledger.announce(Event(name, text)) for text in texts])


def announcing(*texts):
    return lambda rig: announce(rig, *texts)


def test_a_run_s_end_comes_with_its_scope_and_margin_to_those_who_want_it(tmp_path, post):
    async def script(rig):
        return await rig.ended(await rig.submit(NARROW | {"eut": {"name": "Modem @all"}}))

    targets = [{"url_file": "a", "kinds": ["run-ended"]}, {"url_file": "b", "kinds": ["fault"]}]
    result = night(tmp_path, script, [*targets, {"url_file": "c", "kinds": ["queue-empty"]}])
    assert post.titles() == ["Run ended: PASS (SIMULATED; partial scope)"]
    assert (post.titles("b"), post.titles("c")) == ([], ["Queue empty"])
    _, run, eut, scope, margin, *_ = post.text().splitlines()
    assert (run, eut) == (f"test, run {result['run_id']}", "EUT: Modem @\u200ball")
    assert scope.startswith("Scope: partial (")
    # The line is 25 dBµV/m, and the limit 30.
    assert float(margin.split()[2]) == pytest.approx(5, abs=1)
    assert "notify" not in result["setup"]["site"]


def test_only_a_prompt_that_still_waits_is_told(tmp_path, post):
    async def script(rig):
        await rig.submit(BY_HAND)
        await rig.until(lambda state: state["prompt"])
        await asyncio.sleep(3)
        assert post.attempts == 0
        post.down.add("a")
        await asyncio.sleep(5)
        assert post.attempts
        await rig.ask("answer", answer="yes")
        post.down.clear()
        second = (await rig.until(lambda state: state["prompt"]))["prompt"]
        assert post.titles() == []
        await asyncio.sleep(20)
        assert post.titles() == ["Waiting for an answer"]
        assert f"{second['text']}\nAnswer on the page" in post.text()
        rig.contacts["door"].is_closed = False
        await rig.ask("answer", answer="yes")
        await asyncio.sleep(8)
        assert post.titles()[1:] == ["Interlock open"]

    night(tmp_path, script, [{"url_file": "a", "delay": "5 s"}], contacts=["door"])


def test_the_question_after_a_restart_is_told_at_once_and_only_once(tmp_path, post):
    async def interrupt(rig):
        await rig.submit()
        await rig.stage("prescan")

    for script in (interrupt, None, None):
        night(tmp_path, script, resume="ask")
    assert post.titles() == ["Waiting for an answer, and 1 more"]
    assert "Is the set-up as it was?" in post.text()
    assert "test: Stopped by SIGTERM." in post.text()


def test_a_fault_is_told_once_for_each_time_that_it_latches(tmp_path, post):
    async def press(rig):
        rig.contacts["e-stop"].is_closed = False
        await rig.activity("fault")

    async def reset_and_press_again(rig):
        await asyncio.sleep(5)
        assert post.titles() == ["Fault"]
        assert (await rig.ask("reset", local=True))["ok"]
        await asyncio.sleep(5)
        await press(rig)

    night(tmp_path, press, contacts=["e-stop"])
    night(tmp_path, reset_and_press_again, contacts=["e-stop"])
    assert post.titles() == ["Fault", "Fault"]
    assert post.text().count("`emcsite reset` at the site") == 2


def test_a_full_disk_is_told_once_although_nothing_can_be_stored(tmp_path, post, monkeypatch):
    usage = shutil.disk_usage(tmp_path)

    def no_room(*_):
        raise OSError(28, "No space left on device")

    async def script(rig):
        store = rig.station.store
        await store.call(store.db.execute, "PRAGMA query_only=1")
        monkeypatch.setattr(os, "pwrite", no_room)
        for free_mb in (9, 5, 0):
            free = usage._replace(free=free_mb * 10**6)
            monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: free)
            await asyncio.sleep(10)
        assert "disk-full" not in await rig.events()

    night(tmp_path, script)
    assert post.titles() == ["Blocked"]
    assert "is full: 9 MB are free" in post.text()


def test_a_pause_after_an_error_is_told_with_the_error(tmp_path, post):
    async def script(rig):
        await rig.submit(SURVEY)
        await rig.submit(SURVEY)
        await rig.until(lambda state: state["paused"])

    night(tmp_path, script, timeout_s=5, eut_power={"driver": "manual"})
    assert post.titles() == ["Queue paused, and 1 more"]
    assert "Run ended: error, no verdict" in post.text()
    assert "Nobody answered" in post.text()


def test_a_standing_warning_and_a_site_in_doubt_are_told_once(tmp_path, post):
    async def script(rig):
        rig.station.housekeeping.warnings.add("salvaged", "Two runs were lost.")
        await announce(rig, "The reference comb was not heard.", name="reference-silent")

    night(tmp_path, script)
    night(tmp_path)
    assert post.text().count("Two runs were lost.") == 1
    assert post.text().count("The reference comb was not heard.") == 1


def test_an_outage_and_a_restart_lose_nothing_and_hold_up_no_other_target(tmp_path, post, caplog):
    async def outage(rig):
        await announce(rig, "First.")
        await asyncio.sleep(130)

    targets = [{"url_file": name} for name in "abc"]
    night(tmp_path, announcing("History."), notify=[])
    post.down, post.hanging = {"a"}, {"b"}
    night(tmp_path, outage, targets)
    assert [name for name, _ in post.sent] == ["c"]
    # At 0, 2, 6, 14, 30, 62 and 126 s, and once for each of the others.
    assert post.attempts == 9
    assert caplog.text.count("was not delivered") == 1
    post.down, post.hanging = set(), set()
    night(tmp_path, announcing("Second."), targets)
    night(tmp_path, None, targets)
    for name in "abc":
        counts = [post.text(name).count(text) for text in ("History.", "First.", "Second.")]
        assert counts == [0, 1, 1]


def test_a_long_backlog_is_one_message_and_a_storm_is_slowed(tmp_path, post):
    async def script(rig):
        await announce(rig, "The mast stalled.", name="fault")
        await announce(rig, *(f"Number {n}." for n in range(100)))
        await asyncio.sleep(5)
        assert post.titles() == ["Fault, and 100 more"]
        assert "Number 99." in post.text()
        assert "91 × Over quota" in post.text()
        for _ in range(35):
            await announce(rig, "Again.")
            await asyncio.sleep(2)
        # Ten at once, then one a minute.
        assert len(post.sent) == 11
        await asyncio.sleep(50)
        assert "Over quota, and" in post.titles()[-1]

    night(tmp_path, script)


def change_database(folder, *statements):
    with closing(sqlite3.connect(folder / "emcsite.db")) as db, db:
        for statement in statements:
            db.execute(statement)


@pytest.mark.parametrize("how", ["emptied", "restored", "renumbered"])
def test_a_replaced_database_neither_hides_news_nor_repeats_history(
    tmp_path, post, monkeypatch, how
):
    with monkeypatch.context() as patch:
        patch.setattr(wall, "now", lambda: datetime(2020, 1, 1, tzinfo=UTC))
        night(tmp_path, announcing("Old.", "Old."))
    night(tmp_path, announcing("Last."))
    change = {
        "emptied": ["DELETE FROM records", "DELETE FROM sites"],
        "restored": ["DELETE FROM records WHERE payload LIKE '%Last.%'"],
        "renumbered": ["UPDATE records SET seq = seq + 100, checksum = NULL"],
    }
    change_database(tmp_path, *change[how])
    night(tmp_path, announcing("New.", "New.", "New.", "New."))
    assert [post.text().count(text) for text in ("Old.", "Last.", "New.")] == [2, 1, 4]


def test_damaged_records_hold_up_nothing_and_give_no_verdict(tmp_path, post):
    async def script(rig):
        await announce(rig, "Spoilt.", "Sound.")
        gone = Event("run-ended", "test: pass.", {"verdict": "pass"})
        await rig.station.engine.write(lambda: rig.station.ledger.announce(gone, "gone"))

    post.down = {"a"}
    night(tmp_path, script)
    change_database(tmp_path, "UPDATE records SET checksum = 1 WHERE payload LIKE '%Spoilt%'")
    post.down = set()
    night(tmp_path)
    assert post.titles()[0].startswith("Run ended: result unreadable, and")
    assert "Sound." in post.text()
    assert "Spoil" not in post.text()
    assert "pass" not in post.text().lower()


def test_a_cursor_torn_by_a_power_cut_is_read_from_its_copy(tmp_path, post):
    post.down = {"a"}
    night(tmp_path, announcing("Owed."))
    path = tmp_path / "demo.notified"
    assert path.stat().st_size == 2 * COPY_BYTES
    path.write_bytes(path.read_bytes().replace(b"[[", b"[7", 1))
    post.down = set()
    night(tmp_path)
    assert post.text().count("Owed.") == 1


def test_the_targets_follow_a_reloaded_site_file(tmp_path, post):
    async def script(rig):
        post.down = {"a"}
        await announce(rig, "Before.")
        engine, tables = rig.station.engine, [NotifyTable(url_file=name) for name in "ac"]
        await asyncio.sleep(3)
        file = engine.site.file.model_copy(update={"notify": tables})
        engine.site, post.down = dataclasses.replace(engine.site, file=file), set()
        await asyncio.sleep(3)
        await announce(rig, "After.")

    night(tmp_path, script, [{"url_file": "a"}, {"url_file": "b"}])
    told = {n: [text in post.text(n) for text in ("Before.", "After.")] for n in "abc"}
    assert told == {"a": [True, True], "b": [True, False], "c": [False, True]}
