"""The site's clock, and running things side by side."""

import asyncio
from collections.abc import Coroutine
from typing import Any


def now_s() -> float:
    return asyncio.get_running_loop().time()


async def together(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run all; the first error cancels the rest and is raised as itself, not in a group."""
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as errors:
        first = errors.exceptions[0]
    else:
        return
    raise first
