"""Rigol DSA800 spectrum analysers, and the RSA3000 and RSA5000 in their swept mode."""

import asyncio
import re
from dataclasses import replace

from hal.devices import Detector, Identity, ReceiverAbilities
from hal.receivers import swept
from hal.receivers.swept_panel import Dialect
from hal.scpi import replies
from hal.scpi.session import Session, Value
from hal.wiring import Driver, Settings, Wiring

# The last two digits are the top frequency in hundreds of MHz.
_MODEL = re.compile(r"(DSA8|RSA30|RSA50)(15|30|32|45|65|75)[EN]?(?:-TG)?")
_EMI_FILTER = "BAND:EMIF:STAT"
# An RSA may give its mode by number.
_SWEPT_MODE = ("SA", "1")
_MODE_S = 8.0


class RigolSettings(Settings):
    emi_option: bool | None = None
    has_preamp: bool = True


def _dialect(settings: RigolSettings, rsa: bool, top_hz: float, emi: bool) -> Dialect:
    reference = f"DISP:{'WIND' if rsa else 'WIN'}:TRAC:Y:SCAL:RLEV"
    detector = "DET:TRAC1" if rsa else "DET:FUNC"
    basics: dict[str, Value] = {"INST:SEL": "SA"} if rsa else {}
    basics |= {
        "INIT:CONT": False,
        "UNIT:POW": "DBM",
        # The byte order of binary traces is disputed.
        "FORM:TRAC:DATA": "ASC",
        "CORR:CSET:ALL:STAT": False,
        f"{reference}:OFFS": 0,
        "TRAC1:TYPE" if rsa else "TRAC1:MODE": "WRIT",
    }
    detectors: dict[Detector, dict[str, Value]] = {"peak": {detector: "POS"}}
    if emi:
        basics[_EMI_FILTER] = True
        detectors["qp"] = {detector: "QPE"}
    # It is not known that an RSA averages voltages, and an average of decibels would read low.
    if not rsa:
        detectors["av"] = {detector: "VAV"}
    # A DSA815 cannot be told how many.
    points = (101, 10_001) if rsa else (601, 601) if top_hz <= 1.5e9 else (101, 3001)
    abilities = ReceiverAbilities(
        min_hz=9e3,
        max_hz=top_hz,
        bandwidths_hz=(
            swept.CISPR_BANDWIDTHS_HZ[: 4 if rsa else 3] if emi else swept.PLAIN_BANDWIDTHS_HZ
        ),
        detectors=tuple(detectors),
        attenuations_db=swept.attenuations_db(50 if rsa else 30, 5),
        has_preamp=settings.has_preamp,
        flags_overload=False,
        cispr_compliant=emi,
    )
    return Dialect(
        abilities,
        basics,
        detectors,
        points=points,
        reference_header=reference,
        trace_query="TRAC:DATA? TRACE1",
        synonyms={"SA": _SWEPT_MODE},
        wait_s=0.03,
        shows_sweeping=True,
        overhead_s=0.07,
    )


def _build(wiring: Wiring, settings: RigolSettings) -> swept.Analyser:
    async def recognize(session: Session, identity: Identity) -> Dialect:
        model = swept.one_of(
            session, identity, "rigol", _MODEL, "a Rigol DSA800, RSA3000 or RSA5000"
        )
        is_rsa = model[1] != "DSA8"
        if is_rsa and replies.text(await session.query(":INST:SEL?")) not in _SWEPT_MODE:
            await session.write(":INST:SEL SA")
            # Its *OPC? is not known to wait for the change.
            await asyncio.sleep(_MODE_S)
        await swept.reset(session)
        emi = settings.emi_option
        if emi is None:
            # Without the option, the filter stays off.
            await session.write(f":{_EMI_FILTER} ON")
            emi = replies.text(await session.query(f":{_EMI_FILTER}?")) in ("1", "ON")
        return _dialect(settings, is_rsa, int(model[2]) * 1e8, emi)

    # Between them, the two lines have all of these.
    emi = settings.emi_option is not False
    dsa, rsa = (_dialect(settings, each, 7.5e9, emi) for each in (False, True))
    best = replace(dsa, abilities=replace(rsa.abilities, detectors=dsa.abilities.detectors))
    return swept.Analyser(wiring, best, recognize)


DRIVER = Driver(RigolSettings, _build)
