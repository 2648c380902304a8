"""What a climate sensor measures, and the values that a test site can have."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    key: str
    word: str
    unit: str
    low: float
    high: float

    def plausible(self, value: float) -> bool:
        return self.low <= value <= self.high

    @property
    def span(self) -> str:
        return f"from {self.low:g} to {self.high:g} {self.unit}"


# These leave out what failed sensors say: a DS18B20's 85 °C after a reset, and a humidity of 0.
TEMPERATURE = Quantity("temperature_c", "temperature", "°C", -40, 60)
HUMIDITY = Quantity("humidity_percent", "relative humidity", "%", 1, 100)
