"""Rare bursts can escape any scan. This says which would not have."""

from controller.cispr.outcome import Outcome, rounded
from controller.errors import InputError
from controller.methods.equipment.bench import Eut
from controller.methods.equipment.meter import STAGGER_SHARE, Meter
from controller.methods.equipment.section import Section
from controller.methods.stages.timing import watch_s


def shortest_burst_s(meter: Meter, section: Section) -> float:
    """A receiver that steps must come by while the burst lasts."""
    if meter.receiver.abilities.parallel_hz:
        return 1 / section.rbw_hz
    return meter.single_sweep_s(section)


def require_reach(meter: Meter, section: Section, eut: Eut) -> None:
    if eut.burst_s and eut.burst_s < (shortest_s := shortest_burst_s(meter, section)):
        raise InputError(
            f"eut.burst: a sweep of {section.label} takes {shortest_s:.2g} s, and could miss "
            f"bursts of {eut.burst_s:g} s. Use a time-domain scan, or a narrower range."
        )


def record_reach(outcome: Outcome, meter: Meter, section: Section) -> None:
    """The worst of all sections. Past the cycle, a burst is caught only at the timing check."""
    parallel, dwell_s = meter.receiver.abilities.parallel_hz, meter.sweep_dwell_s(section)
    burst_s, cycle_s = shortest_burst_s(meter, section), meter.cycle_s.get(section, 0.0)
    if not parallel and meter.repeats(section) == 1:
        burst_s *= 1 + STAGGER_SHARE
    everywhere_s = dwell_s if parallel else cycle_s * (meter.repeats(section) > 1)
    mine = {
        "shortest_burst_s": float(f"{burst_s:.2g}"),
        "longest_period_s": rounded(dwell_s if parallel else watch_s(cycle_s)),
        "longest_period_at_every_position_s": rounded(max(everywhere_s, dwell_s)),
    }
    outcome.limit_reach(mine)
