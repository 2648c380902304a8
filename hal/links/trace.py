"""The log of what goes over the wire."""

import asyncio
import logging

WIRE = logging.getLogger("emcsite.wire")

_MOST_TEXT_BYTES = 4096
_MOST_BINARY_BYTES = 128
_TAIL_BYTES = 48


def trace(name: str, event: str, data: bytes = b"") -> None:
    if WIRE.isEnabledFor(logging.DEBUG):
        now_s = asyncio.get_running_loop().time()
        WIRE.debug("%.4f %s %s%s", now_s, name, event, f" {_shortened(data)}" if data else "")


def _shortened(data: bytes) -> str:
    most = _MOST_TEXT_BYTES if data.isascii() else _MOST_BINARY_BYTES
    if len(data) <= most:
        return _escaped(data)
    head, tail = data[: most - _TAIL_BYTES], data[-_TAIL_BYTES:]
    return f"{_escaped(head)} [{len(data) - most} more bytes] {_escaped(tail)}"


def _escaped(data: bytes) -> str:
    return repr(data)[1:]
