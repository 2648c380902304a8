"""An SQLite file read page by page, for when SQLite refuses it: sqlite.org/fileformat2.html."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

_MAGIC = b"SQLite format 3\0"
_DEFAULT_PAGE_BYTES = 4096
INTERIOR, LEAF = 5, 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
# A damaged length must not claim the memory. No row is larger.
_MAX_ROW_BYTES = 200_000_000
_UNREADABLE = (IndexError, ValueError, struct.error)

Value = int | float | str | bytes | None


@dataclass(frozen=True)
class Cell:
    """A table's row. It is `torn` if some of its bytes could not be read."""

    rowid: int
    values: list[Value]
    torn: bool


@dataclass
class Tree:
    """The leaves under one root, in order. It is `whole` if no page of it is missing."""

    leaves: list[int] = field(default_factory=list)
    whole: bool = True
    # Whether the last leaf, which holds the newest rows, is among them.
    has_end: bool = False


class Pages:
    """The file as of the last commit in its log. What cannot be read counts as zeros."""

    def __init__(self, descriptor: int, log_path: Path) -> None:
        self._descriptor, self.page_bytes = descriptor, _DEFAULT_PAGE_BYTES
        self._logged: dict[int, bytes] = {}
        header = self.page(1)
        size = _number(header, 16, 2)
        if header.startswith(_MAGIC) and size >= 512 and size.bit_count() == 1:
            self.page_bytes = size
        self.count = -(-os.fstat(descriptor).st_size // self.page_bytes)
        if log_path.exists():
            self._read_log(log_path)
        self.user_version = _number(self.page(1), 60)
        self.free = self._listed_free() or self._likely_free()
        self.visited: set[int] = set()

    def page(self, number: int) -> bytes:
        if number in self._logged:
            return self._logged[number]
        try:
            content = os.pread(self._descriptor, self.page_bytes, (number - 1) * self.page_bytes)
        except OSError:
            content = b""
        return content.ljust(self.page_bytes, b"\0")

    def kind(self, number: int) -> int:
        return self.page(number)[_start(number)]

    def tree(self, root: int) -> Tree:
        """No page is given to two trees."""
        tree, waiting = Tree(), [root]
        while waiting:
            number, tree.has_end = waiting.pop(), False
            if number in self.visited or not 0 < number <= self.count:
                tree.whole = False
            elif self.kind(number) == LEAF:
                self.visited.add(number)
                tree.leaves.append(number)
                tree.has_end = True
            elif children := self._children(number):
                self.visited.add(number)
                waiting += reversed(children)
            else:
                tree.whole = False
        return tree

    def stray_trees(self) -> Iterator[Tree]:
        """Those that no root has led to. Free pages hold deleted rows, and are left out."""
        unseen = (n for n in range(2, self.count + 1) if n not in self.visited)
        strays = [n for n in unseen if n not in self.free and self.kind(n) in (INTERIOR, LEAF)]
        children = {child for number in strays for child in self._children(number)}
        for number in sorted(strays, key=children.__contains__):
            if number not in self.visited:
                yield self.tree(number)

    def cells(self, leaf: int) -> Iterator[Cell | None]:
        """None stands for rows that cannot be made out."""
        page = self.page(leaf)
        try:
            offsets = _cell_offsets(page, _start(leaf), 8)
        except _UNREADABLE:
            yield None
            return
        for offset in offsets:
            try:
                yield self._cell(page, offset)
            except _UNREADABLE:
                yield None

    def _children(self, number: int) -> list[int]:
        page, start = self.page(number), _start(number)
        if page[start] != INTERIOR:
            return []
        try:
            offsets = _cell_offsets(page, start, 12)
        except _UNREADABLE:
            return []
        return [_number(page, offset) for offset in (*offsets, start + 8)]

    def _cell(self, page: bytes, offset: int) -> Cell:
        size, offset = _varint(page, offset)
        rowid, offset = _varint(page, offset)
        if size > _MAX_ROW_BYTES or rowid >= 2**63:
            raise ValueError(size, rowid)
        local = self._local_bytes(size)
        payload, following = bytearray(page[offset : offset + local]), _number(page, offset + local)
        while len(payload) < size and 1 < following <= self.count:
            overflow = self.page(following)
            payload += overflow[4:]
            following = _number(overflow, 0)
        values, readable = _record(bytes(payload[:size]).ljust(size, b"\0"))
        return Cell(rowid, values, len(payload) < size or not readable)

    def _local_bytes(self, size: int) -> int:
        most, least = self.page_bytes - 35, (self.page_bytes - 12) * 32 // 255 - 23
        if size <= most:
            return size
        local = least + (size - least) % (self.page_bytes - 4)
        return local if local <= most else least

    def _trunk(self, number: int) -> list[int] | None:
        """The free pages that this one lists, if it can be a trunk of the free list."""
        page = self.page(number)
        following, count = struct.unpack_from(">II", page)
        if following > self.count or count > self.page_bytes // 4 - 2:
            return None
        leaves = struct.unpack_from(f">{count}I", page, 8)
        return list(leaves) if all(1 < leaf <= self.count for leaf in leaves) else None

    def _listed_free(self) -> set[int]:
        header, free = self.page(1), set[int]()
        trunk = _number(header, 32)
        while 1 < trunk <= self.count and trunk not in free:
            free |= {trunk, *(self._trunk(trunk) or ())}
            trunk = _number(self.page(trunk), 0)
        # Page 0 does not exist: it tells an empty list from a broken one.
        return (
            free | {0} if header.startswith(_MAGIC) and len(free) == _number(header, 36) else set()
        )

    def _likely_free(self) -> set[int]:
        return {leaf for number in range(2, self.count + 1) for leaf in self._trunk(number) or ()}

    def _read_log(self, path: Path) -> None:
        with path.open("rb") as log:
            header = log.read(32)
            if len(header) < 32 or _number(header, 8) != self.page_bytes:
                return
            order = ">" if header[3] & 1 else "<"
            sums = _log_checksum(order, header[:24], (0, 0))
            uncommitted: dict[int, bytes] = {}
            while len(frame := log.read(24 + self.page_bytes)) == 24 + self.page_bytes:
                sums = _log_checksum(order, frame[:8] + frame[24:], sums)
                if frame[8:16] != header[16:24] or sums != struct.unpack_from(">II", frame, 16):
                    break
                uncommitted[_number(frame, 0)] = frame[24:]
                if count := _number(frame, 4):
                    self._logged |= uncommitted
                    self.count, uncommitted = count, {}


def _log_checksum(order: str, data: bytes, sums: tuple[int, int]) -> tuple[int, int]:
    first, second = sums
    for one, other in struct.iter_unpack(f"{order}II", data):
        first = (first + one + second) & 0xFFFFFFFF
        second = (second + other + first) & 0xFFFFFFFF
    return first, second


def _start(number: int) -> int:
    """The file's header takes the start of its first page."""
    return 100 if number == 1 else 0


def _number(data: bytes, offset: int, size: int = 4) -> int:
    return int.from_bytes(data[offset : offset + size])


def _cell_offsets(page: bytes, start: int, header_bytes: int) -> tuple[int, ...]:
    return struct.unpack_from(f">{_number(page, start + 3, 2)}H", page, start + header_bytes)


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """Its value, and the offset after it."""
    value = 0
    for at in range(offset, offset + 8):
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return value, at + 1
    return value << 8 | data[offset + 8], offset + 9


def _record(payload: bytes) -> tuple[list[Value], bool]:
    """Its values, and whether all of its text was valid."""
    body, offset = _varint(payload, 0)
    values: list[Value] = []
    header_end, readable = body, True
    while offset < header_end:
        code, offset = _varint(payload, offset)
        size = (code - 12) // 2 if code >= 12 else 8 if code == 7 else _INTEGER_BYTES.get(code, 0)
        content, body = payload[body : body + size], body + size
        if code in _INTEGER_BYTES:
            values.append(int.from_bytes(content, signed=True))
        elif code == 7:
            values.append(struct.unpack(">d", content)[0])
        elif code < 12:
            values.append({8: 0, 9: 1}.get(code))
        elif code % 2 == 0:
            values.append(content)
        else:
            try:
                values.append(content.decode())
            except UnicodeDecodeError:
                values.append(content.decode(errors="replace"))
                readable = False
    if not values:
        raise ValueError("a row without columns")
    return values, readable and body == len(payload)
