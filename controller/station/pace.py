"""Real time, on a loop whose clock may run faster."""

import asyncio


def real(seconds: float) -> float:
    """How long to wait on the loop's clock, for at least this much real time to pass."""
    return seconds * float(getattr(asyncio.get_running_loop(), "speed", 1.0))
