"""Tells a record that breaks connections from a broker or a network that merely fails."""

import time
from dataclasses import dataclass

from controller.mqtt.client import Refusal
from controller.store.outbox import Record

_STRIKES = 3
# Some brokers hang up this soon after each refusal: mosquitto can, with max_queued_messages 0.
_AFTERMATH_S = 1.0


@dataclass
class _Suspect:
    """The oldest record that was on its way when a connection ended."""

    record: Record
    # Records go alone up to here, since any of those on their way may have been the cause.
    last_seq: int
    alone: bool
    strikes: int


class Blame:
    """A record is blamed only if it went alone, and the broker outlived the connection."""

    def __init__(self) -> None:
        self._suspect: _Suspect | None = None
        self._cut_short = False
        self._refused: tuple[Record, str] | None = None
        self._refused_at_s = 0.0
        # By kind: the size of a record that broke connections, and how. Larger ones aren't tried.
        self._fatal: dict[str, tuple[int, str]] = {}

    def goes_alone(self, record: Record) -> bool:
        return self._suspect is not None and record.seq <= self._suspect.last_seq

    def bars(self, record: Record) -> Refusal:
        fatal = self._fatal.get(record.kind)
        return fatal[1] if fatal and len(record.payload) >= fatal[0] else None

    def pardon(self) -> None:
        self._fatal.clear()

    def answered(self, record: Record, refusal: Refusal) -> None:
        if self._suspect and record.seq >= self._suspect.last_seq:
            self._suspect = None
        if refusal and not self.bars(record):
            self._refused, self._refused_at_s = (record, refusal), time.monotonic()

    def cut_short(self, record: Record, last_seq: int) -> None:
        """`record` and those up to `last_seq` were sent, and got no answer."""
        before, alone = self._suspect, self.goes_alone(record)
        strikes = before.strikes if before and before.record.seq == record.seq else 0
        last_seq = before.last_seq if before and alone else last_seq
        self._suspect, self._cut_short = _Suspect(record, last_seq, alone, strikes), True

    def disconnected(self) -> None:
        if time.monotonic() - self._refused_at_s > _AFTERMATH_S:
            self._refused = None

    def reconnected(self, unbroken: bool) -> bool:
        """Whether a record may have ended the last connection."""
        suspect, refused, cut_short = self._suspect, self._refused, self._cut_short
        self._refused, self._cut_short = None, False
        if unbroken and refused:
            self._convict(*refused)
        elif unbroken and suspect and cut_short:
            suspect.strikes += suspect.alone
            if suspect.strikes >= _STRIKES:
                size = f"{len(suspect.record.payload)} bytes"
                self._convict(suspect.record, f"it hangs up or falls silent on one of {size}")
        else:
            if suspect:
                suspect.strikes = 0
            return False
        return True

    def _convict(self, record: Record, why: str) -> None:
        self._fatal[record.kind] = (len(record.payload), why)
