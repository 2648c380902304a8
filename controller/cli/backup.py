"""The commands that look after the database: copying it, freeing room, and salvaging it."""

from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import AsJson, Data, print_json, tell
from controller.errors import InputError, StationError

Undelivered = Annotated[
    bool,
    typer.Option("--undelivered", help="Also runs that the broker has not taken: it never will."),
]


def backup(
    destination: Annotated[
        Path,
        typer.Argument(
            metavar="DESTINATION", help="A folder that exists, or a new file ending in .db."
        ),
    ],
    keep: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Then delete all but this database's newest N in the folder."
        ),
    ] = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Copy the results safely, even while the daemon runs."""
    from controller.store.backup import back_up
    from controller.store.database import default_folder

    made = back_up(data or default_folder(), destination, keep)
    damaged = [str(record) for record in made.damaged]
    for line in damaged:
        tell(line)
    if as_json:
        told = {"path": str(made.path), "size_bytes": made.size_bytes}
        print_json(told | {"removed": [str(path) for path in made.removed], "damaged": damaged})
        return
    written = f"{made.path} ({made.size_bytes / 1e6:.1f} MB)"
    if damaged:
        print(f"Wrote {written}. Damaged records in it: {len(damaged)}. The others are intact.")
    else:
        print(f"Wrote and checked {written}")
    for path in made.removed:
        print(f"Deleted {path}")


def prune(
    free: Annotated[
        int,
        typer.Option(metavar="MB", min=0, max=10**13, help="Stop when there is this much room."),
    ] = 100,
    undelivered: Undelivered = False,
    forget_broker: Annotated[
        bool,
        typer.Option(
            "--forget-broker", help="The site has no broker any more: stop waiting for it."
        ),
    ] = False,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Free room by dropping the oldest runs' spectra. Results stay."""
    from controller.store import upkeep
    from controller.store.database import default_folder
    from controller.store.failures import data_option
    from controller.store.runs import Store

    folder = data or default_folder()
    with Store(folder, create=False) as store:
        if forget_broker:
            upkeep.forget_brokers(store)
        pruned, awaiting = upkeep.free_room(store, free, undelivered=undelivered)
    room_mb = upkeep.room_mb(folder)
    if as_json:
        print_json({"pruned": pruned, "awaiting_broker": awaiting, "room_mb": round(room_mb, 1)})
    else:
        print(
            f"Runs whose spectra were dropped: {len(pruned)}. There is room for {room_mb:.0f} MB."
        )
    if room_mb < free:
        rest = f"{_AWAITING} ({awaiting})" if awaiting else "No spectra are left to drop"
        advice = (
            f"{rest}. For more room, move old runs to another disk with "
            f"`emcsite archive FOLDER --keep 1{data_option(folder)}`, or delete other files."
        )
        if not pruned:
            raise StationError(advice)
        tell(advice)


_AWAITING = "Runs that the broker has yet to take stay, unless you add --undelivered"
_STAYING = {
    "awaiting_broker": _AWAITING,
    "needed": "Runs that a baseline or a mark of the site rests on stay",
    "damaged": "Runs with a damaged record stay",
    "differing": "Runs that differ from their copy in the archive stay",
}


def archive(
    destination: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A new folder, or an earlier archive.")
    ],
    keep: Annotated[
        int, typer.Option(metavar="N", min=0, max=10**9, help="Leave the newest N ended runs here.")
    ] = 10,
    before: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Only runs that ended before this day.")
    ] = None,
    undelivered: Undelivered = False,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Move old runs to a folder that --data opens like any other."""
    from controller.store import archiving
    from controller.store.database import default_folder
    from controller.store.runs import Store

    try:
        day = None if before is None else date.fromisoformat(before)
    except ValueError:
        raise InputError(
            f"--before {str(before)[:40]!r}: write a day, such as 2027-01-31."
        ) from None
    with Store(data or default_folder(), create=False) as store:
        done = asdict(archiving.archive(store, destination, keep, day, undelivered=undelivered))
    if as_json:
        print_json({"path": str(destination)} | done)
    else:
        print(f"Runs moved to {destination}: {len(done['moved'])}.")
    for key, text in _STAYING.items():
        if run_ids := done[key]:
            more = f" and {len(run_ids) - 5} more" if len(run_ids) > 5 else ""
            tell(f"{text}: {', '.join(run_ids[:5])}{more}.")


def salvage(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="With --to: a damaged file that was set aside."),
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write the new database here, and leave the old one."),
    ] = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Make a new database of all that can be read of a damaged one."""
    from controller.store import salvage as salvaging
    from controller.store.database import FILE_NAME, default_folder
    from controller.store.mending import Known

    folder = data or default_folder()
    path = file or folder / FILE_NAME
    if file and not to:
        raise InputError(f"Name a folder for what is salvaged of {file}, with --to.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name the results' folder with --data.")
    if not to and salvaging.is_sound(path):
        raise InputError(f"{path} has no damaged page, and is left as it is.")
    done = salvaging.salvage_to(path, to) if to else salvaging.salvage(folder, Known())
    if as_json:
        told = {"path": str((to or folder) / FILE_NAME), "damaged_file": str(done.damaged_file)}
        print_json(told | {"runs": done.runs, "lost": done.losses.runs, "text": str(done)})
    else:
        print(done)
