"""Whatever goes to the board must be within MicroPython's syntax."""

import subprocess

from firmware.install import board_files
from tests.broker import need


def test_every_file_for_the_board_compiles(tmp_path):
    assert {"__init__.py", "main.py", "pulses.py", "logic.py"} <= {p.name for p in board_files()}
    for path in board_files():
        output = tmp_path / f"{path.stem}.mpy"
        command = [need("mpy-cross"), "-march=armv6m", "-o", output, path]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, ""), path
        assert output.read_bytes().startswith(b"M")
