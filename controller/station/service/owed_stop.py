"""Telling of a stop that is not confirmed, and seeing it through when the daemon ends."""

from controller.methods.equipment.tasks import now_s, real
from controller.station.ledger import Event
from controller.station.stopping import Stopper

# A stop that someone asked for is news at once. At the start, the LAN may still be coming up.
ALARM_AFTER_S, ALARM_AFTER_START_S = 1.0, 120.0
# systemd allows the daemon a minute to end, and then runs make-safe.
AT_EXIT_S = 20.0


class OwedStop:
    def __init__(self, stopper: Stopper) -> None:
        self.stopper = stopper
        # What was announced, until the stop is confirmed.
        self.alarm: str | None = None
        self._alarm_at_s = 0.0
        self._is_precaution = False

    def demand(self) -> None:
        self._begin(ALARM_AFTER_S)
        self._is_precaution = False

    def demand_as_precaution(self) -> None:
        """Whatever ran the site before may have ended with a stop owed."""
        self._begin(ALARM_AFTER_START_S)
        self._is_precaution = True

    def news(self) -> Event | None:
        stopper = self.stopper
        if not stopper.owed:
            alarm, self.alarm, self._is_precaution = self.alarm, None, False
            return Event("stop-confirmed", "The stop is confirmed.") if alarm else None
        if self.alarm or not stopper.warnings or now_s() < self._alarm_at_s:
            return None
        self.alarm = " ".join(stopper.warnings)
        return Event("stop-unconfirmed", self.alarm, {"roles": stopper.owed})

    async def finish(self) -> None:
        await self.stopper.confirmed(0.0 if self._is_precaution else AT_EXIT_S)
        await self.stopper.give_up()

    def _begin(self, alarm_after_s: float) -> None:
        alarm_at_s = now_s() + real(alarm_after_s)
        self._alarm_at_s = min(self._alarm_at_s, alarm_at_s) if self.stopper.owed else alarm_at_s
        self.stopper.demand()
