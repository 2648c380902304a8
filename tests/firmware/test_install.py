"""`emcsite pico-install`, with the real mpremote and MicroPython's Unix port behind a pty."""

import contextlib
import json
import os
import subprocess
import threading
import tty
from types import SimpleNamespace

import pytest

from firmware import install, release
from tests.firmware.unix_pico import FAKE, example, flash, micropython, waiting
from tests.running import emcsite

# Starts main.py as a Pico does, in real time. The prompt follows when it returns.
BOOT = """\
import sys
sys.path.insert(0, %r)
class Micropython:
    kbd_intr = int
sys.modules['micropython'] = Micropython
sys.path.append('')
import main
"""


@pytest.fixture
def cable():
    near, far = os.openpty()
    tty.setraw(far)
    yield SimpleNamespace(board=near, port=os.ttyname(far))
    os.close(near)
    os.close(far)


@contextlib.contextmanager
def powered(folder, cable):
    version = micropython("-c", "import sys; print(sys.implementation.version >= (1, 27))")
    if subprocess.check_output(version).strip() != b"True":
        pytest.skip("MicroPython's Unix port has no raw prompt for mpremote before 1.27")
    command = micropython("-i", "-c", BOOT % str(FAKE))
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), cable.board)
    with subprocess.Popen(command, cwd=folder, **ends) as process:
        try:
            yield
        finally:
            process.kill()


def test_it_replaces_a_running_firmware(tmp_path, cable):
    board, config = tmp_path / "board", tmp_path / "mine.json"
    flash(board)
    (board / "firmware" / "stale.py").touch()
    with (board / "firmware" / "logic.py").open("a") as file:
        file.write("# an older one\n")
    config.write_text(json.dumps(example() | {"estop_pin": 21}))
    with powered(board, cable):
        done = emcsite("pico-install", "--config", config, "--port", cable.port)
    assert (done.returncode, done.stderr) == (0, "")
    assert cable.port in done.stdout
    copied = {path.name: path.read_bytes() for path in (board / "firmware").iterdir()}
    assert copied == {path.name: path.read_bytes() for path in install.board_files()}
    assert json.loads((board / "pico.json").read_text())["estop_pin"] == 21
    assert (board / "main.py").read_text() == "from firmware.main import run\nrun()\n"


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (json.dumps(example() | {"estop_pin": 2}).encode(), "estop_pin is 2"),
        (b'{"link": ', "not JSON"),
        (b"{\xff\xfe}", "not plain JSON"),
        (b"[" * 20_000, "over 16384 bytes"),
        (None, "No such file"),
    ],
    ids=["pin", "syntax", "binary", "long", "absent"],
)
def test_a_bad_file_is_refused_before_the_board_is_touched(tmp_path, cable, content, told):
    config = tmp_path / "mine.json"
    if content:
        config.write_bytes(content)
    with pytest.raises(ValueError, match=f"mine.json: .*{told}"):
        install.install(config, cable.port)
    assert waiting(cable.board) == b""


def test_the_command_tells_bad_input_from_a_missing_board(tmp_path):
    port = tmp_path / "tty"
    bad = emcsite("pico-install", "--config", tmp_path / "none.json", "--port", port)
    absent = emcsite("pico-install", "--port", port)
    assert (bad.returncode, absent.returncode) == (2, 4)
    assert "none.json" in bad.stderr
    assert f"{port} can't be used" in absent.stderr
    assert "Traceback" not in bad.stderr + absent.stderr


def test_a_board_in_motion_is_left_alone(cable, monkeypatch):
    def refuse():
        os.read(cable.board, 100)
        os.write(cable.board, release.REFUSED)

    monkeypatch.setattr(install, "_ANSWER_S", 60)
    board = threading.Thread(target=refuse, daemon=True)
    board.start()
    with pytest.raises(install.InstallError, match="is moving"):
        install.install(install.EXAMPLE, cable.port)
    board.join()


def test_without_a_port_it_takes_only_a_lone_pico(tmp_path, monkeypatch):
    def port(name, vid, pid):
        return SimpleNamespace(device=str(tmp_path / name), vid=vid, pid=pid)

    ports = [port("analyser", 0x0483, 0x5740)]
    monkeypatch.setattr(install.list_ports, "comports", lambda: ports)
    with pytest.raises(install.InstallError, match="no Pico"):
        install.install(install.EXAMPLE, None)
    ports.append(port("first", 0x2E8A, 0x0005))
    with pytest.raises(install.InstallError, match="first can't be used"):
        install.install(install.EXAMPLE, None)
    ports.append(port("second", 0x2E8A, 0x0005))
    with pytest.raises(ValueError, match="choose one with --port"):
        install.install(install.EXAMPLE, None)
