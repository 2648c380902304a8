"""The one way to stop a site. A stop is owed until each axis and the generator has confirmed it."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from controller.methods.equipment.tasks import now_s, real
from hal.devices import Axis, Device, DeviceError, Generator

log = logging.getLogger(__name__)

RETRY_S = 0.1
# An attempt that is older than this may hang in its confirmation, and a new demand overtakes it.
STALE_S, MOST_OVERTAKING = 0.02, 3


@dataclass
class _Stop:
    """Of one device."""

    device: Device
    send: Callable[[], Awaitable[None]]
    danger: str
    owed: bool = False
    # Why the last attempt failed.
    error: str | None = None
    task: asyncio.Task[None] | None = None
    # The attempt that has been demanded and has not begun. It is done once it has ended.
    demanded: asyncio.Future[None] | None = None
    # When the attempt that is under way began.
    begun_s: float = math.inf
    overtaking: set[asyncio.Task[None]] = field(default_factory=set)


class Stopper:
    def __init__(self, axes: Mapping[str, Axis], generator: Generator | None) -> None:
        self._stops = {
            role: _Stop(axis, axis.stop, "may still be moving") for role, axis in axes.items()
        }
        if generator:
            self._stops["generator"] = _Stop(generator, generator.off, "may still be on")
        # While it is false, a link that a stop has opened is closed again.
        self.site_is_open = False

    @property
    def owed(self) -> list[str]:
        """The roles that have yet to confirm."""
        return [role for role, stop in self._stops.items() if stop.owed]

    @property
    def warnings(self) -> list[str]:
        return [
            f"The {role} {stop.danger}, as it did not confirm its stop: {stop.error}"
            for role, stop in self._stops.items()
            if stop.owed and stop.error
        ]

    def demand(self) -> list[asyncio.Future[None]]:
        """Begin stopping everything at once, and keep trying. Returns the first attempts."""
        attempts = []
        for stop in self._stops.values():
            stop.owed = True
            stop.demanded = stop.demanded or asyncio.get_running_loop().create_future()
            stop.task = stop.task or asyncio.create_task(self._keep_trying(stop))
            attempts.append(stop.demanded)
            if now_s() - stop.begun_s > real(STALE_S) and len(stop.overtaking) < MOST_OVERTAKING:
                stop.overtaking.add(task := asyncio.create_task(_send_unconfirmed(stop)))
                task.add_done_callback(stop.overtaking.discard)
        return attempts

    async def stop(self) -> list[str]:
        """Returns after one attempt, with a warning for each that failed and is tried again."""
        if attempts := self.demand():
            await asyncio.wait(attempts)
        return self.warnings

    async def confirmed(self, most_s: float | None) -> bool:
        """Wait for what is owed, for at most this much real time."""
        if tasks := [stop.task for stop in self._stops.values() if stop.task]:
            await asyncio.wait(tasks, timeout=None if most_s is None else real(most_s))
        return not self.owed

    async def give_up(self) -> None:
        tasks = [stop.task for stop in self._stops.values() if stop.task]
        tasks += [task for stop in self._stops.values() for task in stop.overtaking]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for stop in self._stops.values():
            stop.task = stop.demanded = None

    async def _keep_trying(self, stop: _Stop) -> None:
        try:
            while stop.owed:
                await self._attempt(stop)
                if stop.error and not stop.demanded:
                    await asyncio.sleep(real(RETRY_S))
                elif not (stop.owed or self.site_is_open):
                    with suppress(DeviceError):
                        await stop.device.close()
        finally:
            stop.task = stop.demanded = None

    async def _send(self, stop: _Stop) -> None:
        try:
            await stop.send()
        except Exception:
            if self.site_is_open or type(stop.device).__module__.startswith("hal."):
                raise
            # Another package's driver may rely on being connected first, as release 0.1 did it.
            await stop.device.connect()
            await stop.send()

    async def _attempt(self, stop: _Stop) -> None:
        demanded, stop.demanded, stop.begun_s = stop.demanded, None, now_s()
        try:
            await self._send(stop)
        # Whatever a driver raises, the stop is still owed.
        except Exception as error:
            if stop.error is None:
                log.warning("A stop was not confirmed, and is sent again: %s", error)
            stop.error = str(error) or repr(error)
        else:
            # None may reach a move that starts once nothing is owed.
            await asyncio.gather(*stop.overtaking)
            # A demand that came meanwhile may be for a move that began after this stop.
            stop.owed, stop.error = stop.demanded is not None, None
        finally:
            stop.begun_s = math.inf
            if demanded:
                demanded.set_result(None)


async def _send_unconfirmed(stop: _Stop) -> None:
    """The attempt that follows reports what is wrong."""
    with suppress(Exception):
        await stop.send()
