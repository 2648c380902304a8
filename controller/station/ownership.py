"""One process at a time owns a site, and with it the site's fault latch."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from controller import wall
from controller.errors import InputError, StationError

LATCH_BYTES = 4096


@dataclass(frozen=True)
class Fault:
    reason: str
    at: str
    # From the e-stop or a door: someone must look before anything moves.
    local_reset: bool


class Latch:
    """A file of its own and of fixed size: it must outlast a damaged database and a full disk."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self.fault: Fault | None = None
        text = os.pread(descriptor, LATCH_BYTES, 0)
        if not text:
            self._write()
        elif text.strip():
            try:
                self.fault = Fault(**json.loads(text))
            except (ValueError, TypeError):
                self.fault = Fault("The record of a fault is unreadable.", wall.label(), True)

    def set(self, reason: str, *, local_reset: bool) -> None:
        """The first cause is kept, unless a later one needs someone at the site."""
        if self.fault is None or local_reset > self.fault.local_reset:
            self.fault = Fault(reason[:600], wall.label(), local_reset)
            self._write()

    def clear(self) -> None:
        self.fault = None
        self._write()

    def require_clear(self) -> None:
        if self.fault:
            raise StationError(
                f"A fault is latched, since {self.fault.at}: {self.fault.reason} Check the site, "
                "then run `emcsite reset`."
            )

    def _write(self) -> None:
        text = json.dumps(asdict(self.fault)) if self.fault else ""
        os.pwrite(self._descriptor, text.encode().ljust(LATCH_BYTES), 0)
        os.fsync(self._descriptor)


@contextmanager
def own(site: str, folder: Path, site_file: Path | None) -> Iterator[Latch]:
    """The site file is locked too, against a second process with another data folder."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder / f"{site}.latch", os.O_RDWR | os.O_CREAT, 0o664)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if site_file:
                fcntl.flock(stack.enter_context(site_file.open()), fcntl.LOCK_EX | fcntl.LOCK_NB)
            latch = Latch(descriptor)
        except BlockingIOError:
            raise StationError(
                f"Another emcsite owns the site {site}. Stop it, or give it the run with "
                "`emcsite submit`."
            ) from None
        except OSError as error:
            raise InputError(
                f"Results cannot be kept in {folder}: {error.strerror}. Name a folder that you "
                "can write to with --data."
            ) from None
        yield latch
