"""Connecting to the broker, staying connected, and saying why not."""

import asyncio
import contextlib
import random
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from aiomqtt import MqttCodeError, MqttError, Will
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from controller.methods.equipment.tasks import real
from controller.mqtt.client import Client, HungUpError, RefusedError
from controller.mqtt.settings import Broker, broker_from

__all__ = ["CONNECTED", "Broker", "Client", "broker_from", "connect_once", "stay_connected"]

T = TypeVar("T")

CONNECTED = "connected"
_KEEPALIVE_S = 30
_PATIENCE_S = 10
_GOODBYE_S = 1
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 30.0
# A connection that ends sooner than this doesn't earn the quickest retry.
_STEADY_S = 2.0
_BAD_LOGIN, _NOT_AUTHORIZED, _TAKEN_OVER = 0x86, 0x87, 0x8E
_WRONG_VERSION = 0x84


async def connect_once(
    broker: Broker,
    session: Callable[[Client], Awaitable[T]],
    *,
    identifier: str,
    will: Will | None = None,
    session_expiry_s: int = 0,
    resume: bool = False,
    most_bytes: int | None = None,
) -> T:
    """Run `session`, cancelling it if the connection ends. An MqttError's text is for the user."""
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = session_expiry_s
    if most_bytes:
        properties.MaximumPacketSize = most_bytes
        # mosquitto 2.0.11 loses a place in this window with each packet that it drops for size.
        properties.ReceiveMaximum = 65_535
    client = Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        identifier=identifier,
        will=will,
        clean_start=not resume,
        properties=properties,
        keepalive=_KEEPALIVE_S,
        timeout=real(_PATIENCE_S),
    )

    def abandon(login: asyncio.Future[Client]) -> None:
        client.drop()
        if not login.cancelled():
            login.exception()

    login = asyncio.ensure_future(client.__aenter__())
    try:
        # A thread opens the socket and can't be cancelled, so it is closed once that is done.
        await asyncio.shield(login)
    except BaseException as error:
        login.add_done_callback(abandon)
        if isinstance(error, MqttError):
            raise MqttError(_why_not(broker, error)) from None
        raise
    try:
        return await _while_connected(client, session)
    except (MqttError, ExceptionGroup) as error:
        if isinstance(error, ExceptionGroup) and error.split(MqttError)[1]:
            raise
        raise MqttError(_why_lost(broker, client, _first(error))) from None
    finally:
        client.drop()


async def stay_connected(
    broker: Broker,
    session: Callable[[Client], Awaitable[None]],
    *,
    identifier: str,
    will: Will | None = None,
    session_expiry_s: int = 0,
    most_bytes: int | None = None,
    on_state: Callable[[str], None],
) -> None:
    """Run `session` on each connection, for ever. `on_state` hears of changes only."""
    told, failures, at_once = "", 0, False
    began_s: float | None = None
    seen_s = time.monotonic()

    def tell(state: str) -> None:
        nonlocal told
        if state != told:
            on_state(told := state)

    async def begin(client: Client) -> None:
        nonlocal began_s
        began_s = time.monotonic()
        client.unbroken &= at_once
        tell(CONNECTED)
        await session(client)

    while True:
        began_s = None
        try:
            await connect_once(
                broker,
                begin,
                identifier=identifier,
                will=will,
                session_expiry_s=session_expiry_s,
                # A broker that was down itself may not have counted that time.
                resume=time.monotonic() - seen_s < session_expiry_s,
                most_bytes=most_bytes,
            )
        except MqttError as error:
            tell(str(error))
        at_once = began_s is not None
        if began_s is not None:
            seen_s = time.monotonic()
            failures = 0 if seen_s - began_s > _STEADY_S else min(failures, 1)
        wait_s = min(_FIRST_RETRY_S * 1.6**failures, _LAST_RETRY_S)
        failures = min(failures + 1, 20)
        await asyncio.sleep(real(wait_s * random.uniform(0.5, 1)))


async def _while_connected(client: Client, session: Callable[[Client], Awaitable[T]]) -> T:
    task = asyncio.ensure_future(session(client))
    either: list[asyncio.Future[Any]] = [task, client.ended]
    try:
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
    finally:
        task.cancel()
        await asyncio.wait([task])
        # After a failure there is no goodbye, so that the broker publishes the will.
        if task.cancelled() or not task.exception():
            client.timeout = real(_GOODBYE_S)
            with contextlib.suppress(MqttError):
                await client.__aexit__(None, None, None)
    if task.cancelled():
        raise MqttError("closed")
    return task.result()


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


def _why_not(broker: Broker, error: MqttError) -> str:
    cause = error.__context__
    if isinstance(error, MqttCodeError):
        if error.rc in (_BAD_LOGIN, _NOT_AUTHORIZED):
            return f"{broker} refused {_login_trouble(broker)}"
        if error.rc == _WRONG_VERSION:
            return f"{broker} doesn't speak MQTT 5. Use a broker that does, such as mosquitto 2."
        return f"{broker} refused the connection ({error.rc}). See the broker's log."
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"The certificate of {broker} is not trusted ({cause.verify_message}). Give its "
            "authority's certificate (--ca-file, or ca_file), use the host name that it was "
            "issued for, and check this machine's clock."
        )
    if isinstance(error, HungUpError) or isinstance(cause, ssl.SSLError | ConnectionResetError):
        remedy = (
            "Check that this port speaks TLS, and whether it wants a client certificate "
            "(--cert-file and --key-file, or cert_file and key_file)."
            if broker.tls
            else "If this port speaks TLS, use mqtts://."
        )
        return f"{broker} hung up before the login. {remedy}"
    why = getattr(cause, "strerror", None) or error
    return f"{broker} can't be reached ({why}). Check the address, and that the broker runs."


def _login_trouble(broker: Broker) -> str:
    where = "--password-file or $EMCSITE_MQTT_PASSWORD"
    if not broker.username:
        named = str(broker).replace("://", "://USER@")
        return f"a login with no user name. Write {named}, with the password in {where}."
    if not broker.password:
        return f"the login of {broker.username!r}, which had no password. Give it in {where}."
    return f"the login of {broker.username!r}. Check the user name and the password."


def _why_lost(broker: Broker, client: Client, error: BaseException) -> str:
    if isinstance(error, RefusedError):
        return f"{broker} {error}"
    if client.ended.done() and not client.ended.cancelled():
        error = client.ended.exception() or error
    if not isinstance(error, MqttCodeError):
        return f"The connection to {broker} was lost ({error})."
    if error.rc == _TAKEN_OVER:
        return f"Another client of {broker} took the name {client.identifier!r}. Rename one."
    return f"The connection to {broker} was lost."
