"""Commands for a running daemon: over its socket, or from afar through a broker."""

import functools
import inspect
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.broker_options import CaFile, CertFile, KeyFile, Mqtt, PasswordFile
from controller.cli.common import AsJson, Data, Setup, print_json, setup_entries, tell
from controller.errors import InputError, StationError

if TYPE_CHECKING:
    from controller.mqtt.connection import Broker

Json = dict[str, Any]
RunId = Annotated[str | None, typer.Argument(metavar="RUN", help="One run in the queue.")]


@dataclass(frozen=True)
class Target:
    site: str
    folder: Path
    broker: "Broker | None"
    as_json: bool

    def send(self, action: str, **keys: object) -> Json:
        import asyncio

        from controller.station.service import local_client

        command = {"id": secrets.token_hex(8), "action": action}
        command |= {key: value for key, value in keys.items() if value is not None}  # type: ignore[misc]
        if self.broker:
            from controller.mqtt.remote import send_command

            reply = asyncio.run(send_command(self.broker, self.site, command))
        else:
            reply = local_client.send(self.folder, self.site, command)
        if not reply["ok"]:
            raise InputError(reply["error"])
        return reply

    def say(self, reply: Json, text: str) -> None:
        if self.as_json:
            print_json(reply)
        else:
            print(text)


def _is_file(name: str) -> bool:
    return len(name.encode(errors="replace")) < 250 and Path(name).is_file()


def _target(
    site: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="Needed with --mqtt, or among several.")
    ] = None,
    data: Data = None,
    mqtt: Mqtt = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
) -> Target:
    from controller.cli.broker_options import chosen_broker
    from controller.schema import require_name
    from controller.station.service.local_client import site_in
    from controller.store.database import default_folder

    folder = data or default_folder()
    broker = chosen_broker(mqtt, password_file, ca_file, cert_file, key_file)
    if site and (site.endswith(".toml") or _is_file(site)):
        from controller.station.files.site_file import read_site_file

        site = read_site_file(Path(site)).name
    if broker and not site:
        raise InputError("With --mqtt, name the site with --site. `emcsite watch` lists them.")
    return Target(
        require_name(site, "--site") if site else site_in(folder), folder, broker, as_json
    )


def _aimed(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options that pick a daemon, in place of its first parameter."""
    shared = inspect.signature(_target).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def call(**options: Any) -> None:
        command(_target(**{name: options.pop(name) for name in shared}), **options)

    call.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    call.__annotations__ = command.__annotations__ | _target.__annotations__
    return call


@_aimed
def submit(
    target: Target,
    plan: Annotated[
        str, typer.Argument(metavar="PLAN", help="A plan file, or the name of a plan on the site.")
    ],
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="03:00 on the site's clock, or 2027-01-31T03:00+09:00."),
    ] = None,
    every: Annotated[str | None, typer.Option(metavar="24h", help="Repeat it.")] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="So many runs in all.")
    ] = None,
    eut: Annotated[
        str | None, typer.Option(metavar="NAME", help="The EUT's name, for the record.")
    ] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The EUT's serial number.")
    ] = None,
    setup: Setup = None,
) -> None:
    """Put a run in the daemon's queue."""
    from controller.report.wording import forecast_lines

    sent: str | Json = plan
    if plan.endswith(".toml") or _is_file(plan):
        from controller.station.files.plan_file import load_plan

        sent = load_plan(plan).as_written()
    details = {key: text for key, text in (("name", eut), ("serial", serial)) if text}
    keys = {"start_at": at, "every": every, "count": count}
    reply = target.send(
        "run", plan=sent, eut=details, setup_record=setup_entries(setup) or None, **keys
    )
    target.say(reply, f"Queued as {reply['run_id']}.")
    for line in forecast_lines(reply):
        tell(line)


@_aimed
def status(target: Target) -> None:
    """Show the daemon's activity, queue and open prompt."""
    import asyncio

    from rich.console import Console

    from controller.report.sites import print_state

    if target.broker:
        from controller.mqtt.remote import read_state

        state = asyncio.run(read_state(target.broker, target.site))
    else:
        state = target.send("status")["state"]
    if target.as_json:
        print_json(state)
    else:
        # What an absent site last said of its connection can only be "connected".
        if state.get("availability") == "offline":
            state["broker"] = "not connected: this is the site's last state"
        print_state(Console(highlight=False), state)


@_aimed
def abort(target: Target, run: RunId = None) -> None:
    """Stop the axes and end the present run, or end RUN. If others are due, the queue pauses."""
    from controller.station.service.local_client import unconfirmed

    reply = target.send("abort", run_id=run)
    idle = "Nothing is running. The stop was sent all the same."
    target.say(reply, f"Aborted {reply['run_id']}." if "run_id" in reply else idle)
    if owed := reply.get("stop_owed"):
        tell(unconfirmed(owed))


@_aimed
def reload(target: Target) -> None:
    """Have an idle daemon read its site file again. A bad one is refused, and the old one stays."""
    target.say(target.send("reload"), "The site file was reloaded.")


@_aimed
def acknowledge(target: Target) -> None:
    """Clear the standing warnings that `status` shows."""
    reply = target.send("acknowledge")
    target.say(reply, f"Warnings cleared: {reply['cleared']}.")


@_aimed
def pause(target: Target) -> None:
    """Wait before the next move, and start no other run."""
    target.say(target.send("pause"), "Paused: the present move is finished first.")


@_aimed
def resume(target: Target, run: RunId = None) -> None:
    """End a pause, or take an interrupted run up again."""
    if run and not target.broker:
        run = _whole_id(run, target.folder)
    target.say(target.send("resume", run_id=run), "Resumed.")


def _whole_id(run: str, folder: Path) -> str:
    """As `show` takes it: `last`, or the start of an id. What isn't found is left to the daemon."""
    from controller.store.runs import Store

    try:
        with Store(folder, create=False) as store:
            return str(store.result(run)["run_id"])
    except (InputError, StationError):
        return run


@_aimed
def answer(
    target: Target,
    text: Annotated[
        str | None, typer.Argument(metavar="TEXT", help="Needless if there is one choice.")
    ] = None,
    prompt: Annotated[str | None, typer.Option(metavar="ID", help="Only this prompt.")] = None,
) -> None:
    """Answer the open prompt."""
    target.say(target.send("answer", answer=text, prompt_id=prompt), "Answered.")


@_aimed
def reset(target: Target) -> None:
    """Clear a latched fault, once the site has been checked. It works with no daemon too."""
    from controller.station.ownership import own
    from controller.station.service.local_client import NoDaemonError

    try:
        reply = target.send("reset")
    except NoDaemonError:
        if not (target.folder / f"{target.site}.latch").exists():
            raise
        with own(target.site, target.folder, None) as latch:
            if latch.fault:
                tell(f"The fault was: {latch.fault.reason}")
            latch.clear()
        reply = {"id": None, "ok": True}
    target.say(reply, "No fault is latched now.")
