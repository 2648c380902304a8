"""Bodies in and out, a piece at a time, with the slow work off the event loop."""

import asyncio
import json
import math
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import IO, TypeVar

from aiohttp import web

from controller.errors import InputError
from controller.methods.equipment.tasks import real
from controller.web.listener import PATIENCE_S

T = TypeVar("T")

PIECE_BYTES = 128 * 1024
# Not the loop's own pool, in which a driver's call would queue behind browsers.
_threads = ThreadPoolExecutor(2, "web")


class Refusal(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


async def aside(function: Callable[..., T], *args: object) -> T:
    return await asyncio.get_running_loop().run_in_executor(_threads, function, *args)


def encode(value: object) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def reply(encoded: bytes, status: int = 200) -> web.Response:
    return web.Response(body=encoded, status=status, content_type="application/json")


def number(request: web.Request, key: str, default: float, least: float, most: float) -> float:
    if not (text := request.query.get(key)):
        return default
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise InputError(f"{key}: {text[:40]!r} is not a number from {least:g} to {most:g}.")
    return value


def choice(request: web.Request, key: str, *choices: str) -> str:
    """The first is the default."""
    if (text := request.query.get(key) or choices[0]) not in choices:
        raise InputError(f"{key}: {text[:40]!r} is unknown. Choose from {', '.join(choices)}.")
    return text


async def pieces(request: web.Request, most_bytes: int) -> AsyncIterator[bytes]:
    size = 0
    while max(size, request.content_length or 0) <= most_bytes:
        async with asyncio.timeout(real(PATIENCE_S)):
            piece = await request.content.read(PIECE_BYTES)
        if not piece:
            return
        if (size := size + len(piece)) <= most_bytes:
            yield piece
    raise Refusal(413, f"The request's body is over {most_bytes:,} bytes. Send a smaller one.")


async def send(
    request: web.Request,
    headers: dict[str, str],
    size: int,
    read: Callable[[int], Awaitable[bytes]],
) -> web.StreamResponse:
    """`read` gives the bytes from an offset on, as many as it likes."""
    response = web.StreamResponse(headers=headers)
    response.content_length, offset = size, 0
    await response.prepare(request)
    while offset < size and request.method != "HEAD":
        if not (piece := await read(offset)):
            raise ConnectionAbortedError
        await response.write(piece)
        offset += len(piece)
    await response.write_eof()
    return response


async def send_file(
    request: web.Request, headers: dict[str, str], file: IO[bytes]
) -> web.StreamResponse:
    size = os.fstat(file.fileno()).st_size
    return await send(
        request, headers, size, lambda offset: aside(os.pread, file.fileno(), PIECE_BYTES, offset)
    )
