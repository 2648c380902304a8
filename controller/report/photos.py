"""A stored picture as a report shows it: upright, scaled down, or left out with the reason."""

import io
import math
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

from controller.errors import InputError
from controller.pictures import JPEG, PNG, Picture, PictureTooLarge, check_picture
from controller.report.source import Photo

if TYPE_CHECKING:
    from PIL.Image import Image

DAMAGED = "The picture is damaged, and is left out."
TOO_LARGE = "The picture is too large to show, and is left out."
LONGEST_SIDE = 1600
# typst holds every picture decoded, so more photos than this share the pixels of this many.
_PHOTOS_AT_FULL_SIZE = 16
_LEAST_PIXELS_A_BYTE = 5
_JPEG_QUALITY = 85
_STRIP_PIXELS = 500_000
_EXIF_ORIENTATION = 0x0112


def longest_side(count: int) -> int:
    """In pixels, for each of a report's `count` photos."""
    return round(LONGEST_SIDE * math.sqrt(_PHOTOS_AT_FULL_SIZE / max(count, _PHOTOS_AT_FULL_SIZE)))


def left_out(why: str, caption: str, point: str | None) -> Photo:
    return Photo(b"", "", caption, point, why)


def fitted(data: bytes, caption: str, point: str | None, side: int = LONGEST_SIDE) -> Photo:
    """Checked anew, since release 0.1 stored whatever began like a picture."""
    try:
        picture = check_picture(data)
    except InputError as error:
        why = TOO_LARGE if isinstance(error, PictureTooLarge) else DAMAGED
        return left_out(why, caption, point)
    max_bytes = side**2 // _LEAST_PIXELS_A_BYTE
    if picture.is_plain and max(picture.width, picture.height) <= side and len(data) <= max_bytes:
        return Photo(data, picture.media_type, caption, point)
    try:
        with warnings.catch_warnings():
            # Pillow warns of metadata that it cannot read.
            warnings.simplefilter("ignore")
            image = _scaled(data, picture, side)
    except MemoryError:
        return left_out(TOO_LARGE, caption, point)
    except (OSError, SyntaxError, ValueError):
        return left_out(DAMAGED, caption, point)
    # A drawing stays sharp as a PNG, in which a photograph is far too large.
    if picture.media_type == PNG and len(packed := _saved(image, "PNG")) <= max_bytes:
        return Photo(packed, PNG, caption, point)
    return Photo(_saved(image, "JPEG", quality=_JPEG_QUALITY), JPEG, caption, point)


def _scaled(data: bytes, picture: Picture, side: int) -> "Image":
    """A strip at a time, so that there is never a second copy of the whole."""
    # Imported late, so that the daemon stays small.
    from PIL import Image, JpegImagePlugin

    from controller.report.png_strips import png_strips

    width, height = picture.width, picture.height
    share = min(1.0, side / max(width, height))
    size = max(1, round(width * share)), max(1, round(height * share))
    whole = None
    if picture.media_type == JPEG:
        # Not by Image.open, whose own limit on pixels is under that of a phone's camera.
        whole = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
        whole.draft(None, size)
        width, height = whole.size
    factor = max(1, max(width, height) // side)
    rows = factor * max(1, _STRIP_PIXELS // (width * factor))
    tops = range(0, height, rows)
    strips = (
        (whole.crop((0, top, width, min(top + rows, height))) for top in tops)
        if whole
        else png_strips(data, rows)
    )
    reduced = Image.new("RGB", (math.ceil(width / factor), math.ceil(height / factor)))
    for top, strip in zip(tops, strips, strict=True):
        reduced.paste(_on_white(strip).reduce(factor), (0, top // factor))
    # Each strip carries the picture's metadata.
    return _upright(reduced.resize(size, Image.Resampling.LANCZOS), strip)


def _on_white(image: "Image") -> "Image":
    from PIL import Image

    if image.mode.startswith("I"):
        # Pillow would clip 16 bits of grey to white.
        image = image.point(lambda value: value / 257).convert("L")
    if not image.has_transparency_data:
        return image.convert("RGB")
    paper = Image.new("RGBA", image.size, "white")
    return Image.alpha_composite(paper, image.convert("RGBA")).convert("RGB")


def _upright(image: "Image", source: "Image") -> "Image":
    from PIL import ImageOps

    # Metadata that is damaged must not cost the picture, and Pillow raises many kinds of error.
    with suppress(Exception):
        image.getexif()[_EXIF_ORIENTATION] = source.getexif().get(_EXIF_ORIENTATION, 1)
        ImageOps.exif_transpose(image, in_place=True)
    return image


def _saved(image: "Image", file_format: str, **options: int) -> bytes:
    file = io.BytesIO()
    image.save(file, file_format, **options)
    return file.getvalue()
