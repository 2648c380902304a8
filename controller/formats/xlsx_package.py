"""The zip archive of an xlsx workbook, and its XML parts, read as streams within limits."""

import posixpath
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.parsers import expat

from controller.errors import InputError
from controller.formats.text import read_chunks

MAX_UNPACKED_BYTES = 32_000_000
MAX_PARTS = 1_000
# Excel's own limit for one sheet.
MAX_ROWS = 1_048_576
MAX_ELEMENTS = 3_500_000
# Of the parts that hold no cells or texts: the list of sheets, the links and the styles.
MAX_INDEX_ELEMENTS = 500_000
MAX_DEPTH = 100
MAX_TAG_BYTES = 1_000_000
MAX_NAMES = 10_000
_PIECE_BYTES = 65_536

Attributes = dict[str, str]


class Handler:
    """What to do with one part's XML. Names come without their namespace's prefix."""

    def start(self, name: str, parent: str, attributes: Attributes) -> None:
        pass

    def end(self, name: str, parent: str, text: str) -> None:
        """`text` is what stands since the last tag, so it is whole only where nothing is nested."""


class _Starts(Handler):
    def __init__(self, take: Callable[[str, str, Attributes], None]) -> None:
        self._take = take

    def start(self, name: str, parent: str, attributes: Attributes) -> None:
        self._take(name, parent, attributes)


def too_large(path: Path, problem: str) -> InputError:
    return InputError(f"{path} {problem}: save the table as CSV")


def check_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise too_large(path, f"has more than the limit of {MAX_ROWS:,} rows")


def open_archive(path: Path) -> zipfile.ZipFile:
    # Counted in the raw bytes, since opening the archive lists every part in memory.
    chunks = read_chunks(path, 2 * MAX_UNPACKED_BYTES)
    if sum(chunk.count(b"PK\x01\x02") for chunk in chunks) > MAX_PARTS:
        raise too_large(path, f"has more than the limit of {MAX_PARTS:,} parts")
    return zipfile.ZipFile(path)


class Package:
    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self._archive = path, archive
        parts = archive.infolist()
        self._parts = {part.filename.lower(): part for part in parts}
        self._parsed: set[str] = set()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise too_large(path, f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes")
        # Counted by their brackets, which is many times quicker than parsing them.
        self._elements, rows = dict.fromkeys(self._parts, 0), 0
        for name in self._parts:
            before = b""
            for piece in self._pieces(name):
                self._elements[name] += piece.count(b"<") - piece.count(b"</")
                rows += (before + piece).count(b"<row")
                before = piece[-3:]
        check_rows(path, rows)
        if sum(self._elements.values()) > MAX_ELEMENTS:
            raise too_large(
                path, f"has more than the limit of {MAX_ELEMENTS:,} cells and other XML elements"
            )

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._parts

    def links(self, name: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that a part refers to, by id. "" is the package."""
        folder, base = posixpath.split(name)
        found = {}

        def take(element: str, _: str, attributes: Attributes) -> None:
            if element == "Relationship":
                target = posixpath.normpath(posixpath.join(folder, attributes["Target"]))
                found[attributes["Id"]] = posixpath.basename(attributes["Type"]), target.lstrip("/")

        if (listing := posixpath.join(folder, "_rels", f"{base}.rels")) in self:
            self.scan(listing, take)
        return found

    def scan(self, name: str, take: Callable[[str, str, Attributes], None]) -> None:
        """Give `take` the name, the parent and the attributes of each element of an index part."""
        if self._elements[name.lower()] > MAX_INDEX_ELEMENTS:
            raise self._past(name, f"{MAX_INDEX_ELEMENTS:,} XML elements")
        self.parse(name, _Starts(take))

    def parse(self, name: str, handler: Handler) -> None:
        # Else a thousand sheets could name one large part.
        if name.lower() in self._parsed:
            raise ValueError(f"{name} is used twice")
        self._parsed.add(name.lower())
        parents, texts = [""], list[str]()

        def start(element: str, attributes: Attributes) -> None:
            element = element.rpartition(":")[2]
            handler.start(element, parents[-1], attributes)
            parents.append(element)
            texts.clear()
            if len(parents) > MAX_DEPTH + 1:
                raise self._past(name, f"{MAX_DEPTH} levels of XML")

        def end(_: str) -> None:
            handler.end(parents.pop(), parents[-1], "".join(texts))
            texts.clear()

        def refuse_entities(*_: object) -> None:
            raise ValueError("it declares XML entities")

        names: dict[str, str] = {}
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = texts.append
        parser.StartDoctypeDeclHandler = refuse_entities
        fed_bytes = 0
        for piece in self._pieces(name):
            parser.Parse(piece, False)
            fed_bytes += len(piece)
            if fed_bytes - parser.CurrentByteIndex > MAX_TAG_BYTES:
                raise self._past(name, f"{MAX_TAG_BYTES:,} bytes in one XML tag")
            if len(names) > MAX_NAMES:
                raise self._past(name, f"{MAX_NAMES:,} different XML names")
        parser.Parse(b"", True)

    def _pieces(self, name: str) -> Iterator[bytes]:
        """zipfile stops at the declared size, so a part that understates it fails its checksum."""
        part = self._parts[name.lower()]
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("unknown compression")
        with self._archive.open(part) as file:
            while piece := file.read(_PIECE_BYTES):
                yield piece

    def _past(self, name: str, limit: str) -> InputError:
        return too_large(self.path, f"has more than the limit of {limit} in {name[:60]!r}")
