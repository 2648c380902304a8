"""Which steps of a run will need a person, given what the site has no motor or relay for."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from controller.cispr.outcome import Json
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.hand_settings import DIRECTLY_S, KEPT_ROLES, HandSwitch
from controller.methods.equipment.section import Input
from controller.methods.equipment.steps import Need, Step
from controller.station.files.site_file import SiteFile

_TRANSMITS = Need(
    "proof-of-transmission",
    "confirm that the modem transmits",
    "the modem's own signal cannot be read",
)
_DIRECTLY = f"that is taken over from a run that ends at most {DIRECTLY_S:g} s before"
_BEHIND_DOOR = "that is taken over from an earlier run, with the door closed since"


def operator_needs(steps: Sequence[Step], bench: Bench, file: SiteFile) -> list[Json]:
    """Each need once, with the steps that have it, counted from 1."""
    rehearsal, numbers = _Rehearsal(bench, file), defaultdict[Need, list[int]](list)
    for number, step in enumerate(steps, 1):
        for need in rehearsal.needs(step):
            numbers[need].append(number)
    return [vars(need) | {"steps": each} for need, each in numbers.items()]


@dataclass
class _Rehearsal:
    """Goes through the steps as `Bench` would, and keeps the states of the switches."""

    bench: Bench
    file: SiteFile
    states: dict[str, str] = field(default_factory=dict)
    begun: bool = False
    # Whether what a person set for an earlier run may still be taken over.
    may_take_over: bool = False

    def needs(self, step: Step) -> list[Need]:
        before = dict(self.states)
        self.may_take_over |= step.takes_over and not self.begun
        needs = [*self._at_start(), *self._power(step), *self._inputs(step), *step.asks]
        self.begun = True
        if step.proves_transmission and step.condition.prove_transmission:
            needs.append(_TRANSMITS)
        if step.only_if:
            self.states = before
        return list(dict.fromkeys(replace(n, only_if=step.only_if or n.only_if) for n in needs))

    def _at_start(self) -> Iterator[Need]:
        if not self.begun and self.file.climate and self.file.climate.driver == "manual":
            yield Need("climate", "read the temperature and the humidity")
        if not self.begun:
            yield from self._set("lamp", "on", "switch the warning lamp")

    def _power(self, step: Step) -> Iterator[Need]:
        mode, supply_v = step.condition.mode, step.condition.supply_v
        for state in step.power:
            if state == "on" and supply_v:
                yield from self._set("supply", f"{supply_v:g}", f"set the supply to {supply_v:g} V")
            yield from self._set("eut_power", state, f"switch the EUT {state}")
            if state == "on" and mode and "eut_mode" not in self.bench.switches:
                yield Need("eut-mode", f"put the EUT into its mode '{mode}'")

    def _inputs(self, step: Step) -> Iterator[Need]:
        for each in step.inputs:
            yield from self._set("antenna_switch", each.device, f"connect '{each.device}'")
            if each.pad_db:
                yield from self._set("pad_switch", "out", "take the pad out")
            if each.pad_db and self._by_hand("pad_switch"):
                strong = "a signal is strong enough to check the preamplifier with"
                yield Need("switch", "put the pad in and take it out", strong, device="pad_switch")
            if each.line:
                task = f"select a line of '{each.device}'"
                yield from self._set(f"{each.device} line", each.line, task)
            if each.moves and not step.tripod:
                yield from self._moves(each)

    def _moves(self, chosen: Input) -> Iterator[Need]:
        motion, name, mast = self.bench.motion, chosen.device, self.file.mast
        if chosen.walked:
            yield Need("move", "carry the antenna around the EUT", device="turntable")
        else:
            yield from _by_hand(motion.table, "turn the table", "turntable")
        if chosen.kind == "loop":
            yield from _by_hand(motion.rotators.get(name), f"turn '{name}'", "turntable")
            yield from self._change(f"{name} orientation", f"turn '{name}'")
            if chosen.tilted_by:
                yield from self._change(f"{name} tilt", f"lay '{name}' flat and stand it up")
        elif mast:
            yield from _by_hand(motion.mast, "set the antenna's height and polarisation", "mast")
            polarize = Need("move", "set the antenna's polarisation", device="mast")
            if mast.settings.get("polarizer") == "operator":
                yield polarize
            elif mast.driver == "pico":
                # The board tells only once it is connected.
                yield replace(polarize, only_if="the Pico has no polariser")

    def _set(self, role: str, state: str, task: str) -> Iterator[Need]:
        before, self.states[role] = self.states.get(role), state
        if state == before or not self._by_hand(role):
            return
        need = Need("switch", task, device=role)
        if before is None and role in KEPT_ROLES and self.may_take_over:
            door = role != "supply" and any(each.kind == "door" for each in self.file.interlocks)
            yield replace(need, unless=_BEHIND_DOOR if door else _DIRECTLY)
        else:
            self.may_take_over = False
            yield need

    def _change(self, role: str, task: str) -> Iterator[Need]:
        if self._by_hand(role):
            yield Need("switch", task, device=role)

    def _by_hand(self, role: str) -> bool:
        return isinstance(self.bench.switches.get(role), HandSwitch)


def _by_hand(axis: TrackedAxis | None, task: str, device: str) -> Iterator[Need]:
    if axis and axis.device.least_step:
        yield Need("move", task, device=device)
