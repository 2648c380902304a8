"""Checking targets and sending to them, each time in a new process that loads Apprise."""

import asyncio
import json
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from subprocess import DEVNULL, PIPE

from controller.errors import InputError, StationError
from controller.notify.messages import Message

TIMEOUT_S = 60
# By its path, since the package would load numpy. -P keeps its own folder from being searched.
_PROGRAM = (sys.executable, "-P", str(Path(__file__).with_name("apprise_process.py")))


def check_targets(url_files: Sequence[Path]) -> None:
    """Refuse a missing extra or a bad URL. It sends nothing, and blocks while Apprise loads."""
    if not url_files:
        return
    request = _request(url_files, None)
    done = subprocess.run(_PROGRAM, input=request, stdout=PIPE, stderr=DEVNULL, check=False)
    if done.returncode:
        raise StationError(
            f"The targets of [[notify]] were not checked: {_ending(done.returncode)}"
        )
    if problem := next(filter(None, json.loads(done.stdout)), None):
        raise InputError(problem)


async def send(url_file: Path, message: Message) -> str | None:
    """Returns why the target did not take the message, or None if it did."""
    try:
        # Its standard error is dropped, as a traceback or a warning could show the URL.
        process = await asyncio.create_subprocess_exec(
            *_PROGRAM, stdin=PIPE, stdout=PIPE, stderr=DEVNULL
        )
    except OSError as error:
        return f"{url_file}: Apprise could not be started ({error.strerror})."
    try:
        printed, _ = await process.communicate(_request([url_file], message))
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
    if process.returncode:
        return f"{url_file}: {_ending(process.returncode)}"
    problem: str | None = json.loads(printed)[0]
    return problem


def _request(url_files: Sequence[Path], message: Message | None) -> bytes:
    request = {"url_files": list(map(str, url_files)), "message": message and asdict(message)}
    return json.dumps(request | {"timeout_s": TIMEOUT_S}).encode()


def _ending(status: int) -> str:
    if status == -signal.SIGALRM:
        return f"no answer came within {TIMEOUT_S} s."
    return f"Apprise's process ended with the status {status}."
