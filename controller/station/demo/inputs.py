"""A simulated site's ports as the tables of a site file, with relays wired to them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from hal.sim.emitters import MODES
from hal.sim.modem_ports import LOOP_DISTANCE_M
from hal.sim.pins import Edge, SimulatedPins
from hal.sim.ports import Port, Table
from hal.sim.site import SimulatedSite

ORIENTATIONS_DEG = (0, 30, 60, 90, 120, 150)
ROTATOR_LINK = "memory://rotator"

Keys = dict[str, Any]

# Made up, like the simulated site's tables.
BUDGETS = [
    {
        "kind": kind,
        "start": start,
        "stop": stop,
        "terms": [
            {"name": "receiver", "db": 1.5, "distribution": "rectangular"},
            {"name": "sensor and cable", "db": 2.0, "distribution": "normal"},
            {"name": "site", "db": site_db, "distribution": "triangular"},
        ],
    }
    for kind, start, stop, site_db in (
        ("antenna", "30 MHz", "18 GHz", 4.0),
        *((kind, "9 kHz", "30 MHz", 2.0) for kind in ("loop", "mains", "telecom", "las")),
    )
]


@dataclass
class Inputs:
    """Without `pins`, lines and orientations are switched by hand. `rotator` names a driver."""

    world: SimulatedSite
    pins: SimulatedPins | None
    rotator: str | None
    # From the top, which leaves the low pins to whoever shares the header.
    _free: Iterator[int] = field(default_factory=lambda: iter(range(27, 1, -1)))

    def describe(self) -> Keys:
        keys: Keys = {}
        for name, port in self.world.ports.items():
            table = _common(name, port)
            if port.lines:
                table |= self._relays(port.lines, partial(self.world.select_line, name))
            if port.kind == "antenna":
                keys.setdefault("antennas", []).append(table)
            elif port.kind == "loop":
                keys.setdefault("loops", []).append(table | self._loop(port))
            elif port.kind == "las":
                keys["las"] = table | {"diameter": f"{port.diameter_m} m", "wall_clearance": "1 m"}
            else:
                network = {"kind": port.kind, "lines": list(port.lines) or None}
                keys.setdefault("networks", []).append(table | network)
        return keys

    def mode_switch(self) -> Keys:
        """Relays on the modem's mode pins, which it also reads as it starts."""

        def select(mode: str, now_s: float) -> None:
            self.world.boot_mode = mode
            self.world.set_mode(mode, now_s)

        switch = self._relays(MODES, select).get("switch")
        return {"eut_mode": switch} if switch else {}

    def _loop(self, port: Port) -> Keys:
        def tilt(state: str, now_s: float) -> None:
            self.world.loop_flat.set(state == "flat", now_s)

        keys: Keys = {"magnetic": port.amperes, "distance": f"{LOOP_DISTANCE_M} m"}
        keys["tilt"] = self._relays(("upright", "flat"), tilt).get("switch", {"driver": "manual"})
        if self.rotator:
            axis = self.world.rotator
            motor = {"driver": self.rotator, "link": ROTATOR_LINK, "max_deg": axis.high}
            pace = {"speed_deg_s": axis.top_speed, "acceleration_deg_s2": axis.acceleration}
            return keys | {"rotator": motor | pace}
        angles = [str(angle_deg) for angle_deg in ORIENTATIONS_DEG]
        switch = self._relays(angles, lambda to, now_s: self.world.loop_deg.set(float(to), now_s))
        return keys | switch | {"orientations_deg": list(ORIENTATIONS_DEG)}

    def _relays(self, states: Sequence[str], select: Callable[[str, float], None]) -> Keys:
        if self.pins is None:
            return {}

        def closed(state: str, edge: Edge) -> None:
            if edge.level:
                select(state, edge.time_s)

        coils = {state: [next(self._free)] for state in states}
        for state, (pin,) in coils.items():
            self.pins.watch(pin, partial(closed, state))
        return {"switch": {"driver": "gpio", "settings": {"states": coils}}}


def _common(name: str, port: Port) -> Keys:
    sensor = {"factor": _points(port.factor_table)}
    if port.amperes and port.kind != "loop":
        sensor = {"transfer_impedance": _points([(at_hz, -db) for at_hz, db in port.factor_table])}
    return {
        "name": name,
        "start": f"{port.start_hz} Hz",
        "stop": f"{port.stop_hz} Hz",
        **sensor,
        "losses": [_points(port.loss_table)],
        "preamp": (
            {"gain": _points(port.gain_table), "compression_dbuv": port.compression_dbuv}
            if port.gain_table
            else None
        ),
    }


def _points(table: Table) -> Keys:
    return {"points": [[f"{frequency_hz} Hz", db] for frequency_hz, db in table]}
