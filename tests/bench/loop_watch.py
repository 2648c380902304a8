"""`emcsite` with every callback of its event loop timed, in CPU time of the loop's thread.

python -m tests.bench.loop_watch REPORT.json stepped|time-domain COMMAND...
"""

import asyncio
import gc
import json
import signal
import sys
import time
from collections import Counter
from pathlib import Path

from controller.cli import main

ROOT = f"{Path(__file__).resolve().parents[2]}/"
SAMPLE_S = 0.004
NOTED_MS = 5.0
COLLECTOR = "the garbage collector"


class Watch:
    """Keeps the longest callback at each place. A sampling profiler finds the place."""

    def __init__(self):
        self.longest_ms = {"product": {}, "emulator": {}}
        self.callbacks = 0
        self._samples = []
        self._collecting_since_s = 0.0

    def install(self):
        run = asyncio.Handle._run

        def timed(handle):
            self._samples.clear()
            callback, start_s = handle._callback, time.thread_time()
            run(handle)
            took_ms = (time.thread_time() - start_s) * 1e3
            self.callbacks += 1
            if took_ms > NOTED_MS:
                self._note(callback, took_ms)

        asyncio.Handle._run = timed
        gc.callbacks.append(self._collecting)
        signal.signal(signal.SIGPROF, lambda _, frame: self._samples.append(place_of(frame)))
        signal.setitimer(signal.ITIMER_PROF, SAMPLE_S, SAMPLE_S)

    def _collecting(self, phase, _):
        """On whichever thread it runs, the collector stops them all."""
        if phase == "start":
            self._collecting_since_s = time.thread_time()
        elif self.callbacks:
            took_ms, places = (
                (time.thread_time() - self._collecting_since_s) * 1e3,
                self.longest_ms["product"],
            )
            places[COLLECTOR] = max(places.get(COLLECTOR, 0.0), took_ms)

    def _note(self, callback, took_ms):
        task = getattr(callback, "__self__", None)
        code = task.get_coro().cr_code if isinstance(task, asyncio.Task) else None
        emulated = code and code.co_filename.startswith(f"{ROOT}hal/sim/")
        places = self.longest_ms["emulator" if emulated else "product"]
        sampled = Counter(filter(None, list(self._samples))).most_common(1)
        place = sampled[0][0] if sampled else getattr(code or callback, "co_qualname", "a callback")
        places[place] = max(places.get(place, 0.0), took_ms)


def place_of(frame):
    """The innermost of the project's own functions that a callback is in."""
    names, importing = [], False
    while frame and frame.f_code.co_filename != __file__:
        file = frame.f_code.co_filename
        importing |= "importlib._bootstrap" in file
        if file.startswith((f"{ROOT}controller/", f"{ROOT}hal/")):
            names.append(f"{Path(file).stem}.{frame.f_code.co_name}")
        frame = frame.f_back
    return " > ".join(names[3::-1] + ["import"] * importing) if frame else ""


def scan_with(scan):
    """The demo has no option for this key of the site file."""
    from controller.station.demo import site as demo

    describe = demo._describe

    def described(world, rig):
        site = describe(world, rig)
        site["receiver"]["settings"] = {"scan": scan}
        return site

    demo._describe = described


if __name__ == "__main__":
    report, scan = Path(sys.argv.pop(1)), sys.argv.pop(1)
    if scan != "stepped":
        scan_with(scan)
    watch = Watch()
    watch.install()
    try:
        main()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        report.write_text(json.dumps({"callbacks": watch.callbacks, **watch.longest_ms}))
