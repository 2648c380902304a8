"""A user's file as text, whichever way it was saved."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from controller.errors import InputError

_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\r\f"))
ZIP_START = b"PK\x03\x04"
_CHUNK_BYTES = 1 << 20
_PACKED = (ZIP_START, b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
# Everyday Hangul and symbols have both bytes high. A Latin-1 "µV" or "°C" is valid CP949 too,
# but its second byte is ASCII; German "öß" falls among the Hanja, above this range.
_KOREAN_PAIR = re.compile(rb"[\xa1-\xc8][\xa1-\xfe]")


def read_text(path: Path, max_bytes: int) -> str:
    """Decode UTF-8, UTF-16, CP949 or Windows-1252, and end every line with LF."""
    return decode_text(path, b"".join(read_chunks(path, max_bytes)))


def decode_text(path: Path, data: bytes) -> str:
    if data.startswith(_PACKED):
        raise InputError(
            f"{path} is not text, but an archive or a workbook that is not read here (xls, or "
            "one with a password): save the table as CSV"
        )
    text = _decode(path, data).lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    if "\r" in text:
        # CR CR LF is one line end that went through a text-mode transfer twice.
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "Trace Data:(Unit:" in text[:4096]:
        # An Agilent N934x ends every field with a NUL.
        text = re.sub(r"\0(?=[,\n]|\Z)", "", text)
    elif "\0" in text[:4096]:
        # Others leave one at the end of a header's text, such as a serial number.
        text = re.sub(r"(?m)^([^\W\d][^\0\n]*)\0+(?=\n)", r"\1", text[:4096]) + text[4096:]
    encoded = text.encode()
    if len(encoded.translate(None, _CONTROL_BYTES)) < len(encoded):
        at = min(at for byte in _CONTROL_BYTES if (at := encoded.find(byte)) >= 0)
        line = encoded.count(b"\n", 0, at) + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{encoded[at]:02x} is not text, so the file is "
            "binary or damaged. Export it again as text."
        )
    return text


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


def _decode(path: Path, data: bytes) -> str:
    for encoding in _likely_encodings(data):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
        if encoding.startswith("utf-16") and len(data) % 2:
            line = data.decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: the UTF-16 text ends amid a character, so the file is cut "
                "off or damaged. Export it again."
            )
    raise InputError(
        f"{path} is not text in UTF-8, UTF-16, CP949 or Windows-1252: it is binary or damaged. "
        "Save it again as UTF-8 text."
    )


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith(codecs.BOM_UTF8):
        return ("utf-8",)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    head = data[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return (encoding,)
    if not data.isascii() and _KOREAN_PAIR.search(data):
        return ("utf-8", "cp949", "cp1252")
    return ("utf-8", "cp1252", "cp949")
