"""The laboratory that signs the reports."""

import logging
from contextlib import suppress
from pathlib import Path

from pydantic import Field

from controller.errors import InputError
from controller.pictures import check_picture, sniff_media_type
from controller.schema import Table, Text
from controller.store.attachments import LOGO_POINT
from controller.store.runs import Store

log = logging.getLogger(__name__)

# Every run keeps a copy, and every report holds it.
MOST_LOGO_BYTES = 500_000


class SignatoryTable(Table):
    name: Text = ""
    role: Text = ""


class LabTable(Table):
    name: Text
    address: Text = ""
    # A JPEG or PNG, beside the site file.
    logo: Text | None = None
    signatories: list[SignatoryTable] = Field(default_factory=list, max_length=6)


def read_logo(lab: LabTable | None, site_path: Path) -> bytes | None:
    if lab is None or lab.logo is None:
        return None
    where = f"{site_path}: lab.logo: {lab.logo[:200]!r}"
    path = site_path.parent / lab.logo
    try:
        if not path.is_file():
            raise InputError("There is no such file. Name a JPEG or PNG beside the site file.")
        if path.stat().st_size > MOST_LOGO_BYTES:
            raise InputError(
                f"It is over the limit of {MOST_LOGO_BYTES // 1000} kB. Scale it down."
            )
        sniff_media_type(logo := path.read_bytes())
    except OSError as error:
        raise InputError(f"{where}: {error.strerror}. Name a file that can be read.") from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    try:
        check_picture(logo)
    except InputError as error:
        # Release 0.1 ran with whatever began like a picture.
        log.warning("%s is left out of the reports. %s", where, error)
        return None
    return logo


def keep_logo(store: Store, run_id: str, logo: bytes) -> None:
    """Once, though the run be resumed. One that has no room for a picture goes on without."""
    if all(each.point != LOGO_POINT for each in store.attachments(run_id)):
        with suppress(InputError):
            store.attach(run_id, logo, "The laboratory's logo", LOGO_POINT)
