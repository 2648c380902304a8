"""A site that has had a broker, and is served without one."""

import asyncio

import pytest

from controller.store import upkeep
from controller.store.outbox import Outbox
from controller.store.runs import Store
from tests.cli.inside import invoke_json
from tests.station.serving import serve
from tests.store.filled import fill, query

SPECTRA = f"SELECT run_id FROM series WHERE {upkeep.PRUNABLE}"


async def event(rig, name):
    for _ in range(3000):
        if found := [each for each in await rig.records("event") if each["event"] == name]:
            return found[0]
        await asyncio.sleep(1)
    raise AssertionError(name)


async def with_a_broker_that_is_down(rig):
    rig.station.broker = "The broker can't be reached."
    await asyncio.sleep(10)


@pytest.mark.parametrize("by_release", [False, True])
def test_its_undelivered_spectra_stay_until_the_broker_is_forgotten(tmp_path, by_release):
    data = fill(tmp_path / "data", runs=2)
    if by_release:
        # Release 0.1 left no other trace of a broker.
        with Store(data) as store:
            Outbox(store, "demo").mark_sent([1])
    else:
        serve(data, with_a_broker_that_is_down)

    async def without(rig):
        assert "prune --forget-broker" in (await event(rig, "over-quota"))["text"]
        assert rig.state["outbox"]["depth"] > 0

    serve(data, without, storage={"quota_mb": 0.01})
    assert invoke_json("archive", tmp_path / "old", "--keep", "0", "--data", data)["moved"] == []
    assert len(query(data, SPECTRA)) == 2

    async def forgotten(rig):
        await event(rig, "pruned")
        await rig.until(lambda state: state["outbox"]["depth"] == 0)

    assert invoke_json("prune", "--forget-broker", "--free", "0", "--data", data)["pruned"] == []
    serve(data, forgotten, storage={"quota_mb": 0.01})
    assert len(query(data, SPECTRA)) < 2
