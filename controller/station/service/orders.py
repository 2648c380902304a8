"""Carrying commands out. Each takes effect once, however often it is sent."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Protocol

from controller import wall
from controller.cispr.outcome import Json
from controller.errors import InputError, StationError
from controller.methods.equipment.motion import Pose
from controller.methods.jog import Wish
from controller.methods.registry import METHODS
from controller.station.files.plan_file import site_plan, with_setup_record
from controller.station.ledger import ABORTED, Event
from controller.station.prompts import Desk, chosen, prompt_json
from controller.station.run import Run
from controller.station.schedule import Timing
from controller.station.service import commands
from controller.station.service.commands import (
    AboutRun,
    Answer,
    Command,
    JogCommand,
    Replay,
    RunCommand,
)
from controller.station.service.engine import Engine
from controller.station.service.intake import Intake
from controller.station.standing import Standing
from controller.store.database import StoreError
from controller.store.queue import Queue
from hal.devices import Prompt

log = logging.getLogger(__name__)

MOST_QUEUED = 1000
# How long the reply to a stop waits for its confirmation.
CONFIRM_S = 1.0


def build_validators() -> None:
    """Else the first command builds them on the event loop, perhaps while an axis moves."""
    for model in (*commands.ACTIONS.values(), *METHODS.values()):
        model.model_rebuild()


@dataclass
class _Effect:
    """What is to be stored, in one transaction with the command's id."""

    steps: list[Callable[[], object]] = field(default_factory=list)
    reply: Json = field(default_factory=dict)
    # It has happened already, and stands even if the disk is full.
    done: bool = True


class Host(Protocol):
    """What commands need of the station, beside its engine."""

    @property
    def plans(self) -> Path | None: ...

    def state(self) -> Json: ...

    def acknowledge(self) -> int: ...

    async def reload(self) -> None: ...


