"""What all commands share: options, exit statuses and the way that errors are told."""

import functools
import json
import os
import sys
from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Literal, NoReturn

import typer

from controller.errors import InputError, StationError


class Exit(IntEnum):
    DONE = 0
    FAIL = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    FAULT = 4


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
WithPath = Annotated[
    bool, typer.Option("--path", help="With --json, add every position that was read back.")
]
Data = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where results are kept [$EMCSITE_DATA, else ~/.local/share/emcsite]."
    ),
]
SiteFile = Annotated[Path, typer.Option("--site", metavar="FILE", help="The site file.")]
TraceIo = Annotated[
    bool, typer.Option("--trace-io", help="Log every byte on the instruments' links, to stderr.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.svg", help="Write the plot here.")]
Setup = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=TEXT", help="An entry of the set-up record, such as 'loop_height=1 m'."
    ),
]
Language = Annotated[Literal["en", "ko"], typer.Option(help="The report's language.")]


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Left alone, Python and typer exit with 1 on a crash, which here means a failed EUT."""

    @functools.wraps(command)
    def call(**options: object) -> None:
        try:
            try:
                command(**options)
            finally:
                sys.stdout.flush()
        except typer.Exit:
            raise
        except InputError as error:
            _end(Exit.BAD_INPUT, str(error))
        except StationError as error:
            _end(Exit.FAULT, str(error))
        except KeyboardInterrupt:
            _end(Exit.FAULT, "Stopped.")
        # rich turns a closed pipe into SystemExit(1).
        except (BrokenPipeError, SystemExit):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(Exit.FAULT) from None
        except Exception as error:
            if os.environ.get("EMCSITE_DEBUG"):
                sys.excepthook(type(error), error, error.__traceback__)
            _end(Exit.FAULT, f"emcsite itself failed ({error!r}). EMCSITE_DEBUG=1 shows where.")

    return call


def _end(status: Exit, message: str) -> NoReturn:
    tell(f"emcsite: {message}")
    raise typer.Exit(status)


def tell(message: str) -> None:
    """To standard error, without any terminal codes that users' text may hold."""
    print("".join(c if c.isprintable() or c == "\n" else " " for c in message), file=sys.stderr)


def setup_entries(given: list[str] | None) -> dict[str, str]:
    entries: dict[str, str] = {}
    for each in given or ():
        key, equals, text = (part.strip() for part in each.partition("="))
        if not equals:
            raise InputError(f"--setup {each[:60]!r}: write KEY=TEXT, such as 'supply=220 V'.")
        if key in entries:
            raise InputError(f"--setup: {key[:60]} is given twice. Put it all in one text.")
        entries[key] = text
    return entries


def start_logging() -> None:
    """To standard error. The journal adds its own times."""
    import logging

    stamp = "" if os.environ.get("JOURNAL_STREAM") else "%(asctime)s "
    logging.basicConfig(level=logging.INFO, format=f"{stamp}%(levelname)s %(message)s")


def trace_wire(wanted: bool) -> None:
    import logging

    if wanted:
        wire = logging.getLogger("emcsite.wire")
        wire.setLevel(logging.DEBUG)
        wire.addHandler(logging.StreamHandler())
        wire.propagate = False


def print_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False))
