"""A thermometer and a hygrometer that a person reads."""

import re

from hal.devices import Air, Identity, NoAnswer, Prompt
from hal.sensors.quantities import HUMIDITY, TEMPERATURE, Quantity
from hal.wiring import Driver, Settings, Wiring

_TRIES = 5
_LONGEST = 40
_NUMBER = r"([-+]?[0-9]{1,3}(?:[.,][0-9]+)?)"
_UNITS = {TEMPERATURE: r"(?:°|º|deg)? ?c?|℃", HUMIDITY: r"%? ?(?:rh)?"}


class ManualSettings(Settings):
    humidity: bool = True


def _value(answer: str, quantity: Quantity) -> float | None:
    if len(answer) > _LONGEST:
        return None
    text = " ".join(answer.lower().replace("−", "-").split())
    if not (found := re.fullmatch(f"{_NUMBER} ?(?:{_UNITS[quantity]})", text)):
        return None
    value = float(found[1].replace(",", "."))
    return value if quantity.plausible(value) else None


class ManualClimate:
    def __init__(self, wiring: Wiring, settings: ManualSettings) -> None:
        self._wiring = wiring
        self._settings = settings

    async def connect(self) -> Identity:
        return Identity("operator", "manual climate readings")

    async def close(self) -> None:
        """It holds nothing."""

    async def air(self) -> Air:
        temperature_c = await self._ask(TEMPERATURE)
        return Air(temperature_c, await self._ask(HUMIDITY) if self._settings.humidity else None)

    async def _ask(self, quantity: Quantity) -> float:
        text = question = f"What is the {quantity.word} at the site, in {quantity.unit}?"
        for _ in range(_TRIES):
            prompt = Prompt("climate", text, choices=(), facts={"quantity": quantity.key})
            if (value := _value(await self._wiring.operator.ask(prompt), quantity)) is not None:
                return value
            text = f"That was not a number {quantity.span}. {question}"
        raise NoAnswer(
            f"{self._wiring.name}: none of {_TRIES} answers was a {quantity.word} {quantity.span}."
        )


DRIVER = Driver(ManualSettings, ManualClimate, needs_link=False)
