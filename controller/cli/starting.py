"""Commands that give a site file or a plan to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import AsJson, print_json
from controller.errors import InputError

TEMPLATES = Path(__file__).parents[1] / "data" / "templates"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path(),
    in_situ: Annotated[
        bool, typer.Option("--in-situ", help="For an analyser and a tripod at an installed EUT.")
    ] = False,
) -> None:
    """Write a commented site file and plan to start from."""
    from controller.station.demo.site import calibration_files

    prefix = "in-situ-" if in_situ else ""
    files = {n: (TEMPLATES / f"{prefix}{n}").read_text("utf-8") for n in ("plan.toml", "site.toml")}
    files |= calibration_files()
    try:
        if taken := [name for name in files if (folder / name).exists()]:
            raise InputError(f"{folder / taken[0]} exists already. Name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Name another folder.") from None
    for name in files:
        print(f"Wrote {folder / name}")
    plan, site = (shlex.quote(str(folder / name)) for name in ("plan.toml", "site.toml"))
    if in_situ:
        print("\nPut in your analyser, antenna and points. Then list the day's steps:")
        print(f"  emcsite run {plan} --site {site} --dry-run")
    else:
        print("\nTo try them, start `emcsite sim`, and in another terminal:")
        print(f"  emcsite doctor --site {site}\n  emcsite run {plan} --site {site}")


def plans(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Print this plan's file, to copy.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in plans, or print one to copy."""
    from rich.console import Console

    from controller.report.terminal import table
    from controller.station.files.plan_file import BUILT_IN, built_in_plan, built_in_plan_names

    if name is not None:
        plan = built_in_plan(name)
        if as_json:
            print_json(plan.as_written())
        else:
            print((BUILT_IN / f"{name}.toml").read_text("utf-8"), end="")
        return
    found = {each: built_in_plan(each) for each in built_in_plan_names()}
    if as_json:
        print_json(
            [
                {"name": n, "description": p.description, "method": p.method}
                for n, p in found.items()
            ]
        )
    else:
        rows = [(each, plan.description) for each, plan in found.items()]
        Console(highlight=False).print(table(("Plan", "Measures"), rows))
