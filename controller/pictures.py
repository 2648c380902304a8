"""Whether a JPEG or PNG is whole and within the limits, found without decoding its pixels."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from controller.errors import InputError

JPEG, PNG = "image/jpeg", "image/png"
_SIGNATURES = {b"\xff\xd8\xff": JPEG, b"\x89PNG\r\n\x1a\n": PNG}
# A JPEG of one scan is decoded at an eighth of its size, and a PNG in strips.
MAX_PIXELS = 210_000_000
# An interlaced PNG and a progressive JPEG are held whole.
MAX_WHOLE_PIXELS = 52_000_000
# The same memory holds more of a JPEG whose colours are at half resolution, as a camera's are.
MAX_SUBSAMPLED_PIXELS = 110_000_000
MAX_SIDE = 65_500
MAX_SCANS = 100
MAX_SEGMENTS = 100_000

# Within a scan, FF 00 stands for the byte FF, and FF D0 to FF D7 restart the coder.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_START_OF_SCAN, _END_OF_IMAGE, _PROGRESSIVE = 0xDA, 0xD9, 0xC2
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
# APP1 holds EXIF, and APP2 a colour profile.
_METADATA_SEGMENTS, _METADATA_CHUNKS = (0xE1, 0xE2), (b"eXIf", b"iCCP", b"iTXt", b"zTXt")
_CMYK_COMPONENTS, _PALETTE = 4, 3
# By colour type: the channels, and the bit depths that they may have.
_PNG_COLOURS = {
    0: (1, (1, 2, 4, 8, 16)),
    2: (3, (8, 16)),
    3: (1, (1, 2, 4, 8)),
    4: (2, (8, 16)),
    6: (4, (8, 16)),
}
# The first column and row of each pass of an interlaced PNG, and its steps across and down.
_ADAM7 = (
    (0, 0, 8, 8),
    (4, 0, 8, 8),
    (0, 4, 4, 8),
    (2, 0, 4, 4),
    (0, 2, 2, 4),
    (1, 0, 2, 2),
    (0, 1, 1, 2),
)
_PLAIN_PIXEL_BITS = 32
_PIECE_BYTES = 8192


class PictureTooLarge(InputError):
    pass


@dataclass(frozen=True)
class Picture:
    media_type: str
    width: int
    height: int
    # Whether every viewer shows it alike: it has no orientation, colour profile or CMYK inks.
    is_plain: bool


@dataclass(frozen=True)
class PngHeader:
    width: int
    height: int
    pixel_bits: int
    has_palette: bool
    is_interlaced: bool

    def row_bytes(self, columns: int) -> int:
        """With the byte that names the row's filter."""
        return 1 + (columns * self.pixel_bits + 7) // 8


def check_picture(data: bytes) -> Picture:
    """Raise `InputError` for a picture that a report could not show."""
    try:
        return _check_jpeg(data) if sniff_media_type(data) == JPEG else _check_png(data)
    except (struct.error, zlib.error):
        raise _damaged("its data cannot be unpacked") from None


def sniff_media_type(start: bytes) -> str:
    """By a file's first bytes alone."""
    for signature, media_type in _SIGNATURES.items():
        if start.startswith(signature):
            return media_type
    raise InputError("The picture is neither JPEG nor PNG. Convert it to one of them.")


def png_chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's type, and the whole chunk with its length, type and checksum."""
    view, at = memoryview(data), 8
    for _ in range(MAX_SEGMENTS):
        end = at + 12 + int.from_bytes(view[at : at + 4])
        if end > len(data):
            raise _cut_off()
        kind = data[at + 4 : at + 8]
        yield kind, view[at:end]
        if kind == b"IEND":
            return
        at = end
    raise _too_many(f"{MAX_SEGMENTS:,} chunks")


def png_header(data: bytes) -> PngHeader:
    kind, header = next(png_chunks(data))
    if kind != b"IHDR" or not _has_right_checksum(header):
        raise _damaged("its header is wrong")
    width, height, depth, colour, methods, interlaced = struct.unpack(">IIBBHB", header[8:-4])
    channels, depths = _PNG_COLOURS.get(colour, (0, ()))
    if depth not in depths or methods or interlaced > 1:
        raise _damaged("its header is wrong")
    return PngHeader(width, height, channels * depth, colour == _PALETTE, bool(interlaced))


def png_pixel_data(data: bytes) -> Iterator[bytes]:
    """Its filtered rows, unpacked in pieces."""
    inflater = zlib.decompressobj()
    for kind, chunk in png_chunks(data):
        packed = chunk[8:-4] if kind == b"IDAT" else b""
        for at in range(0, len(packed), _PIECE_BYTES):
            if not inflater.eof:
                yield inflater.decompress(packed[at : at + _PIECE_BYTES])


