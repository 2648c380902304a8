"""Pictures: what is refused, and what a report makes of those that a run holds."""

import base64
import io
import re
import sqlite3
import struct
import zlib
from contextlib import closing, nullcontext, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pypdf import PdfReader

from controller.errors import InputError
from controller.pictures import check_picture
from controller.report import html, pdf, sheets
from controller.report.files import stored_source
from controller.report.photos import fitted, longest_side
from controller.report.png_strips import png_strips
from controller.station.imports import evaluate_files
from controller.store.checksums import write_row
from controller.store.runs import Store
from tests.formats.exports import export, saved
from tests.oversized import chunk, jpeg, png, segment
from tests.running import emcsite

HUGE = png(40_000, 40_000, depth=1, rows=1)


def encoded(image, kind, **options):
    image.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def marked(width, height):
    """White, with a red top left quarter."""
    image = Image.new("RGB", (width, height), "white")
    image.paste("red", (0, 0, width // 2, height // 2))
    return image


def shown(data, side):
    return Image.open(io.BytesIO(fitted(data, "", None, side).data)).convert("RGB")


def colour(image, across, down):
    return image.getpixel((int(image.width * across), int(image.height * down)))


@pytest.fixture
def folder(tmp_path):
    """It holds one evaluated scan, with an ambient."""
    scan, ambient = saved(tmp_path, export(), export())
    with Store(tmp_path) as store:
        store.save(*evaluate_files([scan], "ks-x-3141-b", ambient_paths=[ambient]))
    return tmp_path


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (HUGE, "40,000 × 40,000 pixels. The limit for a PNG is 210 megapixels"),
        (png(11_000, 10_000, depth=16, colour=2, rows=1), "16-bit colours is 105 megapixels"),
        (png(1, 70_000), "65,500 on a side"),
        (png(rows=2), "rows"),
        (png(colour=3), "colours are missing"),
        (png(depth=3), "header is wrong"),
        (png(0, 3), "no size"),
        (png(extra=chunk(b"IDAT", b"no zlib")), "cannot be unpacked"),
        (png(extra=chunk(b"tEXt", b"") * 100_000), "limit of 100,000 chunks"),
        (jpeg(15_000, 15_000), "for a JPEG is 210 megapixels"),
        (jpeg(11_000, 11_000, frame=0xC2), "progressive JPEG is 110 megapixels"),
        (jpeg(frame=0xC2, scans=101), "limit of 100 scans"),
        (jpeg(frame=0xC9), "ordinary JPEG"),
        (jpeg(scans=0), "no pixels"),
        (jpeg(extra=segment(0xFE, b"") * 100_000), "limit of 100,000 segments"),
        # The end of its thumbnail is not its own.
        (jpeg(extra=segment(0xE1, b"Exif\0\0" + jpeg()))[:-2], "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        check_picture(data)


@pytest.mark.parametrize(
    ("kind", "options"),
    [("PNG", {}), ("JPEG", {"restart_marker_blocks": 1}), ("JPEG", {"progressive": True})],
)
def test_a_cut_anywhere_is_refused_and_a_trailer_is_not(kind, options):
    data = encoded(marked(40, 24), kind, **options)
    picture = check_picture(data + b"\xff\xd8 a film")
    assert (picture.width, picture.height) == (40, 24)
    for length in range(len(data)):
        with pytest.raises(InputError):
            check_picture(data[:length])


def test_an_interlaced_png_has_the_rows_of_every_pass():
    # 5 × 3 at 8 bits: passes of 1×1, 1×1, none, 1×1, 3×1, 2×2 and 5×1, and a filter byte a row.
    def interlaced(size_bytes):
        head = chunk(b"IHDR", bytes.fromhex("00000005 00000003 08 00 00 00 01"))
        return png()[:8] + head + png(size_bytes - 1, 1)[33:]

    assert check_picture(interlaced(22)).width == 5
    assert shown(interlaced(22), 4).size == (4, 2)
    with pytest.raises(InputError, match="rows"):
        check_picture(interlaced(21))


@given(st.sampled_from(["PNG", "JPEG"]), st.integers(0, 10_000), st.integers(0, 7))
def test_a_flipped_bit_gives_a_picture_or_a_reason(kind, at, bit):
    data = bytearray(encoded(marked(40, 24), kind))
    data[at % len(data)] ^= 1 << bit
    photo = fitted(bytes(data), "", None, 16)
    assert photo.left_out or max(Image.open(io.BytesIO(photo.data)).size) <= 16
    with suppress(InputError):
        check_picture(bytes(data))
        assert kind == "JPEG" or at % len(data) >= len(data) - 4


@pytest.mark.parametrize("kind", ["JPEG", "PNG"])
@pytest.mark.parametrize("side", [100, 1600])
@pytest.mark.parametrize(
    ("orientation", "across", "down"),
    # By EXIF 2.3: where the first row and column of the stored picture belong.
    [(1, 0, 0), (2, 1, 0), (3, 1, 1), (4, 0, 1), (5, 0, 0), (6, 1, 0), (7, 1, 1), (8, 0, 1)],
)
def test_a_photo_is_scaled_and_stands_upright(kind, side, orientation, across, down):
    exif = Image.Exif()
    exif[0x0112] = orientation
    image = shown(encoded(marked(400, 200), kind, exif=exif), side)
    size = (100, 50) if side == 100 else (400, 200)
    assert image.size == (size[::-1] if orientation > 4 else size)
    assert colour(image, 0.25 + across / 2, 0.25 + down / 2) == pytest.approx((255, 0, 0), abs=8)
    assert not image.getexif()


@pytest.mark.parametrize(
    ("image", "kind", "wanted"),
    [
        (Image.new("RGBA", (333, 777), (0, 0, 0, 0)), "PNG", (255, 255, 255)),
        (Image.new("LA", (333, 777), (0, 128)), "PNG", (127, 127, 127)),
        (Image.fromarray(np.full((777, 333), 0x4040, np.uint16)), "PNG", (64, 64, 64)),
        (Image.new("P", (333, 777), (0, 0, 255)), "PNG", (0, 0, 255)),
        (Image.new("1", (2000, 1), 1), "PNG", (255, 255, 255)),
        (Image.new("CMYK", (333, 777), (255, 0, 0, 0)), "JPEG", (0, 255, 255)),
    ],
)
def test_every_kind_of_pixel_keeps_its_colour_to_the_edge(image, kind, wanted):
    scaled = shown(encoded(image, kind), 100)
    assert max(scaled.size) == 100
    assert colour(scaled, 0.999, 0.999) == pytest.approx(wanted, abs=3)


@pytest.mark.parametrize(
    ("colour_type", "depth", "channels"),
    [
        *[(0, depth, 1) for depth in (1, 2, 4, 8, 16)],
        *[(3, depth, 1) for depth in (1, 4, 8)],
        *[(kind, depth, n) for kind, n in ((2, 3), (4, 2), (6, 4)) for depth in (8, 16)],
    ],
)
def test_a_png_in_strips_is_what_pillow_makes_of_the_whole(colour_type, depth, channels):
    # Any bytes are valid rows. With strips of 3 rows, each of the 5 filters begins one.
    random, row_bytes = np.random.default_rng(1), (13 * channels * depth + 7) // 8
    packed = zlib.compress(b"".join(bytes([n % 5]) + random.bytes(row_bytes) for n in range(20)))
    data = png()[:8] + chunk(b"IHDR", struct.pack(">IIBBHB", 13, 20, depth, colour_type, 0, 0))
    if colour_type == 3:
        data += chunk(b"PLTE", random.bytes(3 << depth)) + chunk(b"tRNS", b"\0\x80")
    data += chunk(b"IDAT", packed[:9]) + chunk(b"IDAT", packed[9:]) + chunk(b"IEND", b"")

    def pixels(image):
        return np.asarray(image.convert("RGBA") if colour_type == 3 else image)

    strips = [pixels(strip) for strip in png_strips(data, 3)]
    np.testing.assert_array_equal(np.concatenate(strips), pixels(Image.open(io.BytesIO(data))))


def test_a_drawing_scanned_at_600_dpi_is_shown_as_in_the_first_release():
    assert shown(png(9900, 7000, depth=1), 99).size == (99, 70)


@pytest.mark.parametrize(("subsampling", "is_taken"), [("4:2:0", True), ("4:4:4", False)])
def test_a_progressive_jpeg_is_limited_by_what_it_takes_to_decode(subsampling, is_taken):
    data = encoded(marked(40, 24), "JPEG", progressive=True, subsampling=subsampling)
    data = data.replace(struct.pack(">BHH", 8, 24, 40), struct.pack(">BHH", 8, 9000, 12_000), 1)
    with nullcontext() if is_taken else pytest.raises(InputError, match="is 52 megapixels"):
        assert check_picture(data).width == 12_000


def test_bad_metadata_does_not_cost_a_picture():
    bomb = chunk(b"zTXt", b"a\0\0" + png(9999, 999)[41:-16])
    for data in (png(8, 8, extra=bomb), jpeg(extra=segment(0xE1, b"Exif\0\0MM\0*\xff\xff"))):
        assert shown(data, 100).size == (8, 8)


def test_many_photos_share_the_pixels():
    assert [longest_side(count) for count in (0, 16, 64)] == [1600, 1600, 800]


def test_a_report_scales_a_photo_and_leaves_the_original(folder):
    original = encoded(marked(3200, 2400), "JPEG")
    with Store(folder) as store:
        run_id = store.attach("last", original).run_id
        page = html.render(stored_source(store, "last")).decode()
        assert store.attachment_data(run_id, 1) == original
    (embedded,) = re.findall(r'src="data:image/jpeg;base64,([^"]*)', page)
    assert Image.open(io.BytesIO(base64.b64decode(embedded))).size == (1600, 1200)


def test_attach_refuses_a_cut_off_photo(folder):
    (folder / "a.jpg").write_bytes(jpeg(64, 64)[:-5])
    done = emcsite("attach", "last", folder / "a.jpg", "--data", folder)
    assert (done.returncode, "a.jpg: The picture is cut off" in done.stderr) == (2, True)
    with Store(folder) as store:
        assert store.attachments(store.result("last")["run_id"]) == []


def test_a_run_that_holds_such_pictures_gets_its_report(folder):
    held = [("wide", None, HUGE), ("cut", None, jpeg()[:-2]), ("logo", "lab-logo", HUGE)]
    with Store(folder) as store:
        common = {"run_id": store.result("last")["run_id"], "media_type": "", "added_at": ""}
        with store.writing():
            for number, (caption, point, data) in enumerate([*held, ("good", None, png())], 1):
                row = {"number": number, "caption": caption, "point": point, "data": data}
                write_row(store.db.conn, "attachments", common | row)
        source = stored_source(store, "last")
    pages = PdfReader(io.BytesIO(pdf.render(source))).pages
    page = html.render(source).decode()
    assert sum(len(each.images) for each in pages) == page.count("<img") == 1
    printed = " ".join(" ".join(each.extract_text() for each in pages).split())
    for text in (printed, page, sheets.render_csv(source, "en").decode()):
        assert "wide (The picture is too large to show, and is left out.)" in text
        assert "logo (The picture is too large" in text
        assert "cut (The picture is damaged, and is left out.)" in text
    assert "cut (그림 파일이 손상되어" in html.render(source, "ko").decode()


def test_a_report_names_a_spectrum_and_a_photo_that_the_disk_has_damaged(folder):
    with Store(folder) as store:
        run_id = store.attach("last", png()).run_id
        store.attach("last", jpeg())
    with closing(sqlite3.connect(folder / "emcsite.db")) as db, db:
        db.execute("UPDATE attachments SET data = zeroblob(9) WHERE number = 1")
        db.execute("UPDATE series SET data = zeroblob(9) WHERE about ->> 'role' = 'ambient'")
    assert emcsite("report", "last", "-o", folder / "a.html", "--data", folder).returncode == 0
    page = (folder / "a.html").read_text()
    assert f"Picture 1 of run {run_id} is damaged" in page
    assert re.search(rf"Series \d of run {run_id} is damaged", page)
    assert "the plots may be incomplete" in page
    assert "No ambient trace was given" not in page
    assert (page.count("<img"), page.count("<svg")) == (1, 1)
