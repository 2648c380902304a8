"""A user's file as text, whichever way it was saved."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from controller.errors import InputError

_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\r\f"))
ZIP_START = b"PK\x03\x04"
_CHUNK_BYTES = 1 << 20
_HEAD_BYTES = 4096
# What these mean depends on what follows them, so a piece of text never ends in one.
_UNSETTLED, _MOST_UNSETTLED = "\r\0\x1a", 65_536
_PACKED = (ZIP_START, b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
# Everyday Hangul and symbols have both bytes high. A Latin-1 "µV" or "°C" is valid CP949 too,
# but its second byte is ASCII; German "öß" falls among the Hanja, above this range.
_KOREAN_PAIR = re.compile(rb"[\xa1-\xc8][\xa1-\xfe]")


def read_text(path: Path, max_bytes: int) -> str:
    return "".join(read_pieces(path, max_bytes))


def read_pieces(path: Path, max_bytes: int) -> Iterator[str]:
    """Decode UTF-8, UTF-16, CP949 or Windows-1252, and end every line with LF.

    The text comes a piece at a time, so that a file can be refused before all of it is in memory.
    """
    for number, text in enumerate(_plain_pieces(path, max_bytes)):
        encoded = text.encode()
        if len(encoded.translate(None, _CONTROL_BYTES)) < len(encoded):
            at = min(at for byte in _CONTROL_BYTES if (at := encoded.find(byte)) >= 0)
            earlier = islice(_plain_pieces(path, max_bytes), number)
            line = sum(piece.count("\n") for piece in earlier) + encoded.count(b"\n", 0, at) + 1
            raise InputError(
                f"{path}, line {line}: the byte 0x{encoded[at]:02x} is not text, so the file is "
                "binary or damaged. Export it again as text."
            )
        yield text


def _plain_pieces(path: Path, max_bytes: int) -> Iterator[str]:
    """With LF for every line end, and without a byte order mark or an instrument's stray NULs."""
    head = ""
    for text in _decoded_pieces(path, max_bytes):
        if "\r" in text:
            text = text.replace("\r\n", "\n")
        if "\r" in text:
            # CR CR LF is one line end that went through a text-mode transfer twice.
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        is_first = not head
        if is_first:
            text = text.lstrip("\ufeff")
            head = text[:_HEAD_BYTES]
        if "Trace Data:(Unit:" in head:
            # An Agilent N934x ends every field with a NUL.
            text = re.sub(r"\0(?=[,\n]|\Z)", "", text)
        elif is_first and "\0" in head:
            # Others leave one at the end of a header's text, such as a serial number.
            text = re.sub(r"(?m)^([^\W\d][^\0\n]*)\0+(?=\n)", r"\1", head) + text[len(head) :]
        yield text


def read_chunks(path: Path, max_bytes: int) -> Iterator[bytes]:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder: name a file in it")
        # Opening a pipe would wait for a writer.
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device: save its content to a file")
        if status.st_size <= max_bytes:
            with path.open("rb") as file:
                while (chunk := file.read(_CHUNK_BYTES)) and file.tell() <= max_bytes:
                    yield chunk
            if not chunk:
                return
    except FileNotFoundError:
        if os.path.isfile(f"{path}.txt"):  # noqa: PTH113 (Path.is_file can raise)
            raise InputError(
                f"{path} does not exist, but {path.name}.txt does. Notepad adds that ending: "
                "rename the file."
            ) from None
        raise InputError(f"{path} does not exist: check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file name") from None
    raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")


def _decoded_pieces(path: Path, max_bytes: int) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(_find_encoding(path, max_bytes))("replace")
    held = ""
    for chunk in read_chunks(path, max_bytes):
        text = held + decoder.decode(chunk)
        end = max(len(text.rstrip(_UNSETTLED)), len(text) - _MOST_UNSETTLED)
        held = text[end:]
        yield text[:end]
    yield held.rstrip("\x1a")


def _find_encoding(path: Path, max_bytes: int) -> str:
    """The first likely encoding in which the whole file is valid."""
    for encoding in _likely_encodings(path, max_bytes):
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for chunk in read_chunks(path, max_bytes):
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            if encoding.startswith("utf-16") and path.stat().st_size % 2:
                pieces = codecs.iterdecode(read_chunks(path, max_bytes), encoding, "replace")
                line = sum(piece.count("\n") for piece in pieces) + 1
                raise InputError(
                    f"{path}, line {line}: the UTF-16 text ends amid a character, so the file is "
                    "cut off or damaged. Export it again."
                ) from None
        else:
            return encoding
    raise InputError(
        f"{path} is not text in UTF-8, UTF-16, CP949 or Windows-1252: it is binary or damaged. "
        "Save it again as UTF-8 text."
    )


def _likely_encodings(path: Path, max_bytes: int) -> Iterator[str]:
    head = next(read_chunks(path, max_bytes), b"")[:_HEAD_BYTES]
    if head.startswith(_PACKED):
        raise InputError(
            f"{path} is not text, but an archive or a workbook that is not read here (xls, or "
            "one with a password): save the table as CSV"
        )
    if head.startswith(codecs.BOM_UTF8):
        yield "utf-8"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        yield "utf-16"
    elif head[1::2].count(0) > len(head[1::2]) / 2:
        yield "utf-16-le"
    elif head[::2].count(0) > len(head[::2]) / 2:
        yield "utf-16-be"
    else:
        yield "utf-8"
        chunks = read_chunks(path, max_bytes)
        is_korean = any(not chunk.isascii() and _KOREAN_PAIR.search(chunk) for chunk in chunks)
        yield from ("cp949", "cp1252") if is_korean else ("cp1252", "cp949")