def _check_png(data: bytes) -> Picture:
    header = png_header(data)
    width, height = header.width, header.height
    if header.is_interlaced:
        _check_size(width, height, MAX_WHOLE_PIXELS, "an interlaced PNG")
    elif header.pixel_bits > _PLAIN_PIXEL_BITS:
        _check_size(width, height, MAX_PIXELS // 2, "a PNG of 16-bit colours")
    else:
        _check_size(width, height, MAX_PIXELS, "a PNG")
    kinds = set()
    for kind, chunk in png_chunks(data):
        if kind in (b"PLTE", b"IDAT") and not _has_right_checksum(chunk):
            raise _damaged("a checksum is wrong")
        kinds.add(kind)
    missing_bytes = 0
    for left, top, across, down in _ADAM7 if header.is_interlaced else [(0, 0, 1, 1)]:
        if columns := len(range(left, width, across)):
            missing_bytes += header.row_bytes(columns) * len(range(top, height, down))
    for piece in png_pixel_data(data):
        # Decoders stop at the last row, whatever follows it.
        if (missing_bytes := missing_bytes - len(piece)) <= 0:
            break
    if missing_bytes > 0 or (header.has_palette and b"PLTE" not in kinds):
        raise _damaged("some of its rows or its colours are missing")
    return Picture(PNG, width, height, kinds.isdisjoint(_METADATA_CHUNKS))


def _has_right_checksum(chunk: memoryview) -> bool:
    return zlib.crc32(chunk[4:-4]) == int.from_bytes(chunk[-4:])


def _check_jpeg(data: bytes) -> Picture:
    width = height = components = scans = 0
    is_progressive = has_metadata = False
    max_whole_pixels = MAX_WHOLE_PIXELS
    for marker, body in _jpeg_segments(data):
        if marker in _FRAMES:
            if components:
                raise _damaged("it has two headers")
            bits, height, width, components = struct.unpack_from(">BHHB", body)
            if marker > _PROGRESSIVE or bits != 8 or components not in (1, 3, 4):
                raise InputError(
                    "The picture is a kind of JPEG that browsers do not show (lossless, "
                    "arithmetic or not of 8 bits). Save it as an ordinary JPEG."
                )
            is_progressive = marker == _PROGRESSIVE
            blocks = [(factors >> 4) * (factors & 15) for factors in body[7::3][:components]]
            if sum(blocks) <= 1.5 * max(blocks, default=0):
                max_whole_pixels = MAX_SUBSAMPLED_PIXELS
        elif marker in _METADATA_SEGMENTS:
            has_metadata = True
        elif marker == _START_OF_SCAN:
            if is_progressive or struct.unpack_from("B", body)[0] < components:
                _check_size(width, height, max_whole_pixels, "such a progressive JPEG")
            else:
                _check_size(width, height, MAX_PIXELS, "a JPEG")
            if (scans := scans + 1) > MAX_SCANS:
                raise _too_many(f"{MAX_SCANS} scans")
    if not scans:
        raise _damaged("it holds no pixels")
    return Picture(JPEG, width, height, not has_metadata and components != _CMYK_COMPONENTS)


def _jpeg_segments(data: bytes) -> Iterator[tuple[int, memoryview]]:
    """Up to the end of the picture. Phones append a second picture or a film after it."""
    view, at = memoryview(data), 2
    for _ in range(MAX_SEGMENTS):
        if not (found := _MARKER.search(data, at)):
            raise _cut_off()
        marker, start = found[0][1], found.end()
        if marker == _END_OF_IMAGE:
            return
        at = start + int.from_bytes(view[start : start + 2])
        if at > len(data):
            raise _cut_off()
        yield marker, view[start + 2 : at]
    raise _too_many(f"{MAX_SEGMENTS:,} segments")


def _check_size(width: int, height: int, max_pixels: int, kind: str) -> None:
    if not width or not height:
        raise _damaged("it states no size")
    if width * height > max_pixels or max(width, height) > MAX_SIDE:
        raise PictureTooLarge(
            f"The picture has {width:,} × {height:,} pixels. The limit for {kind} is "
            f"{max_pixels // 10**6} megapixels, and {MAX_SIDE:,} on a side. Scale it down."
        )


def _too_many(limit: str) -> InputError:
    return PictureTooLarge(
        f"The picture has more than the limit of {limit}. Save it again as an ordinary JPEG or PNG."
    )


def _cut_off() -> InputError:
    return InputError("The picture is cut off before its end. Copy or save it again.")


def _damaged(why: str) -> InputError:
    return InputError(f"The picture is damaged: {why}. Copy or save it again.")
