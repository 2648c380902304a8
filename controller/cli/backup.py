"""The command that copies the database."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import AsJson, Data, print_json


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
    if as_json:
        removed = [str(path) for path in made.removed]
        print_json({"path": str(made.path), "size_bytes": made.size_bytes, "removed": removed})
        return
    print(f"Wrote and checked {made.path} ({made.size_bytes / 1e6:.1f} MB)")
    for path in made.removed:
        print(f"Deleted {path}")
