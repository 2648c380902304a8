"""A conversation with a SCPI instrument, in which each change is read back."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import dropwhile
from typing import NamedTuple, TypeVar

from hal.devices import DeviceError, Identity, LinkError
from hal.links import Link
from hal.scpi import replies

# A keyword is written in its short form, as it reads back.
Value = bool | float | str
Parsed = TypeVar("Parsed")

_ERROR = re.compile(r"([+-]?\d{1,6})\s*(?:,|$)")
# Analysers come up sweeping continuously, so single-shot mode shows that the settings last.
_CONTINUOUS = re.compile(r"INIT\w*:CONT")
_MOST_ERRORS = 20
_SETTING_S = 0.1


class Answers(NamedTuple):
    fields: list[bytes]
    sent_s: float
    received_s: float


class Session:
    def __init__(self, name: str, link: Link, terminator: str = "\n") -> None:
        self._label = f"{name} at {link.name}"
        self._link = link
        self._terminator = terminator
        self._known: dict[str, Value] = {}
        self._losses = link.losses

    def error(self, problem: str) -> DeviceError:
        return DeviceError(f"{self._label}: {problem}")

    def stranger(self, identity: Identity, expected: str) -> DeviceError:
        return self.error(
            f"it is a {identity.maker} {identity.model}, not {expected}. "
            "Check the address and the choice of driver."
        )

    def parse(self, parser: Callable[[str], Parsed], field: bytes) -> Parsed:
        try:
            return parser(replies.text(field))
        except ValueError as error:
            raise self.doubt(str(error)) from error

    def doubt(self, problem: str) -> LinkError:
        """Make the error for a reply that does not fit, and start afresh after it."""
        self._link.distrust()
        self.forget()
        return LinkError(
            f"{self._label}: {problem}. Check the instrument's screen and the choice of driver."
        )

    def forget(self) -> None:
        self._known = {}

    async def open(self, parser: Callable[[str], Identity] = replies.identity) -> Identity:
        self.forget()
        await self._link.open(self)
        request = self._encode("*IDN?")
        reply = await self._link.exchange(request, replies.frame)
        identity = self.parse(parser, reply.data)
        self._link.set_landmark(request, reply.data)
        return identity

    async def close(self) -> None:
        await self._link.close(self)

    async def write(self, command: str) -> None:
        await self._link.exchange(self._encode(command), None)

    async def query(self, command: str, duration_s: float = 0.0) -> bytes:
        return (await self._link.exchange(self._encode(command), replies.frame, duration_s)).data

    async def check_errors(self, doing: str, first: bytes | None = None) -> None:
        """Empty the error queue, and raise if it held anything. `first` was read already."""
        errors: list[str] = []
        entry = replies.text(await self.query("SYST:ERR?") if first is None else first)
        while len(errors) < _MOST_ERRORS:
            code = _ERROR.match(entry)
            if code is None:
                raise self.doubt(f"{entry[:40]!r} is not an entry of the error queue")
            if int(code[1]) == 0:
                break
            errors.append(entry[:120])
            entry = replies.text(await self.query("SYST:ERR?"))
        if errors:
            listed = "; ".join(dict.fromkeys(errors))
            raise self.error(f"it reported {listed} while {doing}. Look this up in its manual.")

    async def configure(self, settings: Mapping[str, Value]) -> None:
        if not self._holds(settings):
            await self.run(settings)

    async def run(
        self, settings: Mapping[str, Value], action: Sequence[str] = (), takes_s: float = 0.0
    ) -> Answers:
        """Make the settings, do `action` and check the error queue, all in one exchange.

        A setting can move those after it, so all are sent and read back from the first that
        differs from the last call's. The fields returned answer the queries in `action`.
        Witnesses in the same line show whether the instrument has lost the rest meanwhile.
        """
        holds = self._holds(settings)
        known, self._known = self._known, {}
        headers = [] if holds else list(dropwhile(lambda h: known.get(h) == settings[h], settings))
        before, after = _witnesses(settings, known, headers)
        after = after if action else []
        commands = [f"{header}?" for header in before]
        commands += [f"{header} {_written(settings[header])}" for header in headers]
        commands += [f"{header}?" for header in headers]
        compound = ";:".join([*commands, *action, *(f"{h}?" for h in after), "SYST:ERR?"])
        reply = await self._link.exchange(
            self._encode(compound),
            replies.frame,
            takes_s + _SETTING_S * len(headers),
            self._refuse_if_reopened if known else None,
        )
        try:
            *found, last = replies.fields(reply.data)
        except ValueError as error:
            raise self.doubt(str(error)) from error
        # A query that fails gives no answer, so the witnesses are counted from the two ends.
        heard = [*zip(before, found, strict=False)]
        if after and after[0] not in headers:
            heard += zip(after, found[-1:], strict=False)
        lost = [header for header, field in heard if _differs(settings[header], field)]
        if lost:
            # Its errors follow from the loss, and must not be blamed on the next call.
            with contextlib.suppress(DeviceError):
                await self.check_errors("restarting", last)
            raise LinkError(
                f"{self._label}: it has lost its settings ({lost[0]}). "
                "Check its power, and that nobody else is using it."
            )
        if not last.startswith(b"0,"):
            # A restart in mid-measurement leaves stale data, which asking again cures.
            if action and last.startswith(b"-230,"):
                with contextlib.suppress(DeviceError):
                    await self.check_errors("measuring", last)
                raise self.doubt("its data is stale, so it may have lost its settings")
            await self.check_errors("being set up" if headers else "measuring", last)
        if len(found) != compound.count("?") - 1:
            raise self.doubt(f"{len(found) + 1} answers came to {compound.count('?')} questions")
        found = found[len(before) :]
        for header, field in zip(headers, found, strict=False):
            self._verify(header, settings[header], field)
        if any(_differs(settings[header], found[-1]) for header in after):
            raise self.doubt("it lost its settings while measuring")
        self._known = dict(settings)
        self._losses = self._link.losses
        return Answers(
            found[len(headers) : len(found) - len(after)], reply.sent_s, reply.received_s
        )

    def _holds(self, settings: Mapping[str, Value]) -> bool:
        if self._losses != self._link.losses:
            self.forget()
        return self._known == settings

    def _refuse_if_reopened(self) -> None:
        if self._losses != self._link.losses:
            raise LinkError(f"{self._label}: the connection broke. Check its power and cable.")

    def _verify(self, header: str, wanted: Value, field: bytes) -> None:
        if _differs(wanted, field):
            if not isinstance(wanted, str | bool):
                self.parse(replies.number, field)
            found = replies.text(field)
            raise self.error(
                f"{header} was set to {_written(wanted)} but reads {found[:40]!r}. "
                "Check that the instrument offers this value."
            )

    def _encode(self, command: str) -> bytes:
        return (command + self._terminator).encode("ascii")


def _witnesses(
    settings: Mapping[str, Value], known: Mapping[str, Value], sent: Sequence[str]
) -> tuple[list[str], list[str]]:
    """The settings to ask for ahead of any change, and after the action."""
    single = [h for h in settings if settings[h] is False and _CONTINUOUS.match(h)][:1]
    trusted = list(settings)[: len(settings) - len(sent)]
    if trusted and single and known.get(single[0]) is False:
        return single, single
    return trusted, single


def _differs(wanted: Value, field: bytes) -> bool:
    found = replies.text(field).upper()
    if isinstance(wanted, str):
        return found != wanted
    if isinstance(wanted, bool):
        return found not in (("1", "ON") if wanted else ("0", "OFF"))
    try:
        return not math.isclose(replies.number(found), wanted, rel_tol=1e-9)
    except ValueError:
        return True


def _written(value: Value) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else f"{value:.12g}"
