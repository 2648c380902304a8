"""What the controller may ask of a device. Drivers implement these protocols.

Times are on the running event loop's clock. A driver raises `DeviceError` rather than return a
value that it doubts, and never clamps a setting.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Polarization = Literal["horizontal", "vertical"]
Detector = Literal["peak", "qp", "av"]

POLARIZATIONS: tuple[Polarization, ...] = ("horizontal", "vertical")
# Into 50 ohms.
DBUV_AT_0_DBM = 106.99


class DeviceError(Exception):
    """A device refused, failed or said something impossible. The text names it and the remedy."""


class PositionError(DeviceError):
    """An axis may not be where its controller says. It is told once, so it must not be dropped."""


class LinkError(DeviceError):
    """The connection to a device could not be made, broke or timed out."""


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str = ""
    firmware: str = ""
    options: tuple[str, ...] = ()
    # An emulator says so in its identity, with how many times faster than real time it runs.
    simulated: bool = False
    clock_speed: float = 1.0


class Device(Protocol):
    async def connect(self) -> Identity:
        """Open the link, check that the right device answers and set it up.

        Nothing starts to move, and an axis that is under way is stopped.
        """

    async def close(self) -> None:
        """Release the link. Safe to call twice, or without `connect`."""


@dataclass(frozen=True)
class ReceiverAbilities:
    min_hz: float
    max_hz: float
    bandwidths_hz: tuple[float, ...]
    detectors: tuple[Detector, ...]
    attenuations_db: tuple[float, ...]
    has_preamp: bool
    flags_overload: bool
    cispr_compliant: bool
    # The width that a sweep watches at once during each dwell; 0 where it steps or sweeps.
    parallel_hz: float = 0.0


@dataclass(frozen=True)
class Sweep:
    """Levels at the receiver's input. `time_s` is when each point was seen."""

    frequency_hz: Floats
    level_dbuv: Floats
    time_s: Floats
    overload: bool


@dataclass(frozen=True)
class Reading:
    """One level at the receiver's input. `time_s` is the middle of the dwell."""

    level_dbuv: float
    time_s: float
    overload: bool


@dataclass(frozen=True)
class Envelope:
    """Peak level against time at one frequency (zero span), with no gaps between points."""

    level_dbuv: Floats
    step_s: float
    overload: bool


class Receiver(Device, Protocol):
    @property
    def abilities(self) -> ReceiverAbilities:
        """The most that its family can do; after `connect`, what this instrument can."""

    async def set_input(self, attenuation_db: float, preamp: bool) -> None: ...

    async def sweep(
        self, start_hz: float, stop_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Sweep:
        """Scan once, both ends included, at most RBW/2 a step and at least `dwell_s` on each."""

    def sweep_time_s(self, start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float) -> float:
        """About how long `sweep` takes, overheads included."""

    async def read(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Reading: ...

    async def watch(self, frequency_hz: float, rbw_hz: float, duration_s: float) -> Envelope: ...


@dataclass(frozen=True)
class Instants:
    """The envelope at evenly spaced instants (zero span). What lies between them is not seen."""

    level_dbuv: Floats
    step_s: float
    overload: bool


@runtime_checkable
class Sampler(Protocol):
    """A receiver with a sample detector, as an amplitude probability distribution needs."""

    def sample_points(self, wanted: int) -> int:
        """The nearest length that a trace can have."""

    async def sample(
        self, frequency_hz: float, rbw_hz: float, duration_s: float, points: int, peak_dbuv: float
    ) -> Instants:
        """It counts as overloaded unless the reference level is 5 dB over `peak_dbuv` too."""


@dataclass(frozen=True)
class Travel:
    """An axis's mechanics as the site declares them: degrees for a table, metres for a mast."""

    low: float
    high: float
    speed_per_s: float
    acceleration_per_s2: float
    tolerance: float


@dataclass(frozen=True)
class AxisState:
    position: float
    moving: bool
    time_s: float


class Axis(Device, Protocol):
    """A driver starts moves and reports. The controller judges arrival, stalls and deadlines."""

    travel: Travel
    # False where position is known only at rest, so that scans go in steps.
    reports_in_motion: bool
    # The finest step worth asking for: 0 for a motor, coarse for a person.
    least_step: float

    async def reference(self) -> None:
        """Make sure that positions are true: home if they were lost, or else raise."""

    async def seek(self, target: float, speed_per_s: float) -> None:
        """Start toward `target`, no faster than `speed_per_s` where the drive can go that slowly.

        A target outside `travel` is refused.
        """

    async def state(self) -> AxisState:
        """Ask the device. `moving` can rise late, so idle alone does not mean arrived."""

    async def stop(self) -> None:
        """Stop now, ahead of all else on the link, and return once the device says that it rests.

        It works in any state, connected or not, and leaves the link as open or closed as it was.
        """


class Turntable(Axis, Protocol):
    """An axis in degrees. Angles never wrap: the table carries cables."""


class Mast(Axis, Protocol):
    """An axis in metres above the ground plane, which also turns its antenna."""

    async def polarize(self, polarization: Polarization) -> None:
        """Start the swing. Few masts report its end, so the caller waits the site's set time."""

    async def polarization(self) -> Polarization | None:
        """Ask the device; None while it says that it is swinging."""


@runtime_checkable
class Geared(Protocol):
    """An axis that may have only certain speeds."""

    def speed_given(self, speed_per_s: float) -> float:
        """The speed at which `seek` runs when it is asked for this one."""


@runtime_checkable
class Quietable(Protocol):
    """An axis whose drive radiates while it holds, and can be switched off."""

    async def quiet(self) -> bool:
        """Switch the drive off until the next move. False where the axis would not stay put."""


class Switch(Device, Protocol):
    """Anything with named states: an RF path selector, or the EUT's power ("on", "off")."""

    async def select(self, state: str) -> None:
        """Return once the state is reached and, where the device can tell, read back."""


@runtime_checkable
class Forgetful(Protocol):
    """A switch that a reset drops, and that can tell."""

    async def confirm(self) -> None:
        """Raise if it has left the state that was last selected."""


class Generator(Device, Protocol):
    """An unmodulated carrier. `connect` and `close` leave its output off."""

    async def emit(self, frequency_hz: float, level_dbm: float) -> None:
        """Set both, read them back, and only then switch the output on."""

    async def off(self) -> None:
        """Switch the output off now, ahead of all else on the link, and read that back.

        It works in any state, connected or not, and leaves the link as open or closed as it was.
        """


@dataclass(frozen=True)
class Air:
    temperature_c: float | None
    humidity_percent: float | None


class ClimateSensor(Device, Protocol):
    async def air(self) -> Air: ...


class Interlock(Device, Protocol):
    """A contact that is closed while all is well, so that a broken wire reads as open."""

    async def closed(self) -> bool: ...


@dataclass(frozen=True)
class Prompt:
    """`topic` is a stable word for what is asked; `facts` has the values that `text` speaks of."""

    topic: str
    text: str
    choices: tuple[str, ...] = ("done",)
    facts: Mapping[str, str | float] | None = None


class NoAnswer(DeviceError):
    """Nobody answered a prompt."""


class Operator(Protocol):
    async def ask(self, prompt: Prompt) -> str:
        """Return one of the prompt's choices (any text if it has none), or raise `NoAnswer`."""