class Orders:
    """`obeyed` is a connection of its own, so that an abort never waits behind a write."""

    def __init__(self, engine: Engine, desk: Desk, obeyed: Queue, host: Host) -> None:
        self._engine, self._ledger, self._desk = engine, engine.ledger, desk
        self._obeyed, self._host = obeyed, host
        self._rate = commands.RateLimit()
        self._intake = Intake()

    @property
    def prompt(self) -> Json | None:
        engine = self._engine
        if engine.run and self._desk.prompt:
            return self._desk.prompt | {"run_id": engine.run.result["run_id"]}
        if entry := engine.undecided:
            text = f"The run of {entry.plan} was interrupted. Is the set-up as it was?"
            prompt = Prompt("resume", text, ("resume", "abort"))
            return prompt_json(prompt, f"resume-{entry.run_id}") | {"run_id": entry.run_id}
        return None

    async def obey(self, payload: bytes, local: bool) -> Json:
        data: Json = {}
        try:
            if b'"abort"' in payload:
                data = commands.decode(payload)
            if data.get("action") != "abort":
                await self._intake.admit()
                data = data or commands.decode(payload)
            if data.get("action") != "abort":
                self._rate.take()
            command = commands.parse(data)
            if command.action == "status":
                return {"id": command.id, "ok": True, "state": self._host.state()}
            if isinstance(command, AboutRun) and command.action == "abort":
                return await self._obey_abort(command, local)
            return await self._obey_once(command, local)
        except (InputError, StationError) as error:
            reason = str(error)
        except Exception as error:
            log.exception("A command broke")
            reason = f"emcsite itself failed ({error!r}). Please report this, with the log."
        known = isinstance(data.get("id"), str | int) and len(str(data["id"])) <= 128
        return {"id": data["id"] if known else None, "ok": False, "error": reason}

    async def _obey_abort(self, command: AboutRun, local: bool) -> Json:
        """The stop goes out before the command has its turn."""
        engine = self._engine
        is_new = self._earlier_reply(command) is None
        if is_new and (self._halt_run(command) or command.run_id is None):
            engine.owed_stop.demand()
            self._intake.note_stop()
        engine.stops_pending += 1
        try:
            await self._intake.admit()
            reply = await self._obey_once(command, local)
        finally:
            engine.stops_pending -= 1
        stopper = engine.site.stopper
        await stopper.confirmed(CONFIRM_S)
        return reply | {"stop_owed": stopper.owed}

    async def _obey_once(self, command: Command, local: bool) -> Json:
        engine = self._engine
        async with engine.turn:
            if reply := self._earlier_reply(command):
                return reply
            if isinstance(command, RunCommand):
                effect = await self._submit(command)
            elif command.action == "reload":
                effect = await self._reload()
            else:
                effect = self._effect(command, local)
            reply = {"id": command.id, "ok": True, **effect.reply}
            note = partial(self._ledger.queue.note_obeyed, command.digest, reply)
            try:
                # A sender that hangs up must not leave it half done.
                await asyncio.shield(engine.write(*effect.steps, note))
            except StoreError:
                if not effect.done:
                    raise
                engine.owed += effect.steps
            log.info("Obeyed %s, id %r.", command.action, command.id)
            return reply

    def _earlier_reply(self, command: Command) -> Json | None:
        digest, reply = command.digest, None
        with suppress(StationError) if command.action == "abort" else nullcontext():
            digest, reply = self._obeyed.obeyed(command.id) or (digest, reply)
        if digest != command.digest:
            raise InputError("This id was used for another command. Give each its own.")
        if reply is None and command.expires_at and command.expires_at < wall.now():
            raise InputError(
                f"The command expired at {wall.label(command.expires_at)}; the site's clock says "
                f"{wall.label()}."
            )
        return reply

    def _halt_run(self, command: AboutRun) -> Run | None:
        run = self._engine.run
        if not run or command.run_id not in (None, run.result["run_id"]):
            return None
        run.halt("aborted", ABORTED)
        return run

    def _effect(self, command: Command, local: bool) -> _Effect:
        match command:
            case AboutRun(action="abort"):
                return self._abort(command)
            case AboutRun():
                return self._resume(command.run_id)
            case Answer():
                return self._answer(command)
            case JogCommand():
                return self._jog(command)
            case Replay():
                replay = partial(self._ledger.outbox.replay, command.from_seq, command.to_seq)
                return _Effect([replay], done=False)
            case Command(action="acknowledge"):
                return _Effect(reply={"cleared": self._host.acknowledge()})
            case Command(action="reset"):
                return self._reset(local)
        return _Effect([self._engine.pause(True)])

    async def _submit(self, command: RunCommand) -> _Effect:
        await self._intake.lull()
        if len(self._ledger.entries) >= MOST_QUEUED:
            raise InputError(f"The queue is full, with {MOST_QUEUED} runs. Abort some, or wait.")
        plan = site_plan(command.plan, command.eut, self._host.plans)
        plan = with_setup_record(plan, command.setup_record, "setup_record")
        site = self._engine.site_for(plan)
        run = Run(site, plan)
        timing = Timing.first(command.start_at, command.every_s, command.count)
        standing = await self._ledger.store.call(Standing(self._ledger, site.file).read)
        start = max(wall.now(), datetime.fromtimestamp(timing.start_epoch_s or 0, UTC))
        reply = {"run_id": run.result["run_id"], **run.forecast(standing, start)}
        queue = partial(self._ledger.record, run.result, timing=timing, parked=False)
        return _Effect([queue], reply, done=False)

    def _abort(self, command: AboutRun) -> _Effect:
        """Without a run's id it is the stop button: it removes no waiting run, and none starts."""
        engine, effect = self._engine, _Effect()
        if run := self._halt_run(command):
            run_id = effect.reply["run_id"] = run.result["run_id"]
            effect.steps.append(partial(self._ledger.amend, run_id, aborting=True))
        elif command.run_id:
            effect = self._discard(command.run_id)
            effect.reply["run_id"] = command.run_id
        others = (entry.run_id != effect.reply.get("run_id") for entry in engine.due)
        if command.run_id is None and any(others):
            effect.steps.append(engine.pause(True, "The site was told to stop."))
        return effect

    async def _reload(self) -> _Effect:
        if self._engine.run:
            raise InputError("A run is under way. Reload the site file when it has ended.")
        await self._host.reload()
        event = Event("site-reloaded", "The site file was read again.")
        return _Effect([partial(self._ledger.announce, event)])

    def _jog(self, command: JogCommand) -> _Effect:
        run = self._engine.run
        if not (run and run.jog):
            raise InputError('The site is not in manual mode. Run the plan "jog" first.')
        pose = Pose(command.azimuth_deg, command.height_m, command.polarization)
        run.jog.ask(Wish(pose, command.frequency_hz, command.eut_on, command.clear, command.end))
        return _Effect()

    def _discard(self, run_id: str) -> _Effect:
        self._require_listed(run_id)
        ledger = self._ledger
        return _Effect([partial(ledger.amend, run_id, aborting=True), ledger.end_aborted])

    def _resume(self, run_id: str | None) -> _Effect:
        engine = self._engine
        engine.latch.require_clear()
        steps: list[Callable[[], object]] = []
        if run_id := run_id or (engine.undecided.run_id if engine.undecided else None):
            self._require_listed(run_id)
            engine.approved.add(run_id)
            steps.append(partial(self._ledger.amend, run_id, parked=False, resumes=0))
        return _Effect([*steps, engine.pause(False)], {"run_id": run_id} if run_id else {})

    def _answer(self, command: Answer) -> _Effect:
        prompt = self.prompt or {}
        answer = chosen(prompt or None, command.answer, command.prompt_id)
        run_id = prompt["run_id"]
        if prompt["topic"] == "resume":
            return self._resume(run_id) if answer == "resume" else self._discard(run_id)
        self._desk.answer(answer)
        event = Event("answer", answer, {"topic": prompt["topic"]})
        return _Effect([partial(self._ledger.announce, event, run_id)], {"run_id": run_id})

    def _reset(self, local: bool) -> _Effect:
        engine = self._engine
        if (fault := engine.latch.fault) is None:
            return _Effect()
        if fault.local_reset and not local:
            raise InputError(f"{fault.reason} This can be reset only at the site: `emcsite reset`.")
        if engine.run:
            raise InputError("The run is still being stopped. Try again in a moment.")
        if reason := engine.site.interlocks.open.get("e-stop"):
            raise InputError(f"{reason} Release it first.")
        engine.latch.clear()
        return _Effect([partial(self._ledger.announce, Event("reset", "The fault was reset."))])

    def _require_listed(self, run_id: str) -> None:
        if run_id not in self._ledger.entries:
            raise InputError(f"The queue has no run {run_id!r}. `emcsite status` lists it.")
