"""What the page shows as its sites: one station, or all that a collector hears of."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.station.files.plan_file import site_plan, site_plans
from controller.station.service.station import Station


@dataclass(frozen=True)
class Sites:
    """Without a station, nothing can be changed."""

    data: Path
    states: Callable[[], list[Json]]
    station: Station | None = None
    # A site's last `live` message, where there is no station to ask.
    heard_live: Callable[[str], Json | None] = lambda _: None


def of_station(station: Station) -> Sites:
    return Sites(station.store.folder, lambda: [station.state()], station)


def plans_json(folder: Path | None) -> list[Json]:
    """A plan that can't be read is listed with the reason, so that its author finds it."""
    found: list[Json] = []
    for name in site_plans(folder):
        try:
            plan = site_plan(name, {}, folder)
            found.append({"name": name, "description": plan.description, "method": plan.method})
        except InputError as error:
            found.append({"name": name, "description": str(error), "method": None})
    return found
