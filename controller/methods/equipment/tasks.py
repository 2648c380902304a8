"""The site's clock, and running things side by side."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any


def now_s() -> float:
    return asyncio.get_running_loop().time()


def real(seconds: float) -> float:
    """How long to wait on the loop's clock, for at least this much real time to pass."""
    return seconds * float(getattr(asyncio.get_running_loop(), "speed", 1.0))


Job = Coroutine[Any, Any, object]


async def together(*jobs: Job, beside: Iterable[Job] = ()) -> None:
    """Run all; the first error cancels the rest and is raised as itself, not in a group.

    Those `beside` are cancelled once the jobs are done.
    """
    try:
        async with asyncio.TaskGroup() as group:
            companions = [group.create_task(job) for job in beside]
            await asyncio.wait([group.create_task(job) for job in jobs])
            for companion in companions:
                companion.cancel()
    except ExceptionGroup as errors:
        first = errors.exceptions[0]
    else:
        return
    raise first
