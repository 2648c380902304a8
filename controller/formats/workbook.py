"""An xlsx workbook's sheets as lines of tab-separated text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

from controller.errors import InputError

MAX_UNPACKED_BYTES = 32_000_000
MAX_PARTS = 1_000
# Excel's own limit for one sheet.
MAX_ROWS = 1_048_576
MAX_CELLS = 5_000_000
# Far more than a number or a heading has; the rest of a remark is not needed.
_CELL_CHARACTERS = 500

# A formula whose result is empty text has t="str"; one that was never calculated has no type.
_UNCALCULATED = re.compile(
    rb'<c r="(\w{1,12})"(?![^<>]*t="str")[^<>]*+><f\b[^<>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v></v>|</c>)'
)


def read_sheets(path: Path, data: bytes) -> dict[str, list[str]]:
    """One line for each row, so that a line's number is its row's."""
    try:
        _check_archive(path, data)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops.
            warnings.simplefilter("ignore")
            return _read_cells(path, data)
    except InputError:
        raise
    # openpyxl passes on whatever its zip, XML and number parsers raise.
    except Exception as error:
        raise InputError(
            f"{path} is damaged, cut off or no xlsx workbook ({str(error)[:80]!r}): "
            "save the table again as xlsx or CSV"
        ) from None


def _check_archive(path: Path, data: bytes) -> None:
    # Counted in the raw bytes, since opening the archive lists every part in memory.
    if data.count(b"PK\x01\x02") > MAX_PARTS:
        raise _too_large(path, f"has more than the limit of {MAX_PARTS:,} parts")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise _too_large(
                path, f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes"
            )
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("unknown compression")
            # A bounded read, which fails its checksum if the part understates its size.
            with archive.open(part) as file:
                content = file.read(part.file_size + 1)
            if formula := _UNCALCULATED.search(content):
                raise InputError(
                    f"{path}: the formula in cell {formula[1].decode()} has no stored result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _read_cells(path: Path, data: bytes) -> dict[str, list[str]]:
    # Imported late: it takes a quarter of a second, and most commands never need it.
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )
    sheets: dict[str, list[str]] = {}
    rows = cells = characters = 0
    for sheet in book.worksheets:
        # Some programs declare fewer rows than they write.
        sheet.reset_dimensions()
        lines = sheets.setdefault(sheet.title, [])
        for row in sheet.iter_rows(values_only=True):
            rows, cells = rows + 1, cells + len(row)
            if rows > MAX_ROWS or cells > MAX_CELLS:
                raise _too_large(
                    path, f"has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
                )
            lines.append(_line(row))
            # Any number of cells can refer to one long text.
            characters += len(lines[-1])
            if characters > MAX_UNPACKED_BYTES:
                raise _too_large(path, f"holds over {MAX_UNPACKED_BYTES:,} characters")
    return sheets


def _line(row: Iterable[object]) -> str:
    return "\t".join("" if value is None else _text(value) for value in row).rstrip("\t")


def _text(value: object) -> str:
    text = " ".join(str(value)[:_CELL_CHARACTERS].split())
    # A stored 1.234 must never pass for 1234 beside text cells that have decimal commas.
    return f"{text}0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text


def _too_large(path: Path, problem: str) -> InputError:
    return InputError(f"{path} {problem}: save the table as CSV")
