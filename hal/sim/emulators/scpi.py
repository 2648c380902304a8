"""The base of SCPI emulators: short and long forms, compound lines and the error queue.

Headers are written as in manuals, "[SENSe:]SCAN#:STARt", where # takes a numeric suffix.
"""

import asyncio
import re
from collections import deque
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

from hal.sim import clock
from hal.sim.emulators.scpi_values import Parser, ScpiError, Value, short_form, shown
from hal.sim.emulators.serving import Emulator
from hal.sim.site import SimulatedSite

_QUEUE_LENGTH = 10

# Called with the header's suffix (1 by default) and the parameters in capitals.
Handler = Callable[[int, str], str | bytes | Awaitable[None] | None]


class _Command(NamedTuple):
    header: re.Pattern[str]
    handler: Handler
    takes_parameter: bool


def _compile(header: str) -> re.Pattern[str]:
    def translate(token: re.Match[str]) -> str:
        word = token[0]
        if word.isalpha():
            return f"(?:{word.upper()}|{short_form(word)})"
        return {"[": "(?:", "]": ")?", "#": r"(\d{1,3})?"}.get(word, re.escape(word))

    return re.compile(re.sub(r"[A-Za-z]+|.", translate, header), re.A)


class ScpiEmulator(Emulator):
    terminator: ClassVar[bytes] = b"\n"

    def __init__(self, site: SimulatedSite, clock_speed: float, identity: str) -> None:
        """`identity` has {} where the mark of an emulator goes."""
        super().__init__(site, clock_speed)
        # By the name that `setting` gave, with the suffix in place of any #.
        self.values: dict[str, Any] = {}
        self._defaults: dict[str, Value] = {}
        self._commands: list[_Command] = []
        self._errors: deque[str] = deque()
        self._owed_s = 0.0
        self._find = lru_cache(maxsize=512)(self._search)
        self._parse = lru_cache(maxsize=512)(self._split)
        self.command("*IDN?", lambda *_: identity.format(self.mark))
        self.command("*RST", lambda *_: self.reset())
        self.command("*CLS", lambda *_: self._errors.clear())
        self.command("*WAI", lambda *_: None)
        self.command("*OPC?", lambda *_: "1")
        self.command(
            "SYSTem:ERRor[:NEXT]?",
            lambda *_: self._errors.popleft() if self._errors else '0,"No error"',
        )

    def command(self, header: str, handler: Handler, takes_parameter: bool = False) -> None:
        """Add a command or a query. It takes the place of an earlier one with its header."""
        self._commands.insert(0, _Command(_compile(header), handler, takes_parameter))

    def setting(
        self,
        name: str,
        header: str,
        parse: Parser,
        default: Value,
        suffixes: int = 1,
        changed: Callable[[], None] | None = None,
    ) -> None:
        """Add a value that can be set and read back."""
        keys = {n: name.replace("#", str(n)) for n in range(1, suffixes + 1)}
        self._defaults |= dict.fromkeys(keys.values(), default)
        self.values |= dict.fromkeys(keys.values(), default)

        def key(suffix: int) -> str:
            if suffix not in keys:
                raise ScpiError(-114)
            return keys[suffix]

        def write(suffix: int, parameter: str) -> None:
            self.values[key(suffix)] = parse(parameter)
            if changed:
                changed()

        self.command(header, write, takes_parameter=True)
        self.command(f"{header}?", lambda suffix, _: shown(self.values[key(suffix)]))

    def reset(self) -> None:
        self.values = dict(self._defaults)

    def reboot(self) -> None:
        self.reset()
        self._errors.clear()

    def take(self, duration_s: float) -> None:
        """Use up time, which passes at the next `wait` or ahead of the reply."""
        self._owed_s += duration_s

    async def wait(self, duration_s: float) -> float:
        """Let the time owed and `duration_s` pass in one sleep, and return the time."""
        duration_s, self._owed_s = duration_s + self._owed_s, 0.0
        await clock.sleep(duration_s)
        return asyncio.get_running_loop().time()

    async def respond(self, line: str) -> bytes:
        self._owed_s = self.site.timing.command_s
        answers: list[bytes] = []
        for handler, suffix, parameter in self._parse(line):
            try:
                answer = handler(suffix, parameter)
                if isinstance(answer, str):
                    answers.append(answer.encode())
                elif isinstance(answer, bytes):
                    answers.append(answer)
                elif answer is not None:
                    await answer
            except ScpiError as error:
                self._queue(error)
        if self._owed_s:
            await self.wait(0.0)
        return b";".join(answers) + self.terminator if answers else b""

    def _queue(self, error: ScpiError) -> None:
        if len(self._errors) < _QUEUE_LENGTH:
            self._errors.append(str(error))
        else:
            self._errors[-1] = str(ScpiError(-350))

    def _split(self, line: str) -> list[tuple[Handler, int, str]]:
        steps = []
        branch = ""
        for unit in line.upper().split(";"):
            header, _, parameter = unit.strip().partition(" ")
            if not header:
                continue
            # Without a leading colon, a header goes on from the branch of the one before it.
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else branch + header
                branch = header[: header.rfind(":") + 1]
            steps.append((*self._find(header, bool(parameter)), parameter.strip()))
        return steps

    def _search(self, header: str, has_parameter: bool) -> tuple[Handler, int]:
        for command in self._commands:
            if found := command.header.fullmatch(header):
                if has_parameter != command.takes_parameter:
                    return _refusal(-108 if has_parameter else -109), 1
                return command.handler, int(next(filter(None, found.groups()), 1))
        return _refusal(-113), 1


def _refusal(code: int) -> Handler:
    def refuse(_suffix: int, _parameter: str) -> None:
        raise ScpiError(code)

    return refuse
