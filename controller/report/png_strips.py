"""A PNG decoded a strip of rows at a time. Pillow would hold it whole, at four bytes a pixel."""

import io
import struct
import zlib
from collections.abc import Iterator

from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from controller.pictures import png_chunks, png_header, png_pixel_data

_NEEDED_CHUNKS = (b"PLTE", b"tRNS", b"eXIf")
# By the bytes in a pixel: Pillow's modes that leave them as they are.
_PLAIN_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA", 6: "RGB", 8: "RGBA"}


def png_strips(data: bytes, rows: int) -> Iterator[Image.Image]:
    """From the top. An interlaced picture has no rows to cut between, and is decoded whole."""
    header, chunks = png_header(data), list(png_chunks(data))
    first = bytes(chunks[0][1][8:-4])
    needed = b"".join(chunk for kind, chunk in chunks if kind in _NEEDED_CHUNKS)

    def decoded(height: int, pixels: bytes) -> Image.Image:
        head = _chunk(b"IHDR", first[:4] + struct.pack(">I", height) + first[8:])
        file = io.BytesIO(b"".join([data[:8], head, needed, pixels, _chunk(b"IEND", b"")]))
        return PngImageFile(file)

    if header.is_interlaced:
        whole = decoded(header.height, b"".join(c for kind, c in chunks if kind == b"IDAT"))
        for top in range(0, header.height, rows):
            yield whole.crop((0, top, header.width, min(top + rows, header.height)))
        return
    row_bytes = header.row_bytes(header.width)
    pieces, waiting, above = png_pixel_data(data), bytearray(), bytes(row_bytes)
    for top in range(0, header.height, rows):
        height = min(rows, header.height - top)
        while len(waiting) < height * row_bytes:
            waiting += next(pieces)
        # A row's filter refers to the row above, so that one comes first, unfiltered.
        packed = zlib.compress(above + waiting[: height * row_bytes], 0)
        del waiting[: height * row_bytes]
        above = b"\0" + _last_row(packed, row_bytes - 1, height + 1, header.pixel_bits)
        yield decoded(height + 1, _chunk(b"IDAT", packed)).crop((0, 1, header.width, height + 1))


def _last_row(packed: bytes, size_bytes: int, height: int, pixel_bits: int) -> bytes:
    """Of 16-bit colours Pillow keeps the high bytes, and no filter mixes the low ones into them."""
    pixel_bytes = max(1, pixel_bits // 8)
    mode, width = _PLAIN_MODES[pixel_bytes], size_bytes // pixel_bytes
    is_halved = pixel_bytes > len(mode)
    raw_mode = f"{mode};16B" if is_halved else mode
    image = Image.frombytes(mode, (width, height), packed, "zip", raw_mode)
    kept = image.crop((0, height - 1, width, height)).tobytes()
    row = bytearray(size_bytes)
    row[:: 2 if is_halved else 1] = kept
    return bytes(row)


def _chunk(kind: bytes, body: bytes) -> bytes:
    checksum = zlib.crc32(body, zlib.crc32(kind))
    return b"".join([struct.pack(">I", len(body)), kind, body, struct.pack(">I", checksum)])
