"""Devices reached through PyVISA, whose calls block."""

import asyncio
import contextlib
import functools
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future

import pyvisa
from pyvisa import constants, rname
from pyvisa.resources import MessageBasedResource

from hal.links.connection import MAX_REPLY_BYTES
from hal.links.link import Link
from hal.links.polled import PolledTransport, Whole
from hal.links.timing import CONNECT_S, PATIENCE_S, on_loop_clock

_ADVICE = "Check the device's power, cable and resource name, and what pyvisa-info reports."
# PyVISA's table of libraries and managers is not safe for threads.
_MANAGERS = threading.Lock()


@functools.cache
def _manager() -> pyvisa.ResourceManager:
    """Kept, as each search for a VISA library runs other programs, and a stop would wait."""
    return pyvisa.ResourceManager()


class _Port:
    """One VISA session, used only by its own thread.

    The thread holds `device` until its last read has ended and the session is closed, so a read
    that was given up cannot take a reply from the next session.
    """

    def __init__(self, resource_name: str, device: threading.Lock) -> None:
        self._resource_name = resource_name
        self._resource: MessageBasedResource
        self._session = contextlib.ExitStack()
        self._calls: queue.SimpleQueue[tuple[Callable[[], bytes], Future[bytes]] | None]
        self._calls = queue.SimpleQueue()
        self._abandoned: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        # A daemon, or a read that waits for a long measurement would hold up the exit.
        threading.Thread(target=self._work, args=(device,), name=resource_name, daemon=True).start()

    async def open(self) -> None:
        try:
            await self._call(self._open)
        except BaseException:
            self._calls.put(None)
            raise

    async def turn(self, request: bytes, whole: Whole | None, timeout_s: float) -> bytes:
        real_s = timeout_s / on_loop_clock(1.0)
        return await self._call(lambda: self._turn(request, whole, real_s))

    async def close(self) -> None:
        try:
            with contextlib.suppress(OSError):
                await self._call(self._close)
        finally:
            self._calls.put(None)

    def abandon(self) -> None:
        """Wait no more for the thread, which closes the session when its call has ended."""
        self._abandoned.cancel()

    async def _call(self, function: Callable[[], bytes]) -> bytes:
        result: Future[bytes] = Future()
        outcome = asyncio.wrap_future(result)
        try:
            if not self._abandoned.done():
                self._calls.put((function, result))
                await asyncio.wait([outcome, self._abandoned], return_when=asyncio.FIRST_COMPLETED)
            if not outcome.done():
                raise OSError("no answer")
            return outcome.result()
        finally:
            outcome.cancel()

    def _work(self, device: threading.Lock) -> None:
        with device, contextlib.suppress(pyvisa.Error, OSError), self._session:
            for function, result in iter(self._calls.get, None):
                if result.set_running_or_notify_cancel():
                    try:
                        result.set_result(function())
                    except Exception as error:  # backends raise even bare Exceptions
                        result.set_exception(OSError(" ".join(str(error).split())))

    def _open(self) -> bytes:
        with _MANAGERS:
            manager = _manager()
        resource = manager.open_resource(self._resource_name, open_timeout=round(CONNECT_S * 1e3))
        self._session.callback(resource.close)
        if not isinstance(resource, MessageBasedResource):
            raise OSError("it is not an instrument that takes messages")
        self._resource = resource
        if self._resource_name.upper().startswith("ASRL") or resource.resource_class == "SOCKET":
            resource.read_termination = "\n"  # nothing else marks the end of a message
        else:
            # It drops a reply that nobody fetched. Not every backend can.
            with contextlib.suppress(pyvisa.VisaIOError, NotImplementedError):
                resource.clear()
        return b""

    def _turn(self, request: bytes, whole: Whole | None, timeout_s: float) -> bytes:
        if request:
            self._resource.timeout = PATIENCE_S * 1e3
            self._resource.write_raw(request)
        heard = bytearray()
        # A VISA read that times out loses what it had, so it gets all the time that there is.
        self._resource.timeout = max(timeout_s * 1e3, 1.0)
        try:
            while whole and not whole(heard) and len(heard) <= MAX_REPLY_BYTES:
                heard += self._resource.read_raw()
        except pyvisa.VisaIOError as error:
            if error.error_code != constants.StatusCode.error_timeout:
                raise
        return bytes(heard)

    def _close(self) -> bytes:
        self._session.close()
        return b""


class _VisaLink(Link):
    def __init__(self, url: str, resource_name: str) -> None:
        super().__init__(url, self._connect, _ADVICE, resource_name.upper().startswith("TCPIP"))
        self._resource_name = resource_name
        self._device = threading.Lock()
        self._port: _Port | None = None

    async def _connect(self, protocol: asyncio.Protocol) -> None:
        self._port = port = _Port(self._resource_name, self._device)
        await port.open()
        PolledTransport(port, protocol)

    def _abandon(self) -> None:
        """A read cannot be interrupted, so a stop takes a new session beside the one that hangs."""
        if self._port:
            self._port.abandon()
        self._device = threading.Lock()
        super()._abandon()


def visa_link(url: str, resource_name: str) -> Link:
    try:
        rname.parse_resource_name(resource_name)
    except (ValueError, IndexError):
        raise ValueError(
            f"{url!r}: the resource name must be like TCPIP::HOST::inst0::INSTR"
        ) from None
    return _VisaLink(url, resource_name)
