"""Following sites through a broker, and keeping the latest that each has said of itself."""

import asyncio
import logging
import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from aiomqtt import Message, MqttError
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.cispr.outcome import Json
from controller.errors import InputError, StationError
from controller.mqtt.connection import Broker, Client, connect_once, stay_connected
from controller.mqtt.topics import OFFLINE, ONLINE, topic
from controller.store.incoming import MOST_BYTES, Unfit, read_object, read_record

log = logging.getLogger(__name__)

# The broker keeps larger packets to itself, so that they take no memory here.
MOST_PACKET_BYTES = 2 * MOST_BYTES
MOST_STATE_BYTES = 256_000
MOST_BOARD_BYTES = 16_000_000
_SITE_BYTES = 1000
_QUIET_S = 0.3
_SITE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


@dataclass(frozen=True)
class _Entry:
    availability: str
    state: Json
    size: int


class Board:
    """The latest state of each site, in memory. Read it on the event loop that feeds it."""

    def __init__(self, sites: Sequence[str] = ()) -> None:
        self.sites = sorted(set(sites))
        self.broker = "connecting"
        self._entries: dict[str, _Entry] = {}
        self._size = 0

    def note_broker(self, state: str) -> None:
        """Without a connection nobody is known to be online, and a broker may forget the news."""
        log.info("Broker: %s", state)
        self.broker = state
        for site, entry in self._entries.items():
            self._entries[site] = replace(entry, availability="unknown")

    def state(self, site: str) -> Json:
        """With `availability`: online, offline or unknown."""
        entry = self._entry(site)
        return entry.state | {"site": site, "availability": entry.availability}

    def states(self) -> list[Json]:
        return [self.state(site) for site in sorted({*self.sites, *self._entries})]

    def take(self, site: str, leaf: str, payload: bytes) -> None:
        """An empty payload is how a retained message is withdrawn."""
        old = self._entry(site)
        if leaf == "availability":
            if payload not in (ONLINE, OFFLINE, b""):
                raise Unfit("it is neither online nor offline")
            new = _Entry(payload.decode() or "unknown", old.state, old.size or _SITE_BYTES)
        else:
            state = read_object(payload, site, MOST_STATE_BYTES) if payload else {}
            new = _Entry(old.availability, state, _SITE_BYTES + len(payload))
        if self._size - old.size + new.size > MOST_BOARD_BYTES:
            raise Unfit(f"the states of all sites would take more than {MOST_BOARD_BYTES} bytes")
        self._size -= old.size
        if new.state or new.availability != "unknown":
            self._entries[site] = new
            self._size += new.size
        else:
            self._entries.pop(site, None)

    def _entry(self, site: str) -> _Entry:
        return self._entries.get(site) or _Entry("unknown", {}, 0)


def check_sites(sites: Sequence[str]) -> None:
    for site in sites:
        if not _SITE.fullmatch(site):
            raise InputError(
                f"{site[:80]!r} is not a site's name. Use letters, digits, '.', '_' and '-', "
                "or name no site to have them all."
            )


async def subscribe(client: Client, sites: Sequence[str], qos_of_leaf: dict[str, int]) -> None:
    for site in sites or ["+"]:
        for leaf, qos in qos_of_leaf.items():
            await client.listen(topic(site, leaf), SubscribeOptions(qos=qos))


async def receive(client: Client, take: Callable[[str, str, bytes], None]) -> None:
    """`take` gets the site, the rest of the topic and the payload, and may raise `Unfit`."""

    def hand_over(message: Message) -> None:
        site, _, leaf = message.topic.value.removeprefix("emcsite/").partition("/")
        if not _SITE.fullmatch(site):
            log.warning("Dropped a message: %r is not a site's name.", site[:80])
            return
        try:
            take(site, leaf, message.payload)
        except Unfit as why:
            log.warning("Dropped %s/%s: %s.", site, leaf, why)

    try:
        while True:
            hand_over(await client.receive())
    finally:
        for message in client.unread():
            hand_over(message)


async def follow(
    broker: Broker,
    board: Board,
    on_change: Callable[[Json, Json], None],
    on_event: Callable[[Json], None],
) -> None:
    """Until cancelled. `on_change` gets a site's state before and after each of its messages."""

    def take(site: str, leaf: str, payload: bytes) -> None:
        if leaf == "event":
            on_event(read_record(site, leaf, payload))
        else:
            before = board.state(site)
            board.take(site, leaf, payload)
            on_change(before, board.state(site))

    async def session(client: Client) -> None:
        await subscribe(client, board.sites, {"availability": 0, "state": 0, "event": 0})
        await receive(client, take)

    await stay_connected(
        broker,
        session,
        identifier=_identifier(),
        most_bytes=MOST_PACKET_BYTES,
        on_state=board.note_broker,
    )


async def snapshot(broker: Broker, sites: Sequence[str]) -> list[Json]:
    """The states that the broker has retained."""
    board = Board(sites)
    heard: set[tuple[str, str]] = set()

    def take(site: str, leaf: str, payload: bytes) -> None:
        board.take(site, leaf, payload)
        heard.add((site, leaf))

    async def session(client: Client) -> None:
        async with asyncio.TaskGroup() as group:
            reading = group.create_task(receive(client, take))
            await subscribe(client, sites, {"availability": 0, "state": 0})
            # MQTT doesn't mark the last retained message. Most brokers send them before their
            # next answer; for the others, wait until no new topic comes.
            await client.unsubscribe("emcsite/none")
            count = -1
            while count != len(heard):
                count = len(heard)
                await asyncio.sleep(_QUIET_S)
            reading.cancel()

    try:
        await connect_once(broker, session, identifier=_identifier(), most_bytes=MOST_PACKET_BYTES)
    except MqttError as error:
        raise StationError(str(error)) from None
    return board.states()


def _identifier() -> str:
    return f"emcsite-watch-{secrets.token_hex(4)}"
