"""Siglent SSA3000X, SSA3000X Plus and SVA1000X spectrum analysers."""

import re
from typing import Literal

from pydantic import Field

from hal.devices import Detector, Identity, ReceiverAbilities
from hal.receivers import swept
from hal.receivers.swept_panel import Dialect
from hal.scpi import replies
from hal.scpi.session import Session, Value
from hal.wiring import Driver, Settings, Wiring

# The last two digits are the top frequency in hundreds of MHz.
_MODEL = re.compile(r"(SSA30|SVA10)(15|21|32|75)X( ?Plus)?", re.I)


class SiglentSettings(Settings):
    emi_option: bool | None = None
    trace_query: Literal["TRAC? 1", "TRACE1:DATA?"] = "TRAC? 1"
    sweep_margin: float = Field(0.1, ge=0, le=10)


def _dialect(settings: SiglentSettings, top_hz: float, has_modes: bool, emi: bool) -> Dialect:
    basics: dict[str, Value] = {"INST": "SA"} if has_modes else {}
    basics |= {
        "INIT:CONT": False,
        "UNIT:POW": "DBM",
        "FORM": "ASC",
        "CORR:CSET:ALL": False,
        "DISP:WIND:TRAC:Y:SCAL:RLEV:OFFS": 0,
        "TRAC1:MODE": "WRIT",
        # An FFT sweep ignores the sweep time, and has gaps.
        "SWE:MODE": "SWE",
    }
    detectors: dict[Detector, dict[str, Value]] = {
        "peak": {"DET:TRAC1": "POS"},
        "av": {"DET:TRAC1": "AVER", "AVER:TYPE": "VOLT"},
    }
    if emi:
        basics["FILT:TYPE"] = "EMI"
        detectors["qp"] = {"DET:TRAC1": "QUAS"}
    abilities = ReceiverAbilities(
        min_hz=9e3,
        max_hz=top_hz,
        bandwidths_hz=swept.CISPR_BANDWIDTHS_HZ if emi else swept.PLAIN_BANDWIDTHS_HZ,
        detectors=tuple(detectors),
        attenuations_db=swept.attenuations_db(50 if top_hz > 1.5e9 else 30, 5),
        has_preamp=True,
        flags_overload=False,
        cispr_compliant=emi,
    )
    return Dialect(
        abilities,
        basics,
        detectors,
        points=(751, 751),
        reference_header="DISP:WIND:TRAC:Y:RLEV",
        trace_query=settings.trace_query,
        bandwidth_header="BWID",
        video_header="BWID:VID",
        mixer_dbm=-20.0,
        qp_dwell_header="QPD:DWEL:TIME",
        has_error_queue=False,
        wait_share=settings.sweep_margin,
        wait_s=0.03,
        overhead_s=0.07,
    )


def _build(wiring: Wiring, settings: SiglentSettings) -> swept.Analyser:
    async def recognize(session: Session, identity: Identity) -> Dialect:
        model = swept.one_of(session, identity, "siglent", _MODEL, "a Siglent SSA3000X or SVA1000X")
        has_modes = bool(model[3]) or model[1].upper() == "SVA10"
        await swept.reset(session, "INST" if has_modes else None)
        emi = settings.emi_option
        if emi is None:
            emi = "EMI" in replies.text(await session.query(":SYST:OPT?")).upper()
        return _dialect(settings, int(model[2]) * 1e8, has_modes, emi)

    best = _dialect(settings, 7.5e9, True, settings.emi_option is not False)
    return swept.Analyser(wiring, best, recognize)


DRIVER = Driver(SiglentSettings, _build)
