"""Small files that ask for a great deal of memory or time."""

import io
import struct
import zipfile
import zlib

MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
SHEET, TEXTS, STYLES = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "xl/styles.xml"


def chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png(width=4, height=3, *, depth=8, colour=0, rows=None, extra=b""):
    """Black. `rows` is how many it really holds."""
    row = bytes(1 + (width * depth * {0: 1, 2: 3, 3: 1, 6: 4}[colour] + 7) // 8)
    packer = zlib.compressobj(1)
    packed = b"".join(packer.compress(row) for _ in range(height if rows is None else rows))
    head = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, 0))
    body = chunk(b"IDAT", packed + packer.flush())
    return b"\x89PNG\r\n\x1a\n" + head + extra + body + chunk(b"IEND", b"")


def segment(marker, body):
    return bytes([0xFF, marker]) + struct.pack(">H", len(body) + 2) + body


def jpeg(width=8, height=8, *, frame=0xC0, scans=1, extra=b""):
    """Mid-grey, by ITU T.81: each table has the one code 0, and a block is two such bits."""
    one_code = b"\1" + bytes(16)
    tables = segment(0xDB, b"\0" + b"\1" * 64)
    tables += segment(0xC4, b"\0" + one_code + b"\x10" + one_code)
    head = segment(frame, struct.pack(">BHHB", 8, height, width, 1) + b"\1\x11\0")
    blocks = -(-width // 8) * -(-height // 8)
    scan = segment(0xDA, b"\1\1\0\0\x3f\0") + bytes(-(-blocks // 4))
    return b"\xff\xd8" + extra + tables + head + scan * scans + b"\xff\xd9"


def archive(parts, compression=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", compression, compresslevel=1) as opened:
        for name, content in parts.items():
            opened.writestr(name, content)
    return packed.getvalue()


def xlsx(rows, parts=None, sheets=1):
    """`rows` is the XML of a sheet's rows."""
    listed = "".join(f'<sheet name="S{n}" sheetId="{n + 1}" r:id="a"/>' for n in range(sheets))
    link = f'<Relationship Id="a" Type="{LINKS}/worksheet" Target="worksheets/sheet1.xml"/>'
    book = f'<workbook {MAIN} xmlns:r="{LINKS}"><sheets>{listed}</sheets></workbook>'
    least = {
        "xl/workbook.xml": book,
        "xl/_rels/workbook.xml.rels": f"<Relationships>{link}</Relationships>",
        SHEET: f"<worksheet {MAIN}><sheetData>{rows}</sheetData></worksheet>",
    }
    return archive(least | (parts or {}))
