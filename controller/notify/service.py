"""The daemon's notifications: a task for each target that the site file names at present."""

import asyncio
from contextlib import suppress

from controller.methods.equipment.tasks import real
from controller.notify.cursors import Cursor, CursorFile
from controller.notify.notices import digest
from controller.notify.target import Target
from controller.station.files.site_file import SiteFile
from controller.station.service.station import Station
from controller.store.database import StoreError
from controller.store.events import Position, latest_position

FOLLOW_EVERY_S = 0.5


class Notifier:
    """Make it before the station works: a new target is told of what happens from then on."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._file = CursorFile(station.store.folder / f"{station.name}.notified")
        self._saved = self._file.read()
        self._start = self._latest()
        self._targets: dict[str, tuple[Target, asyncio.Task[None]]] = {}

    async def work(self) -> None:
        """Until it is cancelled, which ends any delivery at once."""
        site_file = self._station.engine.site.file
        try:
            async with asyncio.TaskGroup() as tasks:
                self._follow(site_file, self._saved, tasks)
                while True:
                    if (cursors := self._cursors()) != self._saved and await asyncio.to_thread(
                        self._file.write, cursors
                    ):
                        self._saved = cursors
                    await asyncio.sleep(real(FOLLOW_EVERY_S))
                    if self._station.engine.site.file is not site_file:
                        site_file = self._station.engine.site.file
                        self._start = await self._station.store.call(self._latest)
                        self._follow(site_file, {}, tasks)
        finally:
            if (cursors := self._cursors()) != self._saved:
                self._file.write(cursors)

    def _follow(self, file: SiteFile, known: dict[str, Cursor], tasks: asyncio.TaskGroup) -> None:
        before, self._targets = self._targets, {}
        for table, url_file in zip(file.notify, file.url_files, strict=True):
            key = digest(table.url_file)
            if kept := before.pop(key, None):
                kept[0].table, self._targets[key] = table, kept
            else:
                target = Target(self._station, table, url_file, known.get(key, Cursor(self._start)))
                self._targets[key] = target, tasks.create_task(target.work())
        for _, task in before.values():
            task.cancel()

    def _cursors(self) -> dict[str, Cursor]:
        return {key: target.cursor for key, (target, _) in self._targets.items()}

    def _latest(self) -> Position:
        with suppress(StoreError):
            return latest_position(self._station.store, self._station.name)
        return Position()
