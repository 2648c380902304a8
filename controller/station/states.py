"""The one table of a run's legal states."""

from typing import Literal

Status = Literal["queued", "running", "waiting", "interrupted", "completed", "aborted", "error"]

# None is a run that does not exist yet.
FOLLOWS: dict[str | None, tuple[Status, ...]] = {
    None: ("queued", "running"),
    "queued": ("running", "aborted", "error"),
    "running": ("waiting", "interrupted", "completed", "aborted", "error"),
    "waiting": ("running", "interrupted", "aborted", "error"),
    "interrupted": ("running", "aborted", "error"),
    "completed": (),
    "aborted": (),
    "error": (),
}


def ended(status: str) -> bool:
    return not FOLLOWS[status]


def require_legal(before: str | None, after: str) -> None:
    """A run that has not ended may also stay as it is."""
    if after not in FOLLOWS[before] and (after != before or ended(after)):
        raise RuntimeError(f"a run cannot go from {before} to {after}")
