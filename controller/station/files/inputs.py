"""From the site file's tables to the inputs that methods measure with."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from controller.cispr.bands import BAND_CD
from controller.cispr.transducers import Chain, Kind, Transducer
from controller.errors import InputError
from controller.formats.transducers import (
    PLAUSIBLE_DB,
    read_for_both_polarizations,
    read_transducer,
)
from controller.methods.equipment.section import Input, Volume
from controller.station.files.input_tables import (
    AntennaTable,
    Calibration,
    InputTable,
    LoopTable,
    NetworkTable,
)
from controller.station.files.site_file import SiteFile

LAS_LOOPS = ("x", "y", "z")
_PHASE_CENTRE = re.compile(r"phase[ _-]?cent|위상 ?중심", re.IGNORECASE)


def read_inputs(file: SiteFile, path: Path) -> list[Input]:
    """One for each antenna and loop, and for each line of a network."""
    inputs = []
    for antenna in file.antennas:
        plain = _input(antenna, path, ("antenna-factor", antenna.factor))
        beamwidths_deg = tuple(antenna.beamwidth_deg or ())
        plain = replace(plain, beamwidths_deg=beamwidths_deg, aperture_m=antenna.aperture_m)
        behind_m = [(hz, m - (antenna.reference_point_m or 0)) for hz, m in antenna.phase_centre]
        budgeted = _budgets_phase_centre(file, antenna)
        plain = replace(plain, phase_centre_m=tuple(behind_m), phase_centre_budgeted=budgeted)
        if volume := antenna.validated_volume:
            validated = Volume(volume.bottom_m, volume.top_m, volume.diameter_m)
            plain = replace(plain, validated_volume=validated)
        inputs.append(replace(plain, half_length_m=antenna.length_m / 2))
    for loop in file.loops:
        kind: Kind = "magnetic-antenna-factor" if loop.magnetic else "antenna-factor"
        plain, angles_deg = _input(loop, path, (kind, loop.factor)), tuple(loop.orientations_deg)
        inputs.append(
            replace(
                plain,
                kind="loop",
                distance_m=loop.distance_m,
                orientations_deg=angles_deg,
                turned_by_hand=loop.turned_by_hand,
                tilted_by=_tilted_by(loop),
                flat_state=loop.flat_state,
            )
        )
    for network in file.networks:
        inputs += _lines(replace(_network(network, path), kind=network.kind), network.all_lines)
    if las := file.las:
        sensor = ("transfer-impedance", las.transfer_impedance), ("correction", las.size_correction)
        plain = replace(
            _input(las, path, *sensor),  # type: ignore[arg-type]
            kind="las",
            diameter_m=las.diameter_m,
            wall_clearance_m=las.wall_clearance_m,
            size_corrected=las.size_correction is not None,
        )
        for part in plain.chain.parts:
            if part.kind == "correction" and part.value_db.min() < 0:
                raise InputError(
                    f"{path}: las.size_correction has the point {part.value_db.min():g} dB. A "
                    "larger loop carries less current: write what must be added to it, as "
                    "positive numbers."
                )
        inputs += _lines(plain, list(LAS_LOOPS))
    return inputs


def read_senders(file: SiteFile, path: Path) -> list[Input]:
    return [
        _input(each, path, ("antenna-factor", each.factor), sending=True)
        for each in file.sending_antennas
    ]


def _budgets_phase_centre(file: SiteFile, antenna: AntennaTable) -> bool:
    """Whether each of its budgets below 1 GHz has a term that is named for the phase centre."""
    budgets = [
        each
        for each in file.uncertainty
        if each.kind == "antenna"
        and each.input in (None, antenna.name)
        and each.start_hz < min(antenna.stop_hz, BAND_CD.stop_hz)
        and antenna.start_hz < each.stop_hz
    ]
    return bool(budgets) and all(
        any(_PHASE_CENTRE.search(term.name) for term in each.terms) for each in budgets
    )


def _tilted_by(loop: LoopTable) -> Literal["switch", "hand"] | None:
    if loop.tilt:
        return "hand" if loop.tilt.driver == "manual" else "switch"
    return "hand" if loop.turned_by_hand else None


def _lines(whole: Input, lines: list[str]) -> list[Input]:
    return [replace(whole, name=f"{whole.name} {line}", line=line) for line in lines] or [whole]


def _network(table: NetworkTable, path: Path) -> Input:
    return _input(
        table, path, ("loss", table.factor), ("transfer-impedance", table.transfer_impedance)
    )


def _input(
    table: InputTable, path: Path, *first: tuple[Kind, Calibration | None], sending: bool = False
) -> Input:
    preamp = table.preamp
    tables: list[tuple[Kind, Calibration | None]] = [*first, *(("loss", t) for t in table.losses)]
    tables.append(("gain", preamp.gain if preamp else None))
    return Input(
        table.name,
        table.start_hz,
        table.stop_hz,
        Chain(
            tuple(_transducer(kind, each, table, path, sending) for kind, each in tables if each)
        ),
        device=table.name,
        compression_dbuv=preamp.compression_dbuv if preamp else None,
        pad_db=preamp.pad_db if preamp else None,
    )


def _transducer(
    kind: Kind, table: Calibration, owner: InputTable, path: Path, sending: bool
) -> Transducer:
    needed_hz = (owner.start_hz, owner.stop_hz)
    if table.file is not None:
        file, unit, column = path.parent / table.file, table.freq_unit, table.column
        if kind == "antenna-factor" and (sending or isinstance(owner, AntennaTable)):
            return read_for_both_polarizations(
                file, needed_hz, freq_unit=unit, column=column, sending=sending
            )
        return read_transducer(file, kind, needed_hz, freq_unit=unit, column=column)
    frequency_hz, value_db = np.array(table.points, dtype=float).T
    name = f"{owner.name} {kind.replace('-', ' ')}"
    if kind in ("loss", "gain") and (value_db < 0).any():
        raise InputError(
            f"{path}: {name} has the point {value_db.min():g} dB. Write losses and gains as "
            "positive numbers."
        )
    low_db, high_db = PLAUSIBLE_DB[kind]
    # A magnetic factor taken for an electric one would read 51.5 dB low.
    negative = kind == "antenna-factor" and np.median(value_db) < 0
    if negative or value_db.min() < low_db or value_db.max() > high_db:
        hint = negative and isinstance(owner, LoopTable)
        remedy = "If it is in dB(S/m), set magnetic = true" if hint else "Check it, in decibels"
        raise InputError(
            f"{path}: {name} runs from {value_db.min():g} to {value_db.max():g} dB, which is "
            f"implausible. {remedy}."
        )
    transducer = Transducer(name, kind, frequency_hz, value_db)
    transducer.require(*needed_hz)
    return transducer
