"""Sending a command to a daemon on this machine."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controller.errors import InputError, StationError

PATIENCE_S = 30.0
# A daemon that takes longer than this over a stop is taken to hang.
STOP_PATIENCE_S = 5.0
_LONGEST_ADDRESS = 100


class NoDaemonError(StationError):
    pass


@contextmanager
def short_path(path: Path) -> Iterator[str]:
    """A socket's address holds only about 100 bytes; Linux can name its folder by descriptor."""
    if len(bytes(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    descriptor = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{path.name}"
    finally:
        os.close(descriptor)


def site_in(folder: Path) -> str:
    """The one site that has been run from this folder."""
    # To `glob`, a folder that may not be read looks empty.
    if folder.is_dir() and not os.access(folder, os.R_OK | os.X_OK):
        raise StationError(f"You may not use {folder}. Join the group that owns it.")
    names = sorted(p.stem for p in folder.glob("*.sock")) or [
        p.stem for p in folder.glob("*.latch")
    ]
    if not names:
        raise NoDaemonError(
            f"No daemon keeps its data in {folder}. Start `emcsite serve`, or give its --data."
        )
    if len(names) > 1:
        raise InputError(f"{folder} holds the sites {', '.join(names)}. Choose one with --site.")
    return names[0]


def unconfirmed(roles: list[str]) -> str:
    return (
        f"The stop is not confirmed by the {' and the '.join(roles)}. The daemon keeps sending it. "
        "Use the e-stop if anyone is in danger."
    )


def send(
    folder: Path, site: str, command: dict[str, Any], patience_s: float = PATIENCE_S
) -> dict[str, Any]:
    path = folder / f"{site}.sock"
    try:
        with socket.socket(socket.AF_UNIX) as link, short_path(path) as address:
            link.settimeout(patience_s)
            link.connect(address)
            link.sendall(json.dumps(command).encode() + b"\n")
            with link.makefile("rb") as replies:
                reply: dict[str, Any] = json.loads(replies.readline())
                return reply
    except (FileNotFoundError, ConnectionRefusedError):
        raise NoDaemonError(
            f"The daemon of {site} is not running with its data in {folder}. Start "
            "`emcsite serve`, or give its --data."
        ) from None
    except PermissionError:
        raise StationError(f"You may not use {path}. Join the group that owns it.") from None
    except (OSError, ValueError):
        raise StationError(f"The daemon of {site} did not answer. See its log.") from None
