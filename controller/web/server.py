"""Serving the page on the daemon's event loop, whose clock may run fast."""

import asyncio
import logging
import socket
from contextlib import closing

from aiohttp import web

from controller.methods.equipment.tasks import real
from controller.store.runs import Store
from controller.web.api import Api
from controller.web.files import Files
from controller.web.guards import add_headers, guard
from controller.web.listener import PATIENCE_S, Listener
from controller.web.sites import Sites
from controller.web.transfer import aside

MOST_CONNECTIONS = 128
_HANDSHAKE_S, _FAREWELL_S = 10.0, 0.5

# aiohttp logs a traceback for each malformed request. The guards log what is emcsite's fault.
_unheard = logging.Logger("aiohttp", logging.CRITICAL)


async def serve(listener: Listener, bound: socket.socket, sites: Sites) -> None:
    """Until cancelled."""
    with await aside(Store, sites.data) as reader, closing(Files()) as files:
        await reader.call(reader.spare_memory)
        app = web.Application(middlewares=[guard(listener.access)])
        app.on_response_prepare.append(add_headers)
        app.router.add_get("/", files.get, name="page")
        app.router.add_get("/static/{name}", files.get, name="static")
        app.add_routes(Api(sites, reader).routes())
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=_unheard,
            auto_decompress=False,
            keepalive_timeout=real(PATIENCE_S),
            lingering_time=real(PATIENCE_S),
            shutdown_timeout=real(_FAREWELL_S),
        )
        await runner.setup()
        try:
            assert runner.server
            await _accept(runner.server, listener, bound)
        finally:
            await runner.cleanup()


async def _accept(handlers: web.Server, listener: Listener, bound: socket.socket) -> None:
    def connected() -> asyncio.Protocol:
        # Stalled clients must neither use up the process's files nor lock a stop command out.
        transports = [each.transport for each in handlers.connections if each.transport]
        for oldest in [each for each in transports if not each.is_closing()][:-MOST_CONNECTIONS]:
            oldest.abort()
        return handlers()

    loop = asyncio.get_running_loop()
    patience_s = real(_HANDSHAKE_S) if listener.tls else None
    server = await loop.create_server(
        connected,
        sock=bound,
        ssl=listener.tls,
        ssl_handshake_timeout=patience_s,
        ssl_shutdown_timeout=patience_s,
    )
    with closing(server):
        await loop.create_future()
