"""Storing every record of many sites once, and asking for those that are missing."""

import asyncio
import hashlib
import logging
import secrets
import socket
import threading
import time
from collections.abc import Sequence

from controller.cispr.outcome import Json
from controller.mqtt.connection import Broker, Client, stay_connected
from controller.mqtt.gaps import Chase
from controller.mqtt.topics import encode, topic
from controller.mqtt.watch import MOST_PACKET_BYTES, Board, receive, subscribe
from controller.schema import Name
from controller.station.service.bell import wait_and_clear
from controller.store.collected import Arrival, Collected, Gap, Tally
from controller.store.database import DamagedError, StoreError
from controller.store.incoming import MOST_BYTES, Seq, Shape, Unfit, read_object, shaped
from controller.store.runs import Store

log = logging.getLogger(__name__)

MOST_WAITING_BYTES = 32_000_000
SESSION_EXPIRY_S = 7 * 86400
_BATCH_BYTES, _ARRIVAL_BYTES = 4_000_000, 1000
_BATCH_S, _RETRY_S = 0.1, 1.0
_MOST_COMPLAINTS = 20
_LIVE_BYTES, _MOST_LIVE = 32_000, 500
# States are retained, so the broker need not queue them while the collector is away.
_TOPICS = {"availability": 1, "state": 0, "result": 1, "event": 1, "trace": 1}


class _Outbox(Shape):
    stream: Name
    last_seq: Seq
    depth: Seq


