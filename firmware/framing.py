"""One line of the protocol, the same in both directions: `<seq> <words>*<CRC>` and LF."""

PROTOCOL = 1
MAX_LINE_BYTES = 120
MAX_SEQ = 9999


def crc16(data: bytes) -> int:
    """CRC-16/CCITT-FALSE, a byte at a time. MicroPython's binascii has no `crc_hqx`."""
    crc = 0xFFFF
    for byte in data:
        x = (crc >> 8) ^ byte
        x ^= x >> 4
        crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xFFFF
    return crc


def next_seq(seq: int) -> int:
    return seq % MAX_SEQ + 1


def build(seq: int, text: str) -> bytes:
    """The line that carries `text`, with its LF."""
    body = f"{seq} {text}".encode()
    line = body + _trailer(body) + b"\n"
    if not 1 <= seq <= MAX_SEQ or len(line) > MAX_LINE_BYTES or not _printable(body):
        raise ValueError(f"{seq} {text} makes no line; use a short text in printable ASCII")
    return line


def parse(line: bytes) -> tuple[int, list[str]] | None:
    """A line's sequence number and words (one at least), or None if it is damaged.

    The line's end (LF or CR LF) may be there or not.
    """
    line = line.rstrip(b"\r\n")
    body = line[:-5]
    if len(line) >= MAX_LINE_BYTES or line[-5:] != _trailer(body) or not _printable(body):
        return None
    words = body.decode().split()
    if len(words) < 2 or not words[0].isdigit() or not 1 <= int(words[0]) <= MAX_SEQ:
        return None
    return int(words[0]), words[1:]


def _trailer(body: bytes) -> bytes:
    return f"*{crc16(body):04X}".encode()


def _printable(body: bytes) -> bool:
    return all(32 <= byte < 127 and byte != 42 for byte in body)
