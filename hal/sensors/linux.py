"""Temperature and humidity from the kernel's hwmon and IIO drivers, through sysfs."""

import asyncio
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pydantic import Field

from hal.devices import Air, DeviceError, Identity, LinkError
from hal.sensors.quantities import HUMIDITY, TEMPERATURE, Quantity
from hal.wiring import Driver, Settings, Wiring

SYSFS = Path("/sys")

_TRIES = 4
# A DHT sensor needs 2 s between readings, and its driver repeats the last one until then.
_PAUSE_S = 2.1
_TIMEOUT_S = 10.0
_LONGEST = 100


class SensorSettings(Settings):
    # What the device's `name` file says, or the path of its folder.
    device: str = Field(min_length=1, max_length=300)
    channel: int | None = Field(None, ge=0, le=99)
    humidity: bool = True
    temperature_scale: float = Field(1.0, gt=0)
    temperature_offset_c: float = 0.0
    humidity_scale: float = Field(1.0, gt=0)
    humidity_offset_percent: float = 0.0


@dataclass(frozen=True)
class _Subsystem:
    name: str
    folder: str
    stems: dict[Quantity, str]
    first_channel: str


def _text(path: Path) -> str:
    with path.open(encoding="ascii", errors="replace") as file:
        return file.read(_LONGEST).strip()


def _name(folder: Path) -> str:
    try:
        return _text(folder / "name")
    except OSError:
        return folder.name


def _has(folder: Path, stem: str) -> bool:
    return any((folder / f"{stem}_{kind}").is_file() for kind in ("input", "raw"))


def _thousandths(folder: Path, stem: str) -> float:
    def number(kind: str) -> float:
        return float(_text(folder / f"{stem}_{kind}"))

    def factor(kind: str) -> float | None:
        # IIO drops the channel's number from a file that all channels of a type share.
        paths = (folder / f"{each}_{kind}" for each in (stem, stem.rstrip("0123456789")))
        return next((float(_text(path)) for path in paths if path.is_file()), None)

    if (folder / f"{stem}_fault").is_file() and number("fault"):
        raise ValueError("the sensor reports a fault")
    if (folder / f"{stem}_input").is_file():
        return number("input")
    raw = number("raw")
    if (scale := factor("scale")) is None:
        raise ValueError(f"{stem}_raw has no scale")
    return (raw + (factor("offset") or 0.0)) * scale


class LinuxSensor:
    def __init__(self, subsystem: _Subsystem, wiring: Wiring, settings: SensorSettings) -> None:
        if not settings.device.isprintable():
            raise ValueError(f"settings.device {settings.device[:60]!r} is not a name or a path.")
        self._subsystem = subsystem
        self._role = wiring.name
        self._settings = settings
        channel = subsystem.first_channel if settings.channel is None else str(settings.channel)
        self._stems = {
            quantity: stem + channel
            for quantity, stem in subsystem.stems.items()
            if settings.humidity or quantity != HUMIDITY
        }
        # Those that it had at `connect`: one that vanishes later is an error.
        self._quantities: list[Quantity] = []

    async def connect(self) -> Identity:
        try:
            return await asyncio.to_thread(self._probe)
        except OSError as error:
            raise LinkError(f"{self._role}: {error}. Check settings.device.") from error

    async def close(self) -> None:
        self._quantities = []

    async def air(self) -> Air:
        if not self._quantities:
            raise DeviceError(f"{self._role} is not connected.")
        values = {quantity: await self._persist(quantity) for quantity in self._quantities}
        return Air(values.get(TEMPERATURE), values.get(HUMIDITY))

    async def _persist(self, quantity: Quantity) -> float:
        for attempt in range(_TRIES):
            await asyncio.sleep(_PAUSE_S if attempt else 0)
            try:
                async with asyncio.timeout(_TIMEOUT_S):
                    return await asyncio.to_thread(self._read, quantity)
            except (OSError, ValueError) as error:
                reason = str(error) or "no reply"
        raise LinkError(
            f"{self._role}: {self._settings.device} gave no {quantity.word} in {_TRIES} tries "
            f"({reason}). Check its wiring, and the scale and offset in its settings."
        )

    def _probe(self) -> Identity:
        folder = self._folder()
        self._quantities = [each for each, stem in self._stems.items() if _has(folder, stem)]
        if not self._quantities:
            files = " or ".join(f"{stem}_input" for stem in self._stems.values())
            raise DeviceError(
                f"{self._role}: {folder} has no {files}. Check settings.device and channel."
            )
        return Identity(f"Linux {self._subsystem.name}", _name(folder))

    def _folder(self) -> Path:
        """Sought each time, since the kernel numbers devices as they appear."""
        device = self._settings.device
        if device.startswith("/"):
            return Path(device)
        names = {each: _name(each) for each in sorted((SYSFS / self._subsystem.folder).glob("*"))}
        # Some drivers add the address: dht11@4.
        found = [each for each, name in names.items() if device in (name, name.partition("@")[0])]
        if len(found) > 1:
            raise DeviceError(
                f"{self._role}: {len(found)} devices are named {device!r}. Give the path of one: "
                f"{', '.join(map(str, found))}."
            )
        if not found:
            raise LinkError(
                f"{self._role}: no {self._subsystem.name} device is named {device!r} (found: "
                f"{', '.join(names.values()) or 'none'}). Check its wiring, and its dtoverlay line "
                "in config.txt."
            )
        return found[0]

    def _read(self, quantity: Quantity) -> float:
        settings = self._settings
        scale, offset = {
            TEMPERATURE: (settings.temperature_scale, settings.temperature_offset_c),
            HUMIDITY: (settings.humidity_scale, settings.humidity_offset_percent),
        }[quantity]
        scaled = _thousandths(self._folder(), self._stems[quantity]) / 1000 * scale
        # Before the offset too, which could lift a dead sensor's zero into range.
        for value in (scaled, scaled + offset):
            if not quantity.plausible(value):
                raise ValueError(f"{value:g} {quantity.unit} is not {quantity.span}")
        return scaled + offset


_HWMON = _Subsystem("hwmon", "class/hwmon", {TEMPERATURE: "temp", HUMIDITY: "humidity"}, "1")
_IIO = _Subsystem(
    "IIO", "bus/iio/devices", {TEMPERATURE: "in_temp", HUMIDITY: "in_humidityrelative"}, ""
)
HWMON = Driver(SensorSettings, partial(LinuxSensor, _HWMON), needs_link=False)
IIO = Driver(SensorSettings, partial(LinuxSensor, _IIO), needs_link=False)
