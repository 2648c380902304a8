"""The script that obtains system packages, over stand-ins for sudo and apt-get."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.broker import need

REPO = Path(__file__).resolve().parents[2]


def test_shellcheck_finds_nothing():
    scripts = [REPO / name for name in (".ci/run", ".ci/system-packages", "systemd/install.sh")]
    done = subprocess.run([need("shellcheck"), *scripts], capture_output=True, check=False)
    assert done.returncode == 0, done.stdout.decode()


@pytest.fixture
def obtain(tmp_path):
    """Runs the script as an ordinary user whose sudo only records, and then runs `effect`."""

    def run(listed, *, apt=True, effect="", **environment):
        programs = {"id": "echo 1000", "systemctl": ""} | ({"apt-get": ""} if apt else {})
        programs["sudo"] = f'echo "$*" >>{tmp_path}/asked\n{effect}'
        for name, text in programs.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "list").write_text(f"# A comment\n\nid coreutils all tests\n{listed}\n")
        (tmp_path / "asked").touch()
        done = subprocess.run(
            [need("bash"), REPO / ".ci/system-packages", tmp_path / "list"],
            env={"PATH": os.fspath(tmp_path), "PYTHON": sys.executable, **environment},
            capture_output=True,
            text=True,
            check=False,
        )
        return done, (tmp_path / "asked").read_text().splitlines()

    return run


def test_nothing_is_asked_when_nothing_is_missing(obtain):
    done, asked = obtain("", CI="true")
    assert (done.returncode, done.stdout, done.stderr, asked) == (0, "", "", [])


def test_only_what_is_missing_is_installed_and_the_broker_is_left_off(obtain, tmp_path):
    effect = f'case "$*" in *--yes*) {need("cp")} {tmp_path}/id {tmp_path}/absent ;; esac'
    done, asked = obtain("absent mosquitto the MQTT tests", effect=effect, CI="true")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Installing with apt-get, as root: mosquitto\n")
    (install,) = [line for line in asked if "apt-get install" in line]
    assert install.endswith("--no-install-recommends mosquitto")
    assert asked[asked.index(install) + 1] == "systemctl --quiet disable mosquitto.service"


def test_a_broker_that_was_there_is_left_alone(obtain):
    _, asked = obtain("absent shellcheck the checks")
    assert asked[-1].endswith(" shellcheck")
    assert not any("mosquitto" in line or "policy" in line for line in asked)


@pytest.mark.parametrize("trouble", [{"apt": False}, {"effect": "exit 1"}])
@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_what_cannot_be_had_is_named_and_fails_ci(obtain, trouble, ci, status):
    done, _ = obtain("absent openssl the TLS tests", CI=ci, **trouble)
    assert done.returncode == status
    assert "Without openssl, this cannot run: the TLS tests." in done.stderr


def test_a_python_without_venv_gets_it_or_stops(obtain):
    done, asked = obtain("", PYTHON=need("false"))
    assert asked[-1].endswith(" python3-venv")
    assert done.returncode == 1
