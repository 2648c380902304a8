"""Looking after the database: its room on the disk, and a file that has been damaged."""

import logging
import shutil
from pathlib import Path

from controller import wall
from controller.store.database import FILE_NAME, DamagedError, StoreError
from controller.store.runs import Store

log = logging.getLogger(__name__)

MB = 1_000_000
# Limits, calibration tables and the path belong to the result, which must stand alone.
PRUNABLE = "json_extract(about, '$.role') IN ('prescan', 'ambient')"


class DiskFullError(StoreError):
    pass


def require_room(folder: Path, reserve_mb: float) -> None:
    if (free_mb := shutil.disk_usage(folder).free / MB) < reserve_mb:
        raise DiskFullError(
            f"The disk that holds {folder} is full: {free_mb:.0f} MB are free, and "
            f"{reserve_mb:g} MB must be. Make room, or lower storage.quota_mb."
        )


def used_mb(store: Store) -> float:
    """Pruning leaves free pages, which are used again: the file itself does not shrink."""
    with store.reading():
        pages, free, size = (
            store.db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
    return float((pages - free) * size / MB)


def prune(store: Store, site: str, quota_mb: float, most: int = 20) -> list[str]:
    """Drop the spectra of the oldest runs that were wholly delivered. Returns their ids."""
    pruned: list[str] = []
    while len(pruned) < most and used_mb(store) > quota_mb:
        with store.writing():
            oldest = store.db.execute(
                f"""SELECT id FROM runs WHERE site = ?
                AND (SELECT min(state = 'sent') AND max(kind = 'result') FROM records
                     WHERE run_id = id)
                AND EXISTS (SELECT 1 FROM series WHERE run_id = id AND {PRUNABLE})
                ORDER BY number LIMIT 1""",
                [site],
            ).fetchone()
            if oldest is None:
                break
            store.db.execute(f"DELETE FROM series WHERE run_id = ? AND {PRUNABLE}", oldest)
        pruned += oldest
    return pruned


def open_sound(folder: Path) -> tuple[Store, Path | None]:
    """A damaged database is kept aside, under the name returned, and a new one is begun."""
    store = None
    try:
        store = Store(folder)
        with store.reading():
            (verdict,) = store.db.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict == "ok":
            return store, None
    except DamagedError as error:
        verdict = str(error.__cause__)
    if store:
        store.close()
    stamp = f"{wall.now():%Y%m%d-%H%M%S}"
    taken = len(list(folder.glob(f"emcsite.damaged-{stamp}*.db")))
    aside = folder / f"emcsite.damaged-{stamp}{f'-{taken + 1}' if taken else ''}.db"
    # The log goes first: left behind, it would be played into the new file.
    for suffix in ("-wal", "-shm", ""):
        if (part := folder / f"{FILE_NAME}{suffix}").exists():
            part.rename(f"{aside}{suffix}")
    log.error("The database is damaged (%s). It is kept as %s.", verdict, aside)
    return Store(folder), aside
