"""A site on which the generator radiates: rays from a dipole, the ground and perhaps a wall."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hal.devices import Detector, Floats
from hal.sim import detectors
from hal.sim.emitters import Emitter
from hal.sim.fields import Pattern, Pose
from hal.sim.ports import Port, Table, look_up
from hal.sim.scenarios import antenna_port
from hal.sim.site import SimulatedSite, _Points

_LIGHT_M_S = 299_792_458.0
_OHM, _SPACE_OHM = 50.0, 376.73
_DIPOLE_GAIN = 1.64
_CROSSED = 0.03


@dataclass(frozen=True)
class Wall:
    """A reflector beside the line between the antennas, or behind the sender."""

    distance_m: float
    reflection: float
    behind: bool = False


@dataclass(frozen=True)
class Scatterer:
    """A small object, such as a camera or a bare patch of wall. It matters only from near by."""

    place_m: tuple[float, float, float]
    # The scattered field, 1 m from it, over the field that reaches it.
    length_m: float


class SendingSite(SimulatedSite):
    """x runs from the table's centre to the receiver. `ground` is the floor's reflection."""

    def __init__(self, port: Port | None = None, distance_m: float = 10.0, seed: int = 0) -> None:
        port = port or antenna_port(())
        super().__init__({"bilog": port}, distance_m, seed)
        # A broadband dipole, which never has a half-wave dipole's gain.
        self.sender_factor_table: Table = [
            (at_hz, max(db, 20 * math.log10(at_hz / 1e6) - 31.9) + 0.7)
            for at_hz, db in port.factor_table
        ]
        self.sender_loss_table: Table = [(port.start_hz, 0.4), (port.stop_hz, 2.6)]
        self.ground, self._readings_left = 1.0, math.inf
        self.wall: Wall | None = None
        self.scatterer: Scatterer | None = None
        # The loss through whatever stands around an installed EUT, by azimuth and frequency.
        self.obstacle_db: Callable[[float, float], float] = lambda *_: 0.0
        self.joined = self.vertical = self.tipped = False
        # Where the receiving antenna was aligned with a sender that is off the table's centre.
        self._aligned_with_m, self._tilted = (0.0, 0.0), False
        # How the sender is turned from where it was first put, and the error of that first aim.
        self.tilt_deg = self.aim_deg = self.aim_error_deg = 0.0
        # None while it is not on the site.
        self.sender_m: float | None = None
        self.shift_m = (0.0, 0.0, 0.0)

    def handle(self, topic: str, facts: Mapping[str, str | float]) -> bool:
        """Do what a prompt asks of a person. False if it is about something else."""
        if topic in ("join-cables", "part-cables"):
            self.joined = topic == "join-cables"
            self._aligned_with_m, self._tilted = (0.0, 0.0), False
        elif topic == "place-sender":
            self.joined, self.vertical = False, facts["polarization"] == "vertical"
            self.sender_m, self.shift_m = float(facts["height_m"]), (0.0, 0.0, 0.0)
            self.tilt_deg = self.aim_deg = 0.0
        elif topic == "align-antennas":
            self._aligned_with_m = float(facts["x_m"]), float(facts["y_m"])
            self.shift_m, self._tilted = (*self._aligned_with_m, 0.0), bool(facts["tilted"])
        elif topic == "shift-sender":
            self.shift_m = (float(facts["x_m"]), float(facts["y_m"]), float(facts["z_m"]))
            self.tilt_deg, self.aim_deg = float(facts["tilt_deg"]), float(facts["aim_deg"])
        elif topic == "remove-sender":
            self.sender_m = None
        elif topic == "eut-attitude":
            self.tipped = facts["attitude"] == "tipped"
        elif topic == "distance":
            self.distance_m = float(facts["distance_m"])
        else:
            return False
        return True

    def add_radiator(
        self, frequency_hz: float, erp_dbpw: float, vertical: bool, tipped_db: float = -4.0
    ) -> None:
        """A line of the EUT, 1 m high. Tipping it changes its polarisation, and its power."""
        azimuth_deg = frequency_hz / 1e6 % 360

        def level_db(pose: Pose) -> float:
            lobe = 0.6 + 0.4 * math.cos(math.radians(pose.azimuth_deg - azimuth_deg))
            eirp_w = _DIPOLE_GAIN * 10 ** ((erp_dbpw + tipped_db * self.tipped) / 10 - 12)
            place_m, upright = (0.0, 0.0, 1.0), vertical != self.tipped
            field_uv_m = self._field_uv_m(frequency_hz, eirp_w, place_m, upright, pose)
            return 20 * math.log10(lobe * field_uv_m + 1e-9)

        emitter = Emitter(frequency_hz, Pattern(level_db, erp_dbpw + max(tipped_db, 0) + 23))
        port = self.ports["bilog"]
        self.ports["bilog"] = replace(port, emitters=(*port.emitters, emitter))

    def break_after_readings(self, count: int) -> None:
        """Then the generator's cable comes off."""
        self._readings_left = count

    def limit_eut_life(self, life_s: float) -> None:
        self._eut_life_s = life_s

    def _field_uv_m(
        self, at_hz: float, eirp_w: float, place_m: tuple[float, ...], vertical: bool, pose: Pose
    ) -> float:
        x_m, y_m, z_m = place_m
        along_m, aside_m = self._aligned_with_m
        rise_m = pose.height_m - z_m if self._tilted else 0.0
        receiver_m = along_m + math.sqrt(self.distance_m**2 - aside_m**2 - rise_m**2)
        images = [(x_m, y_m, 1.0)]
        if wall := self.wall:
            far_m = -2 * wall.distance_m
            image_m = (far_m - x_m, y_m) if wall.behind else (x_m, far_m - y_m)
            images.append((*image_m, -wall.reflection))
        total = 0j
        for image_x_m, image_y_m, strength in images:
            level_m = math.hypot(receiver_m - image_x_m, image_y_m)
            for height_m, sign in ((z_m, 1.0), (-z_m, self.ground if vertical else -self.ground)):
                path_m = math.hypot(level_m, pose.height_m - height_m)
                # Two upright dipoles each lose the cosine of the ray's elevation.
                tilt = (level_m / path_m) ** 2 if vertical and not self._tilted else 1.0
                phase = -math.tau * at_hz * path_m / _LIGHT_M_S
                total += cmath.rect(strength * sign * tilt / path_m, phase)
        if thing := self.scatterer:
            there_m = math.dist(place_m, thing.place_m)
            back_m = math.dist(thing.place_m, (receiver_m, 0.0, pose.height_m))
            phase = -math.tau * at_hz * (there_m + back_m) / _LIGHT_M_S
            total += cmath.rect(-thing.length_m / (there_m * back_m), phase)
        total *= 10 ** (-self.obstacle_db(pose.azimuth_deg, at_hz) / 20)
        aligned = abs(math.cos(math.radians(pose.angle_deg - 90 * vertical)))
        return 1e6 * math.sqrt(30 * eirp_w) * abs(total) * max(aligned, _CROSSED)

    def _signal_power(self, port: Port, points: _Points, detector: Detector) -> Floats:
        power = super()._signal_power(port, points, detector)
        now_s, at_hz = points.start_s.item(0), self.generator.frequency_hz
        if self.joined:
            power = np.zeros_like(power)
        self._readings_left -= self.generator.on
        if not self.generator.on or self._readings_left < 0:
            return power
        shape = detectors.filter_gain(points.frequency_hz - at_hz, points.rbw_hz)
        total: Floats = (np.sqrt(power) + shape * self._carrier_uv(port, at_hz, now_s)) ** 2
        return total

    def _carrier_uv(self, port: Port, at_hz: float, now_s: float) -> float:
        at = np.array([at_hz])
        fed_dbm = self.generator.level_dbm - look_up(self.sender_loss_table, at).item()
        fed_w, transfer_db = 10 ** (fed_dbm / 10 - 3), port.transfer_db(at).item()
        if self.joined:
            cable_db = transfer_db + look_up(port.factor_table, at).item()
            return 1e6 * math.sqrt(fed_w * _OHM) * math.pow(10, cable_db / 20)
        if self.sender_m is None:
            return 0.0
        factor = math.pow(10, look_up(self.sender_factor_table, at).item() / 20)
        gain = 4 * math.pi * _SPACE_OHM / _OHM * (at_hz / _LIGHT_M_S / factor) ** 2
        place_m = (*self.shift_m[:2], self.sender_m + self.shift_m[2])
        field_uv_m = self._field_uv_m(at_hz, fed_w * gain, place_m, self.vertical, self.pose(now_s))
        for off_deg in (self.tilt_deg, self.aim_deg + self.aim_error_deg):
            field_uv_m *= abs(math.cos(math.radians(off_deg)))
        return field_uv_m * math.pow(10, transfer_db / 20)
