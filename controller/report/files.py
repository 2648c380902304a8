"""A report as a file, in the format that its extension names."""

import json
import os
import secrets
from pathlib import Path
from typing import Literal

from controller.errors import InputError
from controller.report.photos import fitted, longest_side
from controller.report.source import Source
from controller.store.attachments import LOGO_POINT
from controller.store.runs import Store

Lang = Literal["en", "ko"]
EXTENSIONS = (".html", ".pdf", ".xlsx", ".csv", ".json")


def stored_source(store: Store, run: str) -> Source:
    result = store.result(run)
    run_id, photos, logo = result["run_id"], [], None
    attachments = store.attachments(run_id)
    side = longest_side(len(attachments))
    # One original at a time is in memory.
    for each in attachments:
        photo = fitted(store.attachment_data(run_id, each.number), each.caption, each.point, side)
        if each.point == LOGO_POINT and not photo.left_out:
            logo = photo.data
        else:
            photos.append(photo)
    lacks_series = store.lacks_series(run_id) or any(r.damage for r in store.series_rows(run_id))
    return Source(result, store.series(run_id), photos, logo, lacks_series)


def check_report_path(path: Path, option: str) -> None:
    """Before the work, not after it."""
    if path.suffix.lower() not in EXTENSIONS:
        raise InputError(f"{option} {path}: end the name in one of {', '.join(EXTENSIONS)}.")
    if len(os.fsencode(path.name)) > 255 or path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{option} {path}: name a file, in a folder that exists.")


def write_report(source: Source, path: Path, lang: Lang = "en") -> None:
    """All or nothing: an earlier file of that name stays until the new one is whole."""
    data = _render(source, path.suffix.lower(), lang)
    draft = path.with_name(f".emcsite-{secrets.token_hex(6)}")
    try:
        file = draft.open("xb")
        try:
            with file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"The report could not be written to {path}: {error.strerror}. Name another file."
        ) from None


def _render(source: Source, extension: str, lang: Lang) -> bytes:
    if extension == ".json":
        return f"{json.dumps(source.result, indent=2, allow_nan=False)}\n".encode()
    if extension == ".html":
        from controller.report import html

        return html.render(source, lang)
    if extension == ".pdf":
        from controller.report import pdf

        return pdf.render(source, lang)
    from controller.report import sheets

    return (sheets.render_xlsx if extension == ".xlsx" else sheets.render_csv)(source, lang)
