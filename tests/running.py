"""Running plans on simulated sites, through the real drivers and a real database."""

import asyncio
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from controller.station.demo.site import SimulatedOperator, simulated_site
from controller.station.files.plan_file import parse_plan
from controller.station.ledger import Ledger
from controller.station.results import path_rows
from controller.station.run import Run
from controller.store.runs import Store
from hal.devices import NoAnswer
from hal.sim.clock import run_virtual

EMCSITE = [sys.executable, "-m", "controller.cli"]
# A narrow range keeps a test quick.
PLAN = {
    "name": "test",
    "method": "radiated",
    "limit": "ks-x-3141-b",
    "start": "100 MHz",
    "stop": "300 MHz",
}


def plan(**changes):
    """A change to None takes the key away."""
    keys = {key: value for key, value in (PLAN | changes).items() if value is not None}
    return parse_plan(keys, "plan.toml")


def measure(world, **options):
    """The stored result, with its path."""
    result, series = measure_whole(world, **options)
    return result | {"path": path_rows(series)}


def measure_whole(world, *, site=None, rig=None, operator=None, meanwhile=None, **plan_changes):
    """The stored result and its series. `meanwhile(run)` is a coroutine run beside it."""
    run = Run(simulated_site(world, rig, operator, **(site or {})), plan(**plan_changes))

    async def execute(store):
        await asyncio.gather(
            run.execute(Ledger(store, "demo")), *([meanwhile(run)] if meanwhile else [])
        )
        await asyncio.sleep(0.1)
        assert asyncio.all_tasks() == {asyncio.current_task()}

    with tempfile.TemporaryDirectory() as folder, Store(Path(folder)) as store:
        run_virtual(execute(store))
        result = store.result("last")
        return result, store.series(result["run_id"])


def near(result, frequency_hz, within_hz=60e3):
    (found,) = [e for e in result["emissions"] if abs(e["frequency_hz"] - frequency_hz) < within_hz]
    return found


def codes(result):
    return [finding["code"] for finding in result["findings"]]


class Person(SimulatedOperator):
    """Answers questions from a list, and keeps every prompt."""

    def __init__(self, world, *answers):
        super().__init__(world)
        self.answers, self.prompts = list(answers), []

    async def ask(self, prompt):
        self.prompts.append(prompt)
        if prompt.topic != "proof-of-life":
            return await super().ask(prompt)
        if not self.answers:
            raise NoAnswer("nobody is there")
        return self.answers.pop(0)


def emcsite(*arguments, **options):
    command = [*EMCSITE, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False, **options
    )


def emcsite_json(*arguments, status=0):
    done = emcsite(*arguments, "--json")
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)
