"""TCP and serial links, and the URLs that name them."""

import asyncio
import re

import serial
from serial_asyncio_fast import SerialTransport

from hal.links.link import Link

_TCP = re.compile(
    r"tcp://(?:((?:[\w-]{1,63}\.){0,20}[\w-]{1,63})|\[([\w:.%]{2,64})\]):(\d{1,5})", re.A
)
_SERIAL = re.compile(r"serial://(/[^\s?#\x00]{1,255})(?:\?baud=(\d{1,7}))?", re.A)
_DEFAULT_BAUD = 115200


def link_from_url(url: str) -> Link:
    """Make a link without opening it."""
    if found := _TCP.fullmatch(url):
        port = int(found[3])
        if not 1 <= port <= 65535:
            raise ValueError(f"{url!r}: the port must be 1 to 65535")
        return _tcp_link(url, found[1] or found[2], port)
    if found := _SERIAL.fullmatch(url):
        baud = int(found[2] or _DEFAULT_BAUD)
        if not 50 <= baud <= 4_000_000:
            raise ValueError(f"{url!r}: the baud rate must be 50 to 4000000")
        return _serial_link(url, found[1], baud)
    raise ValueError(
        f"{url[:80]!r} is not a link address: "
        "write tcp://HOST:PORT or serial:///dev/ttyUSB0?baud=115200"
    )


def _tcp_link(name: str, host: str, port: int) -> Link:
    async def connect(protocol: asyncio.Protocol) -> None:
        await asyncio.get_running_loop().create_connection(lambda: protocol, host, port)

    return Link(name, connect, "Check the device's power, network cable, address and port.")


def _serial_link(name: str, path: str, baud: int) -> Link:
    async def connect(protocol: asyncio.Protocol) -> None:
        # Opened here, not in a thread: a cancelled caller would leave the thread's port locked.
        try:
            port = serial.Serial(path, baud, exclusive=True)
        except ValueError as error:
            raise OSError(str(error)) from error
        SerialTransport(asyncio.get_running_loop(), protocol, port)
        await asyncio.sleep(0)  # the transport announces itself on the loop's next pass

    return Link(
        name,
        connect,
        "Check the device's power, cable and baud rate, that you may use the port "
        "(group dialout), and that no other program has it open.",
    )
