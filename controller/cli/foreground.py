"""A run in the foreground: its progress bar, its prompts and Ctrl-C."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from controller import wall
from controller.cispr.outcome import Json
from controller.cli.common import print_json, tell
from controller.errors import InputError, StationError
from controller.methods.equipment.bench import Plan
from controller.methods.equipment.tasks import real
from controller.report.terminal import plain, table
from controller.report.wording import forecast_lines, format_duration
from controller.station.heap import shorten_collections
from controller.station.ledger import Ledger
from controller.station.ownership import Latch
from controller.station.progress import Progress
from controller.station.run import Run
from controller.station.site import Site
from controller.station.standing import empty_state, stored_state
from controller.station.stopping import Stopper
from controller.store.database import FILE_NAME
from controller.store.runs import Store
from hal.devices import NoAnswer, Prompt

# Longer than a full turn takes, after which an axis has stopped by itself.
STOP_WAIT_S = 120.0
_LEAST_TEXT_WIDTH = 36


class Terminal:
    """Shows progress on standard error, and asks the operator there."""

    def __init__(self, timeout_s: float = 0.0) -> None:
        self._console, self._timeout_s = Console(stderr=True), timeout_s
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TextColumn("{task.fields[left]}"),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("connecting", total=1.0, left="")
        self._stages_told: set[tuple[str | None, str]] = set()

    def show(self, progress: Progress) -> None:
        left = f"{format_duration(progress.left_s)} left"
        where = f"{progress.part}, {progress.stage}" if progress.part else progress.stage
        width = (
            max(_LEAST_TEXT_WIDTH, self._console.width // 2) if progress.part else _LEAST_TEXT_WIDTH
        )
        text = f"{where} {progress.detail}"[:width].ljust(width)
        self._bar.update(self._task, description=text, completed=progress.share, left=left)
        if self._bar.disable and (progress.part, progress.stage) not in self._stages_told:
            self._stages_told.add((progress.part, progress.stage))
            tell(f"{progress.share:4.0%} {where}, {left}")

    async def ask(self, prompt: Prompt) -> str:
        shown = self._bar.live.is_started
        self._bar.stop()
        try:
            async with asyncio.timeout(real(self._timeout_s)):
                return await self._answer(prompt)
        except (TimeoutError, EOFError):
            raise NoAnswer(f"Nobody answered: {prompt.text}") from None
        finally:
            if shown:
                self._bar.start()

    async def _answer(self, prompt: Prompt) -> str:
        only = len(prompt.choices) == 1
        hint = "press Enter when done" if only else "/".join(prompt.choices)
        while True:
            self._console.print(plain(f"{prompt.text} [{hint}] ", "bold"), end="")
            typed = (await _read_line()).strip()
            if not prompt.choices:
                return typed
            matches = [c for c in prompt.choices if c.lower().startswith(typed.lower())]
            if len(matches) == 1:
                return matches[0]

    def run(
        self,
        run: Run,
        site: Site,
        ledger: Ledger,
        latch: Latch | None,
        loop_factory: Callable[[], asyncio.AbstractEventLoop],
    ) -> None:
        shorten_collections()
        with self._bar, asyncio.Runner(loop_factory=loop_factory) as runner:
            try:
                if opened := runner.run(site.interlocks.poll()):
                    raise StationError(" ".join([*opened.values(), "Nothing was moved."]))
                runner.run(self._execute(run, ledger, latch))
            finally:
                runner.run(_see_stopped(site.stopper))
                runner.run(site.interlocks.close())

    async def _execute(self, run: Run, ledger: Ledger, latch: Latch | None) -> Json:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGINT, run.halt, "aborted", "Stopped with Ctrl-C.")
        for stop in (signal.SIGTERM, signal.SIGHUP):
            # Under nohup, a closed terminal is no reason to stop.
            if signal.getsignal(stop) != signal.SIG_IGN:
                loop.add_signal_handler(stop, run.halt, "interrupted", f"Stopped by {stop.name}.")
        work = asyncio.create_task(run.execute(ledger, latch))
        while not (await asyncio.wait([work], timeout=1.0))[0]:
            self.show(run.progress)
        return work.result()


async def _see_stopped(stopper: Stopper) -> None:
    """No daemon is there to keep sending the stop, so the command stays for a while."""
    if not stopper.owed:
        return
    tell(" ".join([*stopper.warnings, "It is sent again and again; Ctrl-C gives up."]))
    waiting = asyncio.create_task(stopper.confirmed(STOP_WAIT_S))
    for cause in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(cause, waiting.cancel)
    await asyncio.wait([waiting])
    await stopper.give_up()
    left = "The stop is not confirmed. Run `emcsite make-safe` once the link is back."
    tell(left if stopper.owed else "The stop is confirmed.")


async def _read_line() -> str:
    """A byte at a time and without a thread, which would outlive its prompt and eat the next."""
    loop, descriptor, line = asyncio.get_running_loop(), sys.stdin.fileno(), b""
    while not line.endswith(b"\n"):
        readable = asyncio.Event()
        try:
            loop.add_reader(descriptor, readable.set)
        except PermissionError:
            # A plain file can't be polled, and is always ready.
            readable.set()
        try:
            await readable.wait()
        finally:
            loop.remove_reader(descriptor)
        if not (byte := os.read(descriptor, 1)):
            raise EOFError
        line += byte
    return line.decode(errors="replace")


def print_steps(site: Site, plan: Plan, data: Path | None, as_json: bool) -> None:
    """`data` is the folder that holds the site's checks. A demo has none."""
    run = Run(site, plan)
    steps, forecast = run.steps, run.forecast(_standing(site, data), wall.now())
    total_s = sum(step.time_s for step in steps)
    marks = [_operator_mark(forecast["operator"], number) for number in range(1, len(steps) + 1)]
    if as_json:
        listed = [
            {"stage": s.stage, "text": s.text, "time_s": round(s.time_s, 1), "operator": mark}
            for s, mark in zip(steps, marks, strict=True)
        ]
        told = {"plan": plan.name, "steps": listed, "estimated_time_s": round(total_s, 1)}
        print_json(told | forecast)
        return
    console = Console(highlight=False)
    rows = [
        (str(number), step.stage, step.text, format_duration(step.time_s), mark)
        for number, (step, mark) in enumerate(zip(steps, marks, strict=True), 1)
    ]
    console.print(table((">No.", "Stage", "Step", ">Time", "Person"), rows))
    console.print()
    for line in forecast_lines(forecast):
        console.print(plain(line, "yellow"))
    console.print(f"About {format_duration(total_s)}. Nothing was connected or moved.")


def _operator_mark(needs: list[Json], number: int) -> str:
    own = [need for need in needs if number in need["steps"]]
    if any(not need["only_if"] for need in own):
        return "yes"
    return "maybe" if own else "no"


def _standing(site: Site, data: Path | None) -> Json:
    """A dry run makes no database, and works for a user who can't read the daemon's."""
    try:
        if data and (data / FILE_NAME).exists():
            with Store(data, create=False) as store:
                return stored_state(store, site.file.name)
    except (InputError, StationError, OSError) as error:
        tell(f"emcsite: the site's checks could not be read, and are taken as not made. {error}")
    return empty_state()


def plot_path(store: Store, result: Json) -> Path:
    return store.folder / "plots" / f"{result['run_id']}.svg"
