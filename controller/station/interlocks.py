"""The contacts that guard a site."""

from dataclasses import dataclass
from typing import Literal

from hal.devices import DeviceError, Interlock

Kind = Literal["e-stop", "door", "weather"]

POLL_S = 0.04


@dataclass(frozen=True)
class Contact:
    name: str
    kind: Kind
    device: Interlock


class Interlocks:
    """They stay connected between runs, until `close`."""

    def __init__(self, contacts: list[Contact]) -> None:
        self.contacts = contacts
        # By kind, each with the words for it. A contact that can't be read counts as open.
        self.open: dict[Kind, str] = {}
        self._connected: set[str] = set()

    @property
    def word(self) -> str:
        return "open" if self.open else "closed" if self.contacts else "none"

    async def poll(self) -> dict[Kind, str]:
        found: dict[Kind, str] = {}
        for contact in self.contacts:
            label = f"The {contact.kind} contact {contact.name!r}"
            try:
                if contact.name not in self._connected:
                    await contact.device.connect()
                    self._connected.add(contact.name)
                if not await contact.device.closed():
                    found[contact.kind] = f"{label} is open."
            except DeviceError as error:
                self._connected.discard(contact.name)
                found[contact.kind] = f"{label} can't be read: {error}"
        self.open = found
        return found

    async def close(self) -> None:
        self._connected.clear()
        for contact in self.contacts:
            await contact.device.close()
