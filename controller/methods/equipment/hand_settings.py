"""What a person has connected or set, kept from run to run while nothing can have changed it."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

from controller.methods.equipment.steps import Condition
from controller.methods.equipment.tasks import now_s, real
from hal.devices import Prompt

if TYPE_CHECKING:
    from controller.methods.equipment.bench import Marker

# The others (a line, a loop's view, the EUT's power and mode) change within every run.
KEPT_ROLES = ("antenna_switch", "pad_switch", "supply")
# A run that starts within this time of the last one's end follows it directly.
DIRECTLY_S = 60.0
# They send nobody to the set-up.
_QUESTIONS = ("climate", "proof-of-life", "proof-of-transmission")


@runtime_checkable
class HandSwitch(Protocol):
    """A switch that a person works."""

    def assume(self, state: str | None) -> None:
        """Take it to be in this state, without asking. None has it ask again."""


class HandSettings:
    """One for each site. It lives in memory only, so a restart or a reload forgets it."""

    def __init__(self) -> None:
        # By role, as the operator confirmed them.
        self.states: dict[str, str] = {}
        # Emissions as they were read with those settings, by antenna or network, and condition.
        self._markers: dict[str, dict[Condition, list[Marker]]] = {}
        self._idle_since_s: float | None = None

    def forget(self) -> None:
        """For whenever somebody may have been at the cables."""
        self.states, self._markers = {}, {}

    def begin_run(self, has_door: bool) -> None:
        """Without a door contact, nothing shows that an idle site was left alone."""
        since_s, self._idle_since_s = self._idle_since_s, None
        if since_s is not None and now_s() - since_s <= real(DIRECTLY_S):
            return
        if since_s is None or not has_door:
            self.forget()
        # Its control may be outside the door, and the markers would not show a change.
        self.states.pop("supply", None)

    def end_run(self) -> None:
        """Only for a run that completed. After any other, the next one forgets everything."""
        self._idle_since_s = now_s()

    def note_prompt(self, prompt: Prompt) -> None:
        """Before it is answered, as one that is left open may still be acted on."""
        role = kept_role(prompt)
        if role and role != "antenna_switch":
            self.states.pop(role, None)
        elif prompt.topic not in _QUESTIONS:
            self.forget()

    def note_answer(self, prompt: Prompt) -> None:
        if role := kept_role(prompt):
            self.states[role] = str((prompt.facts or {})["state"])

    def note_markers(self, device: str, condition: Condition, markers: "list[Marker]") -> None:
        if markers:
            self._markers.setdefault(device, {})[condition] = markers

    def markers(self, device: str, condition: Condition) -> "list[Marker]":
        """Those of this condition if there are any, or else the last one's."""
        known = self._markers.get(device, {})
        return known.get(condition) or next(reversed(known.values()), [])


def kept_role(prompt: Prompt) -> str | None:
    role = str((prompt.facts or {}).get("switch"))
    return role if prompt.topic == "switch" and role in KEPT_ROLES else None
