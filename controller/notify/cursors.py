"""What each target has been told, kept across restarts."""

import json
import logging
import os
import threading
import zlib
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from pathlib import Path

from controller.store.events import Position

log = logging.getLogger(__name__)

COPY_BYTES = 16_384


@dataclass(frozen=True)
class Cursor:
    position: Position
    # The standing conditions that it knows of: each one's occurrence, by its subject.
    told: Mapping[str, str] = field(default_factory=dict)


class CursorFile:
    """Of fixed size, to be written on a full disk. Of its two copies, a power cut spoils one."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._failing = False

    def read(self) -> dict[str, Cursor]:
        try:
            with self._path.open("rb") as file:
                copies = [file.read(COPY_BYTES), file.read(COPY_BYTES)]
        except FileNotFoundError:
            return {}
        except OSError:
            copies = []
        for copy in copies:
            checksum, _, text = copy.rstrip().partition(b" ")
            if checksum == b"%08x" % zlib.crc32(text) and text:
                stored = json.loads(text).items()
                return {key: Cursor(Position(*position), told) for key, (position, told) in stored}
        log.warning("%s is unreadable, so nobody is told of events before now.", self._path)
        return {}

    def write(self, cursors: Mapping[str, Cursor]) -> bool:
        """Returns whether it could."""
        text = json.dumps({key: astuple(cursor) for key, cursor in cursors.items()}).encode()
        copy = (b"%08x %s" % (zlib.crc32(text), text)).ljust(COPY_BYTES)
        with self._lock:
            try:
                descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o664)
                try:
                    for offset in (0, COPY_BYTES):
                        os.pwrite(descriptor, copy, offset)
                        os.fsync(descriptor)
                finally:
                    os.close(descriptor)
                self._failing = False
            except OSError as error:
                if not self._failing:
                    text_of = "%s can't be written (%s), so a restart may repeat or miss messages."
                    log.warning(text_of, self._path, error.strerror)
                self._failing = True
            return not self._failing
