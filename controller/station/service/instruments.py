"""Waiting for instruments that are silent, before a run starts or goes on."""

import math
from collections.abc import Iterable

from controller.methods.equipment.tasks import now_s, real
from controller.station.schedule import Entry
from controller.station.site import Site
from hal.devices import DeviceError, LinkError, PositionError

STOP_WAIT_S = 1.0


class InstrumentWait:
    """`queued` are the runs that were there at the daemon's start. They wait without end, since
    instruments boot more slowly than a Pi does after a power cut.
    """

    def __init__(self, queued: Iterable[str]) -> None:
        self._until_s = dict.fromkeys(queued, math.inf)
        # Instruments that never have may be wrong in the site file, and no wait mends that.
        self.have_answered = False

    def allows(self, site: Site, connected: bool) -> bool:
        return site.file.instrument_wait_s > 0 and (connected or self.have_answered)

    def begin(self, site: Site, run_id: str) -> None:
        self._until_s.setdefault(run_id, now_s() + real(site.file.instrument_wait_s))

    def end(self, run_id: str) -> None:
        self._until_s.pop(run_id, None)

    def is_over(self, run_id: str) -> bool:
        return now_s() >= self._until_s.get(run_id, -math.inf)

    async def silence(self, site: Site, entry: Entry) -> str | None:
        """Why this run cannot start yet. Raises `PositionError`; the run reports other trouble."""
        stopper, run_id, silence = site.stopper, entry.run_id, None
        while not (await stopper.confirmed(STOP_WAIT_S) or stopper.warnings):
            pass
        # An interrupted run has work to lose, which a start that fails to connect would end.
        if entry.status == "interrupted" or (stopper.owed and self.allows(site, connected=False)):
            self.begin(site, run_id)
        # A board in an alarm confirms no stop until it has been connected.
        if stopper.owed or run_id in self._until_s:
            try:
                await site.connect()
                self.have_answered = True
            except PositionError:
                raise
            except DeviceError as error:
                silence = str(error) if isinstance(error, LinkError) else None
            finally:
                await site.close()
        if not await stopper.confirmed(STOP_WAIT_S):
            return " ".join(stopper.warnings) or "A stop is not yet confirmed."
        return silence
