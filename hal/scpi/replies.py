"""Framing and parsing of IEEE 488.2 replies. A doubtful reply raises ValueError."""

import re

import numpy as np

from hal.devices import Floats, Identity
from hal.links.connection import MAX_LINE_BYTES, MAX_REPLY_BYTES

# SCPI writes infinity as 9.9E37 and "not a number" as 9.91E37.
_INVALID = 9e37
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.A)
_TEXT = re.compile(rb'[^;\n"]*(?:"[^"\n]*"[^;\n"]*)*([;\n])')
_BLOCK_HEAD = re.compile(rb"#(?:\((\d{1,12})\)|([1-9]))")
_LONGEST_HEAD = 15
_SIMULATED = re.compile(r"SIMULATED-x(\d+(?:\.\d+)?(?:e[+-]\d\d)?)")


def frame(buffer: bytearray) -> int | None:
    """Frame one reply line, in which blocks may hold LF."""
    if b"#" not in buffer:
        return buffer.find(b"\n") + 1 or None
    scanned = _scan(buffer)
    return scanned[-1][1] + 1 if scanned else None


def fields(reply: bytes) -> list[bytes]:
    """Split the reply to a compound line. A block is given without its header."""
    if b"#" not in reply and b";" not in reply.partition(b'"')[2]:
        return reply.strip().split(b";")
    spans = _scan(reply)
    if spans is None:
        raise ValueError("the reply is cut short")
    return [reply[start:stop] for start, _, stop in spans]


def _scan(buffer: bytes | bytearray) -> list[tuple[int, int, int]] | None:
    """Give each field's start, separator and end, or None if the line is not whole."""
    spans = []
    at = 0
    while True:
        if buffer[at : at + 1] == b"#":
            block = _block(buffer, at)
            if block is None or len(buffer) <= block[1]:
                return None
            start, stop = block
            end = stop + (buffer[stop] == ord("\r"))
            if end == len(buffer):
                return None
            if buffer[end] not in b";\n":
                raise ValueError("a block that is longer than its header says")
        elif text := _TEXT.match(buffer, at):
            start, stop = at, text.start(1)
            end = stop
        elif buffer.find(b"\n", at) >= 0:
            raise ValueError("text with an open quotation mark")
        else:
            return None
        spans.append((start, end, stop))
        if buffer[end] == ord("\n"):
            return spans
        if len(spans) > MAX_LINE_BYTES:
            raise ValueError(f"a list of over {MAX_LINE_BYTES} answers")
        at = end + 1


def _block(buffer: bytes | bytearray, at: int) -> tuple[int, int] | None:
    head = _BLOCK_HEAD.match(buffer, at)
    if head is None:
        if len(buffer) - at < _LONGEST_HEAD and buffer.find(b"\n", at) < 0:
            return None
        raise ValueError("a block without a length")
    start = head.end() + int(head[2] or 0)
    if len(buffer) < start:
        return None
    count = head[1] or buffer[head.end() : start]
    if not count.isdigit():
        raise ValueError("a block without a length")
    if int(count) > MAX_REPLY_BYTES:
        raise ValueError(f"a block of over {MAX_REPLY_BYTES} bytes")
    return start, start + int(count)


def text(field: bytes) -> str:
    return field.decode("ascii", "replace").strip()


def number(answer: str) -> float:
    if not _NUMBER.fullmatch(answer):
        raise ValueError(f"{answer[:40]!r} is not a number")
    value = float(answer)
    if abs(value) > _INVALID:
        raise ValueError(f"{answer[:40]} stands for no valid value")
    return value


def floats(block: bytes, count: int, dtype: str) -> Floats:
    """Read `count` binary values; `dtype` is "<f4" or ">f4"."""
    size = np.dtype(dtype).itemsize
    if len(block) != count * size:
        raise ValueError(f"the trace has {len(block) / size:.10g} points, not {count}")
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(block, dtype).astype(np.float64)
    if not (np.abs(values) <= _INVALID).all():
        raise ValueError("the trace has points with no valid value (9.91E37)")
    return values


def identity(answer: str) -> Identity:
    """Read maker, model, serial number and firmware. Some devices leave the serial number out."""
    parts = [part.strip() for part in answer.split(",")]
    if len(parts) < 3 or not answer.isprintable():
        raise ValueError(f"{answer[:80]!r} is not an identity")
    mark = _SIMULATED.search(answer)
    return Identity(
        maker=parts[0],
        model=parts[1],
        serial=parts[2] if len(parts) > 3 else "",
        firmware=",".join(parts[3:] or parts[2:]),
        simulated=mark is not None,
        clock_speed=float(mark[1]) if mark else 1.0,
    )
