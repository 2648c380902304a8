"""The URLs that name links, and TCP and serial connections."""

import asyncio
import re
import termios
from functools import partial
from typing import Any, NamedTuple

import serial
from serial_asyncio_fast import SerialTransport

from hal.links import tcp
from hal.links.link import Connector, Link
from hal.links.prologix import READ_MS, Adapter

_OPTIONS = r"(?:\?(?P<options>\w{1,9}=\d{1,7}(?:&\w{1,9}=\d{1,7}){0,3}))?"
_TCP = re.compile(
    r"(prologix\+)?tcp://(?:((?:[\w-]{1,63}\.){0,20}[\w-]{1,63})|\[([\w:.%]{2,64})\]):(\d{1,5})"
    + _OPTIONS,
    re.A,
)
_SERIAL = re.compile(r"(prologix\+)?serial://(/[^\s?#\x00]{1,255})" + _OPTIONS, re.A)
_VISA = re.compile(r"visa://([!-~]{1,255})")
_DEFAULT_BAUD = 115200
_FORMS = (
    "write tcp://HOST:PORT, serial:///dev/ttyUSB0?baud=115200, prologix+tcp://HOST:1234?address=8, "
    "prologix+serial:///dev/ttyUSB0?address=8 or visa://TCPIP::HOST::inst0::INSTR"
)


class _Route(NamedTuple):
    place: str
    connector: Connector
    advice: str
    networked: bool = False


def link_from_url(url: str, shared: dict[object, Any] | None = None) -> Link:
    """Make a link without opening it. Links made with one `shared` share their GPIB adapters."""
    if found := _VISA.fullmatch(url):
        return _visa_link(url, found[1])
    found = _TCP.fullmatch(url) or _SERIAL.fullmatch(url)
    if found is None:
        raise ValueError(f"{url[:80]!r} is not a link address: {_FORMS}")
    pairs = [option.split("=") for option in (found["options"] or "").split("&") if option]
    options = {key: int(value) for key, value in pairs}
    repeated = len(options) < len(pairs)

    def within(what: str, value: int, low: int, high: int) -> int:
        if not low <= value <= high:
            raise ValueError(f"{url!r}: {what} must be {low} to {high}")
        return value

    if found.re is _TCP:
        route = _tcp(found[2] or found[3], within("the port", int(found[4]), 1, 65535))
    else:
        baud = within("the baud rate", options.pop("baud", _DEFAULT_BAUD), 50, 4_000_000)
        route = _serial(found[2], baud)
    if repeated or set(options) - ({"address", "read_ms"} if found[1] else set()):
        raise ValueError(f"{url!r} has an unknown or repeated option: {_FORMS}")
    if not found[1]:
        return Link(url, route.connector, route.advice, route.networked)
    address = within("?address=, the device's GPIB address,", options.get("address", -1), 0, 30)
    read_ms = within("read_ms", options.get("read_ms", READ_MS), 1, 3000)
    adapter: Adapter = ({} if shared is None else shared).setdefault(
        (Adapter, route.place), Adapter(*route)
    )
    return adapter.link(url, address, read_ms)


def _visa_link(url: str, resource_name: str) -> Link:
    try:
        from hal.links.visa import visa_link
    except ImportError as error:
        raise ValueError(
            f"{url!r} needs PyVISA ({error}): install it with pip install 'emcsite[visa]'"
        ) from None
    return visa_link(url, resource_name)


def _tcp(host: str, port: int) -> _Route:
    advice = "Check the device's power, network cable, address and port."
    return _Route(
        f"{host.lower()}:{port}", partial(tcp.connect, host, port), advice, networked=True
    )


def _serial(path: str, baud: int) -> _Route:
    async def connect(protocol: asyncio.Protocol) -> None:
        # Opened here, not in a thread: a cancelled caller would leave the thread's port locked.
        try:
            port = serial.Serial(path, baud, exclusive=True)
        except (ValueError, termios.error) as error:  # the latter from a port that is vanishing
            raise OSError(str(error)) from error
        SerialTransport(asyncio.get_running_loop(), protocol, port)
        await asyncio.sleep(0)  # the transport announces itself on the loop's next pass

    return _Route(
        path,
        connect,
        "Check the device's power, cable and baud rate, that you may use the port "
        "(group dialout), and that no other program has it open.",
    )
