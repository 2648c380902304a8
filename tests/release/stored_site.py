"""A site that `emcsite init` wrote, served from its data folder on simulated instruments.

python -m tests.release.stored_site FOLDER    stores one, for all later releases to open
"""

import asyncio
import hashlib
import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from controller.methods.equipment.tasks import together
from controller.station.build import build_site
from controller.station.demo.site import Rig as Instruments
from controller.station.demo.site import scenario
from controller.station.files.plan_file import BUILT_IN
from controller.station.files.site_file import read_site_file
from controller.station.prompts import Desk
from controller.station.service.daemon import open_station
from controller.store.collected import Collected
from controller.store.outbox import Outbox
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.emulators import memory_link
from tests.records import records_of
from tests.running import emcsite, emcsite_json
from tests.station.serving import Rig

ROOT = Path(__file__).parents[2]
NARROW = """name = "narrow"
method = "radiated"
limit = "ks-x-3141-b"
start = "223 MHz"
stop = "227 MHz"

[eut]
name = "전력선 모뎀"
serial = "0042"
"""
TRACE = "Frequency (MHz),Level (dBuV)\n1,30\n1.004,58\n1.008,30\n"
# One grey pixel.
PNG = bytes.fromhex(
    "89504e470d0a1a0a0000000d49484452000000010000000108000000003a7e9b55"
    "0000000a49444154789c636800000082008177cd72b60000000049454e44ae426082"
)


def serve(folder, script):
    """Runs `script(rig)` beside the station, which is then stopped as SIGTERM does it."""
    path, world, desk = folder / "site.toml", scenario("fail", antenna_only=True), Desk(600)
    emulators = Instruments().emulators(world).values()
    links = {f"tcp://127.0.0.1:{n}": memory_link(each) for n, each in enumerate(emulators, 5025)}
    site, told = build_site(read_site_file(path), path, desk, links), []

    async def play(station):
        told.append(await script(Rig(station, world, {})))
        station.engine.stop("Stopped by SIGTERM.")

    with open_station(site, desk, folder / "data", path) as station:
        run_virtual(together(station.work(), play(station)))
    return told[0]


def digest(data):
    return hashlib.sha256(data).hexdigest()[:16]


def contents(data):
    """All that a user can get out of the database."""
    with Store(data, create=False) as store:
        runs = {
            result["run_id"]: {
                "result": result,
                "series": [
                    each.about | {key: digest(v.tobytes()) for key, v in each.columns.items()}
                    for each in store.series(result["run_id"])
                ],
                "photos": [
                    [each.caption, digest(store.attachment_data(each.run_id, each.number))]
                    for each in store.attachments(result["run_id"])
                ],
            }
            for result in store.results()
        }
        unsent = Outbox(store, "my-site").pending(10**6, 10**9)
    records = [json.loads(each.payload) for each in unsent]
    return {"runs": runs, "unsent": [[each["seq"], each["uid"]] for each in records]}


async def _a_night(rig):
    await rig.ended(await rig.submit("narrow"))
    await rig.submit("narrow", start_at="2999-01-01T03:00Z", every="24 h", count=3)
    await rig.submit("narrow")
    await rig.stage("maximize")
    await asyncio.sleep(1)


def _collect(data, plan):
    with tempfile.TemporaryDirectory() as far:
        emcsite_json("demo", "--plan", plan, "--data", far)
        with Store(Path(far)) as theirs, Store(data) as ours:
            result = theirs.result("last")
            records = records_of(theirs, "far-site", result, theirs.series(result["run_id"]))
            assert Collected(ours).add(records).stored == len(records)


def main(folder):
    data = folder / "data"
    emcsite("init", folder).check_returncode()
    shutil.copytree(BUILT_IN, folder / "plans", dirs_exist_ok=True)
    shutil.copytree(ROOT / "config" / "plans", folder / "plans", dirs_exist_ok=True)
    shutil.copytree(ROOT / "config" / "sites", folder / "sites")
    (folder / "plans" / "narrow.toml").write_text(NARROW)
    (folder / "trace.csv").write_text(TRACE)
    judged = ("--limit", "cispr22-b-mains", "--detector", "qp", "--data", data)
    emcsite_json("evaluate", folder / "trace.csv", *judged, status=1)
    _collect(data, "reference-check")
    serve(folder, _a_night)
    with Store(data) as store:
        measured = next(each for each in store.results() if each["status"] == "completed")
        store.attach(measured["run_id"], PNG, "The arrangement")
    (folder / "contents.json").write_text(json.dumps(contents(data), ensure_ascii=False) + "\n")
    with closing(sqlite3.connect(data / "emcsite.db")) as database:
        database.execute("VACUUM")
    shutil.rmtree(data / "plots", ignore_errors=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