class Collector:
    """`board` has the latest state of each site. `with_live` also follows their sweeps."""

    def __init__(
        self, store: Store, broker: Broker, sites: Sequence[str] = (), with_live: bool = False
    ) -> None:
        self.board = Board(sites)
        self._topics = _TOPICS | {"live": 0} if with_live else _TOPICS
        self._live: dict[str, bytes] = {}
        self._store, self._broker = store, broker
        self._collected = Collected(store)
        self._inbox: list[Arrival] = []
        self._inbox_bytes = 0
        self._overflow = 0
        self._batch_full = asyncio.Event()
        self._not_writing = threading.Event()
        self._not_writing.set()
        self._outboxes: dict[str, _Outbox] = {}
        self._chases: dict[str, Chase] = {}
        self._requests: dict[str, list[Gap]] = {}
        self._requested = asyncio.Event()
        self._trouble = ""

    def live(self, site: str) -> Json | None:
        """The last sweep of the run that the site is doing."""
        state = self.board.state(site)
        try:
            live = read_object(self._live.get(site, b""), site)
        except Unfit:
            return None
        run = state.get("run") if state["availability"] == "online" else None
        return live if isinstance(run, dict) and run.get("run_id") == live.get("run_id") else None

    async def run(self) -> None:
        """Until cancelled, or until the database turns out to be damaged."""
        # The broker keeps a session, with its subscriptions, under this name.
        whose = repr((socket.gethostname(), self._store.path.resolve(), self.board.sites))
        connection = stay_connected(
            self._broker,
            self._session,
            identifier=f"emcsite-collect-{hashlib.sha256(whose.encode()).hexdigest()[:12]}",
            session_expiry_s=SESSION_EXPIRY_S,
            most_bytes=MOST_PACKET_BYTES,
            on_state=self.board.note_broker,
        )
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(connection)
                group.create_task(self._keep_up())
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        except asyncio.CancelledError:
            try:
                await self._commit()
            except StoreError as error:
                log.error("%s The next start asks for what could not be stored.", error)
            raise

    async def _session(self, client: Client) -> None:
        for chase in self._chases.values():
            chase.hurry()
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(receive(client, self._take))
                await subscribe(client, self.board.sites, self._topics)
                await self._send_requests(client)
        finally:
            self._outboxes.clear()

    def _take(self, site: str, leaf: str, payload: bytes) -> None:
        if leaf in ("availability", "state"):
            self._hear(site, leaf, payload)
        elif leaf == "live":
            self._live.pop(site, None)
            if len(payload) <= _LIVE_BYTES and len(self._live) < _MOST_LIVE:
                self._live[site] = payload
        elif leaf in _TOPICS:
            self._queue(Arrival(site, leaf, payload))

    def _hear(self, site: str, leaf: str, payload: bytes) -> None:
        self.board.take(site, leaf, payload)
        state = self.board.state(site)
        if leaf == "availability" and site in self._chases:
            self._chases[site].hurry()
        self._outboxes.pop(site, None)
        if "outbox" not in state:
            self._chases.pop(site, None)
        elif state["availability"] == "online":
            self._outboxes[site] = shaped(_Outbox, state["outbox"])

    def _queue(self, arrival: Arrival) -> None:
        if len(arrival.payload) > MOST_BYTES:
            raise Unfit(f"it has {len(arrival.payload)} bytes, and the limit is {MOST_BYTES}")
        if self._inbox_bytes + _size(arrival) > MOST_WAITING_BYTES:
            self._overflow += 1
            return
        self._inbox.append(arrival)
        self._inbox_bytes += _size(arrival)
        if self._inbox_bytes > _BATCH_BYTES and not self._trouble:
            self._batch_full.set()
            # aiomqtt reads and acknowledges whatever comes. Only holding up the loop, until the
            # batch under way is written, leaves a backlog with the broker.
            self._not_writing.wait(_RETRY_S)

    async def _keep_up(self) -> None:
        while True:
            await wait_and_clear(self._batch_full, _RETRY_S if self._trouble else _BATCH_S)
            # Taken with the batch, so that no state is ahead of the records that came before it.
            outboxes = dict(self._outboxes)
            try:
                await self._commit()
                for site, outbox in outboxes.items():
                    if self._inbox_bytes <= _BATCH_BYTES:
                        await self._look(site, outbox)
            except DamagedError:
                raise
            except StoreError as error:
                if str(error) != self._trouble:
                    log.error("%s Collecting goes on when it can be written again.", error)
                self._trouble = str(error)
            else:
                if self._trouble:
                    log.info("The database can be written again.")
                self._trouble = ""

    async def _commit(self) -> None:
        batch = list(self._inbox)
        if not batch:
            return
        self._not_writing.clear()
        tally = await self._store.call(self._write, batch)
        del self._inbox[: len(batch)]
        self._inbox_bytes -= sum(map(_size, batch))
        for site, run_id in tally.runs:
            log.info("%s: stored the result of run %s.", site, run_id)
        for why in tally.dropped[:_MOST_COMPLAINTS]:
            log.warning("Dropped %s.", why)
        if len(tally.dropped) > _MOST_COMPLAINTS:
            log.warning("Dropped %d more.", len(tally.dropped) - _MOST_COMPLAINTS)
        if self._overflow:
            log.warning("%d records found no room, and will be asked for again.", self._overflow)
            self._overflow = 0

    def _write(self, batch: list[Arrival]) -> Tally:
        try:
            return self._collected.add(batch)
        finally:
            self._not_writing.set()

    async def _look(self, site: str, outbox: _Outbox) -> None:
        chase = self._chases.get(site)
        if not chase or chase.stream != outbox.stream:
            if chase and chase.gaps:
                log.warning(
                    "%s has a new database. Its old stream %s stays without %s.",
                    *(site, chase.stream, _ranges(chase.gaps)),
                )
            chase = self._chases[site] = Chase(outbox.stream)
        if outbox.last_seq <= chase.complete_to or time.monotonic() < chase.due_s:
            return
        up_to, had_gaps = outbox.last_seq, bool(chase.gaps)
        if outbox.depth:
            up_to = min(up_to, await self._store.call(self._collected.highest, site, chase.stream))
        gaps = await self._store.call(
            self._collected.gaps, site, chase.stream, chase.complete_to, up_to
        )
        if wanted := chase.look(gaps, up_to, time.monotonic()):
            self._requests[site] = wanted
            self._requested.set()
        elif had_gaps and not gaps:
            log.info("%s: nothing is missing up to record %d.", site, up_to)

    async def _send_requests(self, client: Client) -> None:
        while True:
            await self._requested.wait()
            self._requested.clear()
            while self._requests:
                site, wanted = self._requests.popitem()
                if site in self._outboxes:
                    await _ask(client, site, wanted)


async def _ask(client: Client, site: str, wanted: list[Gap]) -> None:
    log.info("%s: asking for %s again.", site, _ranges(wanted))
    name = topic(site, "cmd")
    for first, last in wanted:
        command: Json = {"id": f"collect-{secrets.token_hex(8)}", "action": "replay"}
        command |= {"from_seq": first, "to_seq": last}
        if refusal := await client.deliver(name, encode(command)):
            log.error("The broker refused that (%s). Let this user write %s.", refusal, name)
            return


def _size(arrival: Arrival) -> int:
    return len(arrival.payload) + _ARRIVAL_BYTES


def _ranges(gaps: list[Gap]) -> str:
    listed = ", ".join(f"{first}-{last}" for first, last in gaps[:10])
    return f"records {listed}{' and more' * (len(gaps) > 10)}"
