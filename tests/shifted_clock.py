"""`emcsite`, with its wall clock ahead by the seconds in a file: `python -m ... FILE ARGUMENTS`."""

import runpy
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from controller import wall


class ShiftedClock:
    def __init__(self, file):
        self._file = Path(file)
        self.program = [sys.executable, "-m", "tests.shifted_clock", str(file)]

    def now(self):
        return datetime.now(UTC) + timedelta(seconds=float(self._file.read_text()))

    def set(self, moment):
        draft = self._file.with_suffix(".new")
        draft.write_text(str((moment - datetime.now(UTC)).total_seconds()))
        draft.replace(self._file)


if __name__ == "__main__":
    wall.now = ShiftedClock(sys.argv.pop(1)).now
    runpy.run_module("controller.cli", run_name="__main__")
