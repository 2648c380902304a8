"""The sensors for 9 kHz to 30 MHz. Their tables are made up, shaped like those of each kind."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hal.sim.emitters import Emitter
from hal.sim.ports import Port, PortKind, Table

FREE_SPACE_DB_OHM = 20 * math.log10(376.73)
# The common-mode impedance at a telecom port.
TELECOM_DB_OHM = 20 * math.log10(150)
LOOP_DISTANCE_M = 3.0

_KNOTS_HZ = (9e3, 150e3, 2e6, 30e6)
_CABLE_DB = (0.0, 0.1, 0.2, 0.5)


def loop_port(emitters: Sequence[Emitter], magnetic: bool = False) -> Port:
    """An active loop. `emitters` are in dBµV/m or, if it is `magnetic`, in dBµA/m."""
    factors_db = [db - FREE_SPACE_DB_OHM * magnetic for db in (19.5, 12.0, 11.0, 9.5)]
    return replace(_port("loop", emitters, factors_db), amperes=magnetic)


def mains_port(emitters: Sequence[Emitter]) -> Port:
    """An artificial mains network with a 10 dB limiter."""
    return replace(_port("mains", emitters, (10.9, 10.2, 10.1, 10.6)), lines=("L", "N"))


def telecom_port(emitters: Sequence[Emitter], current_probe: bool = False) -> Port:
    """A network, for `emitters` in dBµV, or a current probe, for those in dBµA."""
    factors_db = (12.0, -6.0, -13.0, -14.0) if current_probe else (9.9, 9.6, 9.5, 9.9)
    return replace(_port("telecom", emitters, factors_db), amperes=current_probe)


def las_port(emitters: Sequence[Emitter], diameter_m: float = 2.0) -> Port:
    """Three loops, each with a probe of about 1 V/A. `emitters` are in dBµA."""
    port = _port("las", emitters, (1.5, 0.2, 0.0, 0.4))
    return replace(port, amperes=True, lines=("x", "y", "z"), diameter_m=diameter_m)


def _port(kind: PortKind, emitters: Sequence[Emitter], factors_db: Sequence[float]) -> Port:
    def table(values_db: Sequence[float]) -> Table:
        return list(zip(_KNOTS_HZ, values_db, strict=True))

    floor, span_hz = table((18.0, 6.0, 2.0, 2.0)), (_KNOTS_HZ[0], _KNOTS_HZ[-1])
    return Port(tuple(emitters), *span_hz, floor, table(factors_db), table(_CABLE_DB), kind=kind)
