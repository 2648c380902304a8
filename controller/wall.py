"""The wall clock. It only labels things: a Pi has no battery, and its clock can jump."""

import ctypes
from datetime import UTC, datetime
from pathlib import Path

_TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
# The kernel's bound on its own error stays at this until something disciplines the clock.
_UNKNOWN_ERROR_US = 16_000_000


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_byte * 512),
    )


def now() -> datetime:
    return datetime.now(UTC)


def label(moment: datetime | None = None) -> str:
    return (moment or now()).astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def synchronized() -> bool:
    """Whether NTP, or the like, has set the clock since boot."""
    if _TIMESYNCD_FLAG.exists():
        return True
    adjtimex, timex = getattr(ctypes.CDLL(None), "adjtimex", None), _Timex()
    return bool(
        adjtimex and adjtimex(ctypes.byref(timex)) >= 0 and timex.maxerror < _UNKNOWN_ERROR_US
    )
