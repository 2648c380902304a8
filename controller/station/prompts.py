"""Questions to the operator, which can be answered from anywhere."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import asdict

from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.methods.equipment.hand_settings import HandSettings
from controller.methods.equipment.tasks import real
from hal.devices import NoAnswer, Operator, Prompt


class Attended:
    """Asks one thing at a time, and lets the run know that it is waiting."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._turn = operator, asyncio.Lock()
        self.around: Callable[[Prompt], AbstractAsyncContextManager[object]] = nullcontext
        self.hand_settings = HandSettings()

    async def ask(self, prompt: Prompt) -> str:
        async with self._turn:
            self.hand_settings.note_prompt(prompt)
            try:
                async with self.around(prompt):
                    answer = await self._operator.ask(prompt)
            except NoAnswer:
                self.hand_settings.forget()
                raise
            self.hand_settings.note_answer(prompt)
            return answer


class Desk:
    """The daemon's operator: a prompt lies here until a command answers it."""

    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self.on_change: Callable[[], None] = lambda: None
        self._open: tuple[Json, asyncio.Future[str]] | None = None

    @property
    def prompt(self) -> Json | None:
        return self._open[0] if self._open and not self._open[1].done() else None

    async def ask(self, prompt: Prompt) -> str:
        answer: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._open = (prompt_json(prompt, secrets.token_hex(4)), answer)
        self.on_change()
        try:
            async with asyncio.timeout(real(self.timeout_s)):
                return await answer
        except TimeoutError:
            raise NoAnswer(f"Nobody answered: {prompt.text}") from None
        finally:
            self._open = None
            self.on_change()

    def answer(self, text: str) -> None:
        if self._open:
            self._open[1].set_result(text)


def prompt_json(prompt: Prompt, prompt_id: str) -> Json:
    shown = {"choices": list(prompt.choices), "facts": dict(prompt.facts or {})}
    return {"id": prompt_id, **asdict(prompt), **shown}


def chosen(prompt: Json | None, answer: str | None, prompt_id: str | None) -> str:
    """`prompt_id` keeps a late answer from being taken for the next question's."""
    if prompt is None:
        raise InputError("No prompt is open.")
    if prompt_id not in (None, prompt["id"]):
        raise InputError(f"That prompt has closed. The open one is: {prompt['text']}")
    choices: list[str] = prompt["choices"]
    if not choices:
        return answer or ""
    matches = [c for c in choices if answer is None or c.lower() == answer.strip().lower()]
    if len(matches) != 1:
        raise InputError(f"{prompt['text']} Answer with one of: {', '.join(choices)}.")
    return matches[0]
