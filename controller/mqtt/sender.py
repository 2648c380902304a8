"""Delivers a site's outbox in order, and sets aside what the broker won't take."""

import asyncio
import logging
import time
from collections import deque

from aiomqtt import MqttError

from controller.errors import StationError
from controller.methods.equipment.tasks import real
from controller.mqtt.blame import Blame
from controller.mqtt.client import Client, Refusal
from controller.mqtt.topics import topic
from controller.station.service.bell import wait_and_clear
from controller.station.service.station import Station
from controller.store.outbox import Record

log = logging.getLogger(__name__)

RETRY_REFUSED_S = 1800.0
RETRY_STORE_S = 5.0
PATIENCE_S = 15.0
_SLOWEST_BYTES_S = 4000
# Within mosquitto's window of 20, with room for a reply to go straight out.
_WINDOW, _WINDOW_BYTES = 16, 256_000


class Sender:
    """Outlives connections, and so learns which record breaks them."""

    def __init__(self, station: Station) -> None:
        self._station, self._store, self._outbox = station, station.store, station.outbox
        # The broker's answers, until they are in the database.
        self._answers: list[tuple[int, Refusal]] = []
        self._blame = Blame()
        self._retry_at_s = 0.0
        # An episode of refusals lasts until no record is set aside any more.
        self._in_episode: bool | None = None
        self._logged: set[str] = set()

    async def run(self, client: Client) -> None:
        """For one connection, on which the broker has just answered."""
        # Offering refused records again after a drop that they caused would loop.
        if not self._blame.reconnected(client.unbroken):
            self._retry_at_s = 0.0
        try:
            await self._keep_sending(client)
        finally:
            self._blame.disconnected()

    async def _keep_sending(self, client: Client) -> None:
        failing = False
        with self._station.bell.listen() as rung:
            while True:
                try:
                    busy = await self._step(client)
                except StationError as error:
                    if not failing:
                        log.error("The outbox waits for the database: %s", error)
                    failing = True
                    await asyncio.sleep(real(RETRY_STORE_S))
                    continue
                failing = False
                if not busy:
                    await wait_and_clear(rung, 1)

    async def save(self) -> None:
        """Nothing more is sent until this has worked, so a full disk causes no resending."""
        if self._answers:
            answers = list(self._answers)
            await self._store.call(self._write, answers)
            del self._answers[: len(answers)]
            self._station.bell.ring()

    async def _step(self, client: Client) -> bool:
        await self.save()
        if self._in_episode is None:
            self._in_episode = await self._any_refused()
        if time.monotonic() >= self._retry_at_s:
            if self._in_episode:
                await self._store.call(self._outbox.retry_refused)
            self._blame.pardon()
            self._retry_at_s = time.monotonic() + RETRY_REFUSED_S
        records = await self._store.call(self._outbox.pending)
        if records:
            await self._send(client, records)
        elif self._in_episode and not await self._any_refused():
            self._in_episode = False
            self._logged.clear()
            log.info("The broker has taken every record that it had refused.")
        return bool(records)

    async def _any_refused(self) -> bool:
        return bool((await self._store.call(self._outbox.summary))["refused"])

    async def _send(self, client: Client, records: list[Record]) -> None:
        flying: deque[tuple[Record, asyncio.Future[Refusal]]] = deque()
        flying_bytes = 0
        waiting = deque(records[:1] if self._blame.goes_alone(records[0]) else records)
        try:
            while waiting or flying:
                while waiting and len(flying) < _WINDOW and flying_bytes < _WINDOW_BYTES:
                    record = waiting.popleft()
                    flying.append((record, self._post(client, record)))
                    flying_bytes += len(record.payload)
                record, receipt = flying[0]
                if not receipt.done():
                    patience_s = PATIENCE_S + flying_bytes / _SLOWEST_BYTES_S
                    await asyncio.wait([receipt], timeout=real(patience_s))
                if not receipt.done():
                    raise MqttError("a record was not acknowledged in time")
                self._answer(record, receipt.result())
                flying.popleft()
                flying_bytes -= len(record.payload)
        finally:
            while flying and flying[0][1].done():
                record, receipt = flying.popleft()
                self._answer(record, receipt.result())
            if flying:
                self._blame.cut_short(flying[0][0], flying[-1][0].seq)

    def _post(self, client: Client, record: Record) -> asyncio.Future[Refusal]:
        if (why := self._blame.bars(record)) is None:
            return client.post(topic(self._station.name, record.kind), record.payload)
        receipt: asyncio.Future[Refusal] = asyncio.Future()
        receipt.set_result(why)
        return receipt

    def _answer(self, record: Record, refusal: Refusal) -> None:
        self._answers.append((record.seq, refusal))
        self._blame.answered(record, refusal)
        if refusal and (trouble := f"{record.kind} {refusal}") not in self._logged:
            self._logged.add(trouble)
            log.warning("%s", _report(record.seq, refusal))

    def _write(self, answers: list[tuple[int, Refusal]]) -> None:
        """On the store's thread."""
        refused = [(seq, why) for seq, why in answers if why]
        with self._store.writing():
            self._outbox.mark_sent(seq for seq, why in answers if not why)
            for seq, why in refused:
                self._outbox.set_aside(seq, why)
            if refused and not self._in_episode:
                seq, why = refused[0]
                self._outbox.add_event(
                    "record-refused", _report(seq, why), refused_seq=seq, reason=why
                )
        if refused:
            self._in_episode = True


def _report(seq: int, why: str) -> str:
    return (
        f"The broker refused record {seq} ({why}). It is kept, and will be offered again. "
        "Check the broker's ACL, max_packet_size and message_size_limit."
    )
