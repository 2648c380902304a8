"""Refusals that all receivers share."""

from collections.abc import Callable

from hal.devices import Detector, DeviceError, Floats, ReceiverAbilities

Complain = Callable[[str], DeviceError]


def check_input(
    abilities: ReceiverAbilities, error: Complain, attenuation_db: float, preamp: bool
) -> None:
    if attenuation_db not in abilities.attenuations_db:
        offered = _listed(abilities.attenuations_db)
        raise error(f"it has no {attenuation_db:g} dB attenuation. Choose from {offered} dB.")
    if preamp and not abilities.has_preamp:
        raise error("it has no preamplifier. Measure without one.")


def check_tuning(
    abilities: ReceiverAbilities,
    error: Complain,
    frequency_hz: float,
    rbw_hz: float,
    detector: Detector,
) -> None:
    if not abilities.min_hz <= frequency_hz <= abilities.max_hz:
        raise error(
            f"it cannot tune to {frequency_hz / 1e6:g} MHz. "
            f"Stay within {abilities.min_hz / 1e6:g} to {abilities.max_hz / 1e6:g} MHz."
        )
    if rbw_hz not in abilities.bandwidths_hz:
        offered = _listed(abilities.bandwidths_hz)
        raise error(f"it has no {rbw_hz:.10g} Hz bandwidth. Choose from {offered} Hz.")
    if detector not in abilities.detectors:
        offered = ", ".join(abilities.detectors)
        raise error(f"it has no {detector!r} detector. Choose from {offered}.")


def lacks_headroom(reference_dbuv: float, peak_dbuv: float, samples_dbuv: Floats) -> bool:
    """CISPR 16-2-3 7.3.6.5.1 puts the reference level 5 dB over the highest level."""
    return max(peak_dbuv, float(samples_dbuv.max())) + 5.0 > reference_dbuv


def _listed(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:.10g}" for value in values)
