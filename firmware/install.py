"""Copies the firmware and its configuration to a Pico with mpremote. This runs on the host."""

import importlib.util
import json
import subprocess
import sys
import tempfile
import termios
import time
from pathlib import Path

import serial
from serial.tools import list_ports

from firmware import release
from firmware.config import load

FOLDER = Path(__file__).parent
EXAMPLE = FOLDER / "pico.json"
_HOST_ONLY = ("install.py", "hardware.py")
MAIN = "from firmware.main import run\nrun()\n"
_MICROPYTHON_PICO = (0x2E8A, 0x0005)
_MOST_CONFIG_BYTES = 16_384
_ANSWER_S, _UPLOAD_S = 2.0, 180.0
# main.py goes first and comes back last, so a board that is left half done starts nothing.
_CLEAR = """\
import os, sys
if sys.implementation.version[:2] < (1, 24):
    raise SystemError('this MicroPython is too old: flash 1.24 or later')
if 'main.py' in os.listdir():
    os.remove('main.py')
if 'firmware' not in os.listdir():
    os.mkdir('firmware')
for name in os.listdir('firmware'):
    os.remove('firmware/' + name)
"""


class InstallError(Exception):
    """The board or its port is at fault. The text says what to do."""


def board_files() -> list[Path]:
    return sorted(path for path in FOLDER.glob("*.py") if path.name not in _HOST_ONLY)


def install(config: Path, port: str | None) -> str:
    """Return the port that was used. ValueError is bad input, and the board is then untouched."""
    text = _checked(config)
    if importlib.util.find_spec("mpremote") is None:
        raise ValueError("mpremote is missing; install it with pip install mpremote")
    port = port or _only_pico()
    _release(port)
    with tempfile.TemporaryDirectory() as folder:
        settings, main = Path(folder, "pico.json"), Path(folder, "main.py")
        settings.write_text(text, encoding="utf-8")
        main.write_text(MAIN)
        # Without `resume`, a soft reset would end the timer that feeds the watchdog.
        steps = ["connect", f"port:{port}", "resume", "exec", _CLEAR]
        steps += ["+", "cp", *map(str, board_files()), ":firmware/"]
        steps += ["+", "cp", str(settings), ":pico.json", "+", "cp", str(main), ":main.py"]
        _mpremote(port, [*steps, "+", "reset"])
    return port


def _checked(config: Path) -> str:
    try:
        with config.open("rb") as file:
            data = file.read(_MOST_CONFIG_BYTES + 1)
        if len(data) > _MOST_CONFIG_BYTES:
            raise ValueError(f"it is over {_MOST_CONFIG_BYTES} bytes; a Pico needs it shorter")
        text = data.decode(json.detect_encoding(data))
        load(text)
    except OSError as error:
        raise ValueError(f"{config}: {error.strerror}; start from a copy of {EXAMPLE}") from None
    except (UnicodeDecodeError, RecursionError):
        raise ValueError(f"{config}: it is not plain JSON; start from {EXAMPLE}") from None
    except ValueError as error:
        raise ValueError(f"{config}: {error}") from None
    return text


def _only_pico() -> str:
    """mpremote by itself would take the first USB serial port, which may be an instrument's."""
    found = sorted(p.device for p in list_ports.comports() if (p.vid, p.pid) == _MICROPYTHON_PICO)
    if not found:
        raise InstallError("no Pico with MicroPython is on USB; plug one in, or give --port")
    if len(found) > 1:
        raise ValueError(f"there are Picos at {' and '.join(found)}; choose one with --port")
    return found[0]


def _release(port: str) -> None:
    """A running firmware ignores Ctrl-C, so ask it to leave. Any other program says nothing."""
    heard = b""
    try:
        with serial.Serial(port, 115_200, timeout=0.1, write_timeout=5, exclusive=True) as link:
            link.write(b"\n" + release.REQUEST)
            deadline_s = time.monotonic() + _ANSWER_S
            while release.GRANTED not in heard and time.monotonic() < deadline_s:
                heard += link.read(256)
                if release.REFUSED in heard:
                    raise InstallError(f"the Pico at {port} is moving something; let it finish")
    except (OSError, termios.error) as error:
        raise InstallError(
            f"{port} can't be used ({error}). Check the cable, that you are in the group dialout, "
            "and that the daemon is stopped."
        ) from None


def _mpremote(port: str, steps: list[str]) -> None:
    try:
        done = subprocess.run(
            [sys.executable, "-m", "mpremote", *steps],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=_UPLOAD_S,
        )
    except subprocess.TimeoutExpired:
        problem = f"not done after {_UPLOAD_S:.0f} s"
    else:
        if done.returncode == 0:
            return
        problem = done.stdout.strip().rpartition("\n")[2][:200]
    raise InstallError(
        f"mpremote failed on {port} ({problem}). Check that it is a Pico with MicroPython, "
        "plug it in anew and install again."
    )
