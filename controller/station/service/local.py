"""The station's socket, for commands from its own machine: one line of JSON each way."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress

from controller.errors import InputError
from controller.methods.equipment.tasks import real
from controller.station.service.commands import MAX_BYTES
from controller.station.service.local_client import short_path
from controller.station.service.station import Station

PATIENCE_S = 10.0


@asynccontextmanager
async def listening(station: Station) -> AsyncIterator[None]:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError):
            async with asyncio.timeout(real(PATIENCE_S)):
                line = await reader.readline()
            reply = await station.obey(line.strip(), local=True)
            writer.write(json.dumps(reply).encode() + b"\n")

    path = station.store.folder / f"{station.name}.sock"
    try:
        with short_path(path) as address:
            server = await asyncio.start_unix_server(answer, address, limit=2 * MAX_BYTES)
        path.chmod(0o660)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Choose another --data.") from None
    try:
        yield
    finally:
        server.close()
        path.unlink(missing_ok=True)
