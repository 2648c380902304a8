"""Turning an entry of the queue into a run."""

from collections.abc import Callable
from functools import partial

from controller import wall
from controller.errors import InputError
from controller.methods.equipment.bench import Plan
from controller.station import results
from controller.station.files.plan_file import parse_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.station.schedule import Entry, Timing
from controller.station.site import Site


async def prepare_run(
    entry: Entry, ledger: Ledger, site_for: Callable[[Plan], Site], on_change: Callable[[], None]
) -> tuple[Run | None, list[Callable[[], object]]]:
    """The run, unless its plan no longer suits the site, and what is to be stored as it starts."""
    run_id = entry.run_id
    stored = await ledger.store.call(ledger.store.result, run_id)
    resumes = entry.resumes + (entry.status == "interrupted")
    steps: list[Callable[[], object]] = [
        partial(ledger.amend, run_id, resumes=resumes, timing=Timing())
    ]
    if following := entry.timing.following(wall.now()):
        again = results.new_result(stored["site"], stored["plan"], "queued")
        again |= {"setup": stored["setup"]}
        steps.append(partial(ledger.record, again, timing=following, parked=False))
    try:
        plan = parse_plan(stored["setup"]["plan"], entry.plan)
        return Run(site_for(plan), plan, lambda _: on_change(), stored), steps
    except InputError as error:
        return None, [*steps, partial(ledger.end_unstarted, run_id, "error", str(error))]
