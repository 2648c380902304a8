"""Keysight X-series analysers, and the MXE and PXE receivers, in spectrum analyser mode."""

import re

from hal.devices import Detector, Identity, ReceiverAbilities
from hal.receivers import swept
from hal.receivers.swept_panel import Dialect
from hal.scpi import replies
from hal.scpi.session import Session, Value
from hal.wiring import Driver, Settings, Wiring

_MODEL = re.compile(r"(N90(?:00|10|20|21|30|38|40|48))[AB]")
_RECEIVERS = ("N9038", "N9048")
_MOST_ATTENUATION_DB = {"N9000": 50, "N9010": 60}
# By frequency option, and for 503 and 507 the lower of the tops that the models have.
_TOP_HZ = {"503": 3e9, "507": 7e9, "508": 8.4e9, "513": 13.6e9, "526": 26.5e9, "532": 32e9}
_TOP_HZ |= {"543": 43e9, "544": 44e9, "550": 50e9}
# The nearest to CISPR's among the ordinary filters, stated at -6 dB.
_PLAIN_BANDWIDTHS_HZ = (200.0, 9.1e3, 120e3, 1e6)


class KeysightSettings(Settings):
    emi_option: bool | None = None


def _dialect(family: str, options: set[str], emi: bool) -> Dialect:
    preamps = {option for option in options if re.fullmatch(r"P\d\d", option)}
    top_hz = max(_TOP_HZ.get(option, 3e9) for option in options)
    basics: dict[str, Value] = {
        "INST:SEL": "SA",
        "INIT:CONT": False,
        "TRIG:SOUR": "IMM",
        "UNIT:POW": "DBM",
        "FORM:DATA": "REAL,32",
        "FORM:BORD": "NORM",
        "CORR:CSET:ALL": False,
        "CORR:SA:GAIN": 0,
        "DISP:WIND:TRAC:Y:RLEV:OFFS": 0,
        "TRAC1:TYPE": "WRIT",
        # An FFT sweep ignores the sweep time, and has gaps.
        "SWE:TYPE": "SWE",
    }
    basics |= {"EMC:STAN": "CISP"} if emi else {"BAND:TYPE": "DB6"}
    if family in _RECEIVERS:
        basics["POW:RFPS"] = True
    # P03 covers only the low band.
    if preamps - {"P03"}:
        basics["POW:GAIN:BAND"] = "FULL"
    detectors: dict[Detector, dict[str, Value]] = {"peak": {"DET:TRAC1": "POS"}}
    if emi:
        detectors |= {"qp": {"DET:TRAC1": "QPE"}, "av": {"DET:TRAC1": "EAV"}}
    else:
        detectors["av"] = {"DET:TRAC1": "AVER", "AVER:TYPE": "SCAL"}
    abilities = ReceiverAbilities(
        min_hz=9e3,
        max_hz=top_hz,
        bandwidths_hz=swept.CISPR_BANDWIDTHS_HZ if emi else _PLAIN_BANDWIDTHS_HZ,
        detectors=tuple(detectors),
        attenuations_db=swept.attenuations_db(_MOST_ATTENUATION_DB.get(family, 70), 10),
        has_preamp=bool(preamps),
        # With no preselector, a signal outside the filter can compress the mixer unflagged.
        flags_overload=family in _RECEIVERS,
        cispr_compliant=emi,
    )
    return Dialect(
        abilities,
        basics,
        detectors,
        points=(101, 20_001),
        reference_header="DISP:WIND:TRAC:Y:RLEV",
        trace_query="TRAC:DATA? TRACE1",
        linear_average=not emi,
        full_scpi=True,
        overhead_s=0.035,
    )


def _build(wiring: Wiring, settings: KeysightSettings) -> swept.Analyser:
    async def recognize(session: Session, identity: Identity) -> Dialect:
        model = swept.one_of(
            session, identity, "keysight|agilent", _MODEL, "a Keysight X-series analyser"
        )
        await swept.reset(session, "INST:SEL")
        # The mode has other measurements, such as channel power, with settings of their own.
        await session.write(":CONF:SAN")
        options = set(re.split(r'[",\s]+', replies.text(await session.query("*OPT?"))))
        fitted = "EMC" in options or model[1] in _RECEIVERS
        emi = fitted if settings.emi_option is None else settings.emi_option
        return _dialect(model[1], options, emi)

    best = _dialect("N9048", {"550", "P50"}, settings.emi_option is not False)
    return swept.Analyser(wiring, best, recognize)


DRIVER = Driver(KeysightSettings, _build)
