import asyncio
import hashlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.report.sites import site_line
from controller.station.service import commands
from tests.station.serving import SHORT, SURVEY, serve

RUN = {"id": "1", "action": "run", "plan": SURVEY}
REFUSED = [
    (b"", "not valid JSON"),
    (b"\xff\xfe\xfd", "not valid JSON"),
    (b"[1]", "JSON object"),
    (b"[" * 60_000, "too deeply"),
    (b'{"id": "\\ud800", "action": "pause"}', "not valid JSON"),
    (RUN | {"eut": {"notes": "x" * 70_000}}, "the most is 65,536"),
    (RUN | {"eut": json.loads('{"a":' * 20 + "1" + "}" * 20)}, "nests more than 12"),
    ({"action": "run", "plan": SURVEY}, "id: this key is needed"),
    (RUN | {"action": "rnu"}, "Did you mean 'run'"),
    (RUN | {"plan": 7}, "plan's name"),
    (RUN | {"plan": "../site"}, "has no plan"),
    (RUN | {"plan": "/etc/hostname"}, "has no plan"),
    (RUN | {"plan": SHORT | {"limit": "../limits/ks-x-3141-b"}}, "limit"),
    (RUN | {"plan": SHORT | {"mast": {"highest": "9 m"}}}, "mast: unknown key"),
    (RUN | {"expires_at": "2020-01-01T00:00:00Z"}, "expired"),
    (RUN | {"expires_at": 1_600_000_000}, "expired"),
    (RUN | {"expires_at": "2099-01-01T00:00:00"}, "with its zone"),
    (RUN | {"start_at": "25:00"}, "with its zone"),
    (RUN | {"count": 3}, "needs an interval"),
    ({"id": "1", "action": "replay"}, "from_seq"),
]


def test_bad_commands_get_a_reason_and_do_nothing(tmp_path):
    async def script(rig):
        for command, reason in REFUSED:
            payload = command if isinstance(command, bytes) else json.dumps(command).encode()
            reply = await rig.station.obey(payload, local=False)
            assert reply["ok"] is False
            assert reason in reply["error"]
        await asyncio.sleep(5)
        assert (rig.state["activity"], await rig.events()) == ("idle", [])

    serve(tmp_path, script)


def test_a_command_takes_effect_once_also_across_a_restart(tmp_path):
    async def first(rig):
        replies = await asyncio.gather(*(rig.ask(**RUN) for _ in range(3)))
        await rig.ended(replies[0]["run_id"])
        await rig.ask("abort", id="stop")
        return replies

    async def second(rig):
        again = await rig.ask(**RUN, expires_at="2020-01-01T00:00Z")
        assert "another command" in (await rig.ask(**RUN | {"plan": SHORT}))["error"]
        later = await rig.submit(SURVEY)
        await rig.stage("ambient")
        await rig.ask("abort", id="stop")
        assert (await rig.ended(later))["status"] == "completed"
        assert len(await rig.records("result")) == 2
        return again

    replies = serve(tmp_path, first)
    assert replies == [serve(tmp_path, second)] * 3


def test_a_flood_is_refused_but_an_abort_gets_through(tmp_path):
    async def script(rig):
        replies = [await rig.ask("status") for _ in range(3000)]
        assert replies[0]["ok"]
        assert any("faster than" in reply.get("error", "") for reply in replies)
        assert all([(await rig.ask("abort"))["ok"] for _ in range(20)])

    serve(tmp_path, script)


def test_a_plan_in_the_sites_folder_is_found_by_name(tmp_path):
    (tmp_path / "site.toml").touch()
    (tmp_path / "plans").mkdir()
    text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in SURVEY.items())
    (tmp_path / "plans" / "night.toml").write_text(text + '[eut]\nserial = "7"')

    async def script(rig):
        result = await rig.ended(await rig.submit("night", eut={"name": "모뎀"}))
        return result["setup"]["plan"]["eut"]

    eut = serve(tmp_path / "data", script, site_file=tmp_path / "site.toml")
    assert (eut["name"], eut["serial"]) == ("모뎀", "7")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=5,
)
KEYS = ("plan", "eut", "start_at", "every", "count", "expires_at", "from_seq", "run_id", "answer")


@given(st.sampled_from(list(commands.ACTIONS)), st.dictionaries(st.sampled_from(KEYS), VALUES))
def test_any_command_is_parsed_or_explained(action, keys):
    payload = json.dumps({"id": "1", "action": action} | keys).encode()
    try:
        command = commands.parse(commands.decode(payload))
    except InputError as error:
        said = str(error)
    else:
        said = f"command {command.digest}"
    assert "command" in said


@pytest.mark.parametrize("key", ["start_at", "expires_at"])
def test_a_time_out_of_range_is_refused(key):
    with pytest.raises(InputError, match="with its zone"):
        commands.parse(RUN | {key: "0001-01-01T00:00+09:00"})


def test_a_set_up_record_joins_the_plans_own_and_narrows_nothing(tmp_path):
    own = SHORT | {"setup_record": {"cables": "LAN, 3 m", "supply": "220 V"}}

    async def script(rig):
        given = {"supply": "231 V", "loop_height": "150 cm"}
        refused = await rig.ask("run", plan=own, setup_record={"colour": "red"})
        with_record = await rig.ended(await rig.submit(own, setup_record=given))
        return refused, with_record, await rig.ended(await rig.submit()), rig.state

    refused, result, without, state = serve(tmp_path, script)
    assert "setup_record: colour" in refused["error"]
    record = {key: text for key, text in result["setup"]["plan"]["setup_record"].items() if text}
    assert record == {"cables": "LAN, 3 m", "supply": "231 V", "loop_height": "1.5 m"}
    assert (result["verdict"], result["departures"]) == ("pass", without["departures"])
    assert "partial scope (range" in site_line(state)


def test_a_run_command_without_a_record_keeps_the_first_releases_digest():
    keys = {"id": "1", "action": "run", "plan": "las"}
    dumped = keys | {"eut": {}, "start_at": None, "every_s": None, "count": None}
    digest = hashlib.sha256(json.dumps(dumped, sort_keys=True).encode()).hexdigest()[:32]
    assert commands.parse(keys).digest == digest
    assert commands.parse(keys | {"setup_record": {"cables": "LAN"}}).digest != digest
