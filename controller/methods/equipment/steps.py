"""The steps that a procedure lists before it runs: how long each takes, and what it handles."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from controller.methods.equipment.section import Input

Stage = Literal["set-up", "ambient", "warm-up", "timing", "prescan", "maximize", "final", "confirm"]


@dataclass(frozen=True)
class Condition:
    """How the EUT is run. None leaves it as it is."""

    mode: str | None = None
    supply_v: float | None = None
    # A modem's other emissions go on when its link is lost, so they don't prove that it sends.
    prove_transmission: bool = False
    standby_mode: str = "standby"


@dataclass(frozen=True)
class Need:
    """Something that a person will be asked to do."""

    # The prompt's.
    topic: str
    # What follows "to": "connect 'bilog'".
    task: str
    # What follows "only if", where it seldom comes to that.
    only_if: str | None = None
    # What follows "unless", where an earlier run may have seen to it.
    unless: str | None = None
    # The role of the switch or the axis that the person works.
    device: str | None = None


@dataclass(frozen=True)
class Step:
    stage: Stage
    text: str
    time_s: float
    # Those that it reads. It moves their axes too, unless they stand on a `tripod`.
    inputs: tuple[Input, ...] = ()
    tripod: bool = False
    # The states that it switches the EUT to.
    power: tuple[Literal["on", "off"], ...] = ()
    # What the method itself asks of a person, on any site.
    asks: tuple[Need, ...] = ()
    # For a step that may be left out: what follows "only if".
    only_if: str | None = None
    # It begins with what a person set for an earlier run, if that is known to hold.
    takes_over: bool = False
    # It is the first with the EUT on, and may find that the modem's signal is out of its sight.
    proves_transmission: bool = False
    condition: Condition = Condition()


def total_s(steps: Iterable[Step]) -> float:
    return sum(step.time_s for step in steps)
