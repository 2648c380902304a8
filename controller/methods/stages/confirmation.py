"""Whose was it? One pass with the EUT off, after all else: a modem is slow to boot and link."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace

from controller.cispr.verdict import judge
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.tasks import now_s
from controller.methods.stages.final import PEAK_DWELL_S
from controller.methods.stages.life import LEAVING_S
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Memory
from controller.methods.stages.refinement import locate
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import WATCH_S
from controller.methods.stages.watch import DWELL_S, final_dwell_s
from hal.devices import NoAnswer

# Finals this near the limit, or over it, are read again with the EUT off.
CONFIRM_WITHIN_DB = 3.0
# Switched on again, the EUT is given this long beyond its warm-up to emit as before.
RETURN_S = 60.0


async def confirm(memory: Memory) -> None:
    bench, life = memory.bench, memory.life
    bench.journal.stage("confirm")

    # An ambient that came after the first scan, and leaves before the second, looks like the EUT.
    unattributed = [m for m in memory.measured if m.margin_db(bench.meter) < 0 and not m.surely_eut]
    if life.failure is None:
        await _visit(bench, unattributed, lambda each: each.final.pose, _read_on)
    await life.check("end")
    await life.check_standby()
    try:
        await bench.power(False)
    except NoAnswer:
        memory.remarks.notes.append(
            "Nobody switched the EUT off at the end, so the first ambient scan stands alone."
        )
        return
    await life.check_off()
    doubtful = [
        each
        for each in memory.measured
        if each.suspect.on_ambient
        or each.suspect.like_ambient
        or each.suspect.passing_db is not None
        or each.margin_db(bench.meter) < CONFIRM_WITHIN_DB
    ]
    await _visit(bench, doubtful, _pose_when_off, _read_off)
    await _switch_again(memory)


async def _switch_again(memory: Memory) -> None:
    """What would fail, and may be an ambient that has just left, must follow the EUT's power."""
    bench = memory.bench

    def would_fail(measured: Measured) -> bool:
        emissions = replace(measured, source="switches").emissions(bench.meter)
        return any(each.judgement.verdict == "fail" for each in emissions)

    if not (doubtful := [m for m in memory.measured if m.source == "open" and would_fail(m)]):
        return
    ready_s, back = now_s() + memory.life.eut.warm_up_s + RETURN_S, list[Measured]()

    async def wait_for_it(_: Bench, measured: Measured) -> None:
        while not (there := await _is_over(bench, measured)) and now_s() < ready_s:
            pass
        if there:
            back.append(measured)
        else:
            measured.source = "ambient"

    async def see_it_gone(_: Bench, measured: Measured) -> None:
        measured.source = "ambient" if await _is_over(bench, measured) else "switches"

    try:
        await bench.power(True)
        await _visit(bench, doubtful, lambda each: each.final.pose, wait_for_it)
        await bench.power(False)
    except NoAnswer:
        return
    await _visit(bench, back, _pose_when_off, see_it_gone)


async def _is_over(bench: Bench, measured: Measured) -> bool:
    """With the detector of its worst final reading."""
    section, final = measured.suspect.section, measured.final
    seen, worst = measured.worst(bench.meter)
    dwell_s = final_dwell_s(final.period_s)
    reading = await bench.meter.read(section, final.frequency_hz, seen.detector, dwell_s)
    return reading.level_dbuv + measured.correction_db > worst.evidence.limit_db


def _pose_when_off(measured: Measured) -> Pose:
    return measured.suspect.section.input.pose_for_ambient(measured.final.pose)


async def _visit(
    bench: Bench,
    waiting: list[Measured],
    pose_of: Callable[[Measured], Pose],
    read: Callable[[Bench, Measured], Awaitable[None]],
) -> None:
    """Nearest first, and one input at a time."""
    motion = bench.motion
    while waiting:
        nearest = min(
            waiting,
            key=lambda each: (
                each.suspect.section.input is not bench.connected,
                motion.time_between_s(motion.pose, pose_of(each)),
            ),
        )
        waiting.remove(nearest)
        await bench.connect(nearest.suspect.section.input)
        await motion.go(pose_of(nearest))
        # As for the final, or a drive's noise would pass for an ambient that explains it.
        await motion.quiet()
        await read(bench, nearest)


async def _read_on(bench: Bench, measured: Measured) -> None:
    final, suspect = (
        measured.final,
        replace(measured.suspect, frequency_hz=measured.final.frequency_hz),
    )
    if suspect.drifting:
        suspect = await locate(bench, suspect, final.peak_dbuv + measured.correction_db)
    for dwell_s in (max(PEAK_DWELL_S, final.period_s), max(WATCH_S, final.period_s)):
        reading = await bench.meter.read(suspect.section, suspect.frequency_hz, "peak", dwell_s)
        measured.left_early = reading.level_dbuv < final.peak_dbuv - 2 * SAME_DB
        if not measured.left_early:
            return


async def _read_off(bench: Bench, measured: Measured) -> None:
    section, final = measured.suspect.section, measured.final
    over = measured.margin_db(bench.meter) < 0
    end_s = now_s() + (LEAVING_S if over and measured.clearly_eut else 0.0)
    while now_s() < end_s:
        # What is higher than the final was not there during it, and may leave again.
        reading = await bench.meter.read(section, final.frequency_hz, "peak", PEAK_DWELL_S)
        if reading.level_dbuv < final.peak_dbuv + SAME_DB:
            break
        await asyncio.sleep(1.0)
    dwells_s = {each.detector: final_dwell_s(final.period_s) for each in final.observations}
    for detector, dwell_s in {"peak": max(PEAK_DWELL_S, final.period_s), **dwells_s}.items():
        reading = await bench.meter.read(section, final.frequency_hz, detector, dwell_s)
        measured.off_dbuv[detector] = reading.level_dbuv
    (emission, *_) = measured.emissions(bench.meter)
    if measured.average_dbuv is not None and judge(emission.evidence).code == "ambient-may-tip":
        reading = await bench.meter.read(section, final.frequency_hz, "av", DWELL_S)
        measured.off_dbuv["av"] = reading.level_dbuv
