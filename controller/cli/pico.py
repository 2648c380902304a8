"""The command that puts the firmware on a Pico."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError, StationError


def pico_install(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Its pins and mechanics [the example pico.json]."),
    ] = None,
    port: Annotated[
        str | None, typer.Option(metavar="DEV", help="Its USB serial port [the only Pico's].")
    ] = None,
) -> None:
    """Copy the firmware and a checked pico.json to a Pico."""
    from firmware.install import EXAMPLE, InstallError, install

    config = config or EXAMPLE
    try:
        used = install(config, port)
    except ValueError as error:
        raise InputError(str(error)) from None
    except InstallError as error:
        raise StationError(str(error)) from None
    print(f"Installed the firmware and {config} on {used}. It is restarting, unreferenced.")
