"""Photos and drawings that belong to a run."""

from dataclasses import dataclass

from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.pictures import check_picture

MOST_BYTES = 20_000_000
MOST_PER_RUN = 200
MOST_CAPTION = 500
# The picture at this point heads the report, and is no photo of the set-up.
LOGO_POINT = "lab-logo"


@dataclass(frozen=True)
class Attachment:
    """Without its bytes, which `Store.attachment_data` reads. `number` counts within the run."""

    run_id: str
    number: int
    media_type: str
    size_bytes: int
    caption: str
    point: str | None
    added_at: str


def media_type_of(data: bytes) -> str:
    if len(data) > MOST_BYTES:
        raise InputError(f"The picture is over {MOST_BYTES / 1e6:g} MB. Scale it down.")
    return check_picture(data).media_type


def check_labels(result: Json, caption: str, point: str | None) -> None:
    if len(caption) > MOST_CAPTION:
        raise InputError(f"The caption has {len(caption)} characters. Keep it to {MOST_CAPTION}.")
    try:
        caption.encode()
    except UnicodeEncodeError:
        raise InputError("The caption is not valid text. Type it in UTF-8.") from None
    points = result.get("setup", {}).get("plan", {}).get("points", [])
    names = [each["name"] for each in points]
    if point not in (None, LOGO_POINT, *names):
        remedy = f"Choose from {', '.join(names)}." if names else "It has none: leave it out."
        raise InputError(f"Run {result['run_id']} has no point {str(point)[:70]!r}. {remedy}")
