"""Warnings about a data folder, which stand until someone acknowledges them."""

import fcntl
import hashlib
import json
import logging
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from controller import wall
from controller.cispr.outcome import Json
from controller.store.checksums import DamagedRecord

log = logging.getLogger(__name__)

FILE_BYTES = 65_536
MAX_TEXT_CHARACTERS, MAX_STANDING, MAX_REMEMBERED = 1000, 20, 1000


@dataclass(frozen=True)
class StandingWarning:
    code: str
    text: str
    at: str
    # Whether the outbox has an event for it.
    announced: bool = False
    # A damaged database that was set aside.
    file: str | None = None


class Warnings:
    """A file of fixed size, so that it outlasts a damaged database and a full disk.

    What cannot be written stands in memory, and is written with the next change.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "emcsite.warnings"
        self._lock = threading.Lock()
        self._unsaved = False
        self.standing: list[StandingWarning] = []
        # Digests of what has been warned of, so that a later check does not raise it again.
        self._seen: list[str] = []
        self.refresh()

    def as_json(self) -> list[Json]:
        return [{"code": each.code, "text": each.text, "at": each.at} for each in self.standing]

    def refresh(self) -> None:
        """Take in what another process has added."""
        with self._changing():
            pass

    def add(
        self, code: str, text: str, *, once: str | None = None, file: Path | None = None
    ) -> None:
        """`once` names the subject of a warning that is not to be raised a second time."""
        digest = hashlib.sha256(once.encode()).hexdigest()[:12] if once else None
        with self._changing():
            if digest in self._seen or text in (each.text for each in self.standing):
                return
            log.error("%s", text)
            self._seen = [*self._seen, digest][-MAX_REMEMBERED:] if digest else self._seen
            warning = StandingWarning(
                code, text[:MAX_TEXT_CHARACTERS], wall.label(), file=str(file) if file else None
            )
            # One kind of warning must not push out the others.
            if len(self.standing) >= MAX_STANDING:
                codes = [each.code for each in self.standing]
                oldest = self.standing[codes.index(max(codes, key=codes.count))]
                self.standing = [each for each in self.standing if each is not oldest]
            self.standing = [*self.standing, warning]

    def add_damaged(self, records: Sequence[DamagedRecord]) -> None:
        """Each is warned of once. Of very many, the first stand for the rest."""
        for record in records[:MAX_STANDING]:
            self.add("record-damaged", f"{record} The other records can be used.", once=record.name)

    def mark_announced(self, warning: StandingWarning) -> None:
        with self._changing():
            self.standing = [
                replace(each, announced=True) if each == warning else each for each in self.standing
            ]

    def acknowledge(self) -> int:
        with self._changing():
            count, self.standing = len(self.standing), []
        return count

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._lock:
            descriptor, stored = None, b""
            try:
                with suppress(OSError):
                    descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o664)
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
                    stored = os.pread(descriptor, FILE_BYTES, 0)
                if stored.strip() and not self._unsaved:
                    self._decode(stored)
                yield
                wanted = self._encode()
                self._unsaved = wanted != stored
                if self._unsaved and descriptor is not None:
                    with suppress(OSError):
                        # The room is claimed first, so that no half of a text is left behind.
                        os.pwrite(descriptor, b" " * (FILE_BYTES - len(stored)), len(stored))
                        if os.fstat(descriptor).st_size >= len(wanted.rstrip()):
                            os.pwrite(descriptor, wanted[: os.fstat(descriptor).st_size], 0)
                            os.fsync(descriptor)
                            self._unsaved = False
            finally:
                if descriptor is not None:
                    os.close(descriptor)

    def _decode(self, stored: bytes) -> None:
        try:
            content = json.loads(stored)
            self.standing = [StandingWarning(**each) for each in content["standing"]]
            self._seen = list(content["seen"])
        except (ValueError, TypeError, KeyError):
            text = f"{self._path} was unreadable, so a warning may be lost. Look in the log."
            self.standing = [*self.standing, StandingWarning("warnings-lost", text, wall.label())]

    def _encode(self) -> bytes:
        characters = MAX_TEXT_CHARACTERS
        while True:
            standing = [asdict(each) | {"text": each.text[:characters]} for each in self.standing]
            text = json.dumps({"standing": standing, "seen": self._seen}).encode()
            if len(text) <= FILE_BYTES or not characters:
                return text.ljust(FILE_BYTES)
            characters //= 2
