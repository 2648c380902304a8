"""Putting a new database file in the place of the present one, safe against a kill."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller import wall

_READY = ".successor"


@contextmanager
def swap_lock(folder: Path) -> Iterator[None]:
    """Held by whoever makes or installs a successor."""
    descriptor = os.open(folder / ".emcsite.lock", os.O_RDONLY | os.O_CREAT, 0o664)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def aside_path(path: Path, why: str) -> Path:
    """An unused name for the file that gives way."""
    stem = f"{path.stem}.{why}-{wall.now():%Y%m%d-%H%M%S}"
    names = (f"{stem}-{count}.db" if count > 1 else f"{stem}.db" for count in range(1, 10**6))
    return next(aside for name in names if not (aside := path.with_name(name)).exists())


def swap(path: Path, successor: Path, aside: Path) -> None:
    """From its first rename on, the next program to open `path` would finish it."""
    sync(successor)
    successor.chmod(0o660)
    successor.rename(f"{aside}{_READY}")
    sync(path.parent)
    finish_swap(path)


def unfinished_swaps(path: Path) -> list[Path]:
    return list(path.parent.glob(f"{path.stem}.*.db{_READY}"))


def finish_swap(path: Path) -> None:
    for ready in unfinished_swaps(path):
        for earlier in path.parent.glob(".emcsite.inode-*"):
            earlier.unlink()
        _successor_mark(path, ready.stat().st_ino).touch()
        Path(f"{path}-shm").unlink(missing_ok=True)
        # The log goes first: left behind, it would be played into the new file.
        log, aside = Path(f"{path}-wal"), ready.with_suffix("")
        if log.exists() and path.exists():
            log.rename(f"{aside}-wal")
        log.unlink(missing_ok=True)
        if path.exists():
            path.rename(aside)
        sync(path.parent)
        ready.rename(path)
        sync(path.parent)


def is_successor(path: Path, inode: int) -> bool:
    """Whether the file with this inode was put in place by `swap`, and not by someone's mistake."""
    return _successor_mark(path, inode).exists()


def forget_other_successors(path: Path, inode: int) -> None:
    """An inode's number is used again once its file has gone."""
    for mark in path.parent.glob(".emcsite.inode-*"):
        if mark != _successor_mark(path, inode) and not unfinished_swaps(path):
            mark.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Not for a file that this process has open in SQLite, whose locks the closing would drop."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _successor_mark(path: Path, inode: int) -> Path:
    return path.with_name(f".emcsite.inode-{inode}")
