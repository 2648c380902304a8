"""The installer, with the real pip, into a scratch folder."""

import json
import os
import re
import shlex
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.broker import need

INSTALL = Path(__file__).resolve().parents[2] / "systemd" / "install.sh"


def run(*command, **environment):
    inherited = {k: v for k, v in os.environ.items() if k not in ("EMCSITE_DATA", "PYTHONPATH")}
    environment = inherited | {"PYTHON": sys.executable, "PIP_COMPILE": "0"} | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def succeeds(*command, **environment):
    done = run(*command, **environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files(root):
    """All but the program, with their modes, owners and contents."""
    return {
        path: (path.stat().st_mode, path.stat().st_uid, path.is_file() and path.read_bytes())
        for top in ("boot", "etc", "usr", "var")
        for path in (root / top).rglob("*")
    }


def python_that_has_the_libraries(venv, path):
    """Its new venvs see this one's pip and libraries, so that only emcsite is left to install."""
    (libraries,) = venv.glob("lib/*/site-packages")
    python, listing = shlex.quote(sys.executable), libraries.relative_to(venv) / "earlier.pth"
    path.write_text(f"""#!/bin/bash
[[ $2 == venv ]] || exec {python} "$@"
{python} "$@" --without-pip && echo {shlex.quote(str(libraries))} >"${{@: -1}}/{listing}"
""")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def root(tmp_path):
    need("systemd-sysusers")
    (tmp_path / "a root" / "etc").mkdir(parents=True)
    (tmp_path / "a root" / "etc" / "passwd").write_text("pi:x:1000:1000::/home/pi:/bin/bash\n")
    (tmp_path / "a root" / "etc" / "group").write_text("dialout:x:20:pi\npi:x:1000:\n")
    return tmp_path / "a root"


def test_install_then_upgrade_then_a_failed_upgrade(root, tmp_path):
    probe = ["download", "--no-deps", "--retries=0", f"--dest={tmp_path}", "hatchling"]
    if not os.environ.get("CI") and run(sys.executable, "-m", "pip", *probe).returncode:
        pytest.skip("pip cannot reach its registry")
    install = [INSTALL, "--root", root, "--operator", "pi"]
    emcsite, current = root / "usr/local/bin/emcsite", root / "opt/emcsite/current"
    data, settings = root / "var/lib/emcsite", root / "etc/emcsite"
    config = root / "boot/firmware/config.txt"
    config.parent.mkdir(parents=True)
    config.write_text("[cm4]\notg_mode=1")

    succeeds(*install)
    lines = [line for line in config.read_text().splitlines() if not line.startswith("#")]
    assert lines == ["[cm4]", "otg_mode=1", "[all]", "dtparam=strict_gpiod"]
    groups = [line.split(":") for line in (root / "etc/group").read_text().splitlines()]
    members = {name: set(users.split(",")) for name, _, _, users in groups}
    assert "pi" in members["emcsite"]
    assert members["dialout"] == {"pi", "emcsite"}
    assert members["gpio"] == members["plugdev"] == {"emcsite"}
    assert "include-system-site-packages = true" in (current / "pyvenv.cfg").read_text()
    assert stat.S_IMODE((root / "etc/default/emcsite").stat().st_mode) == 0o600
    services = list((root / "usr/local/lib/systemd/system").glob("*.service"))
    assert len(services) == 3
    for service in services:
        program = service.read_text().split("\nExecStart=/")[1].split()[0]
        assert os.access(root / program, os.X_OK)
    succeeds(
        emcsite, "run", settings / "plans/plan.toml", "--site", settings / "site.toml", "--dry-run"
    )
    result = json.loads(succeeds(emcsite, "demo", "--plan", "ks-x-3141-conducted", "--json"))
    succeeds(emcsite, "report", "last", "--output", tmp_path / "report.pdf")
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF-")
    assert stat.S_IMODE(data.stat().st_mode) == 0o2770
    assert stat.S_IMODE((data / "emcsite.db").stat().st_mode) == 0o660

    (settings / "site.toml").write_text("# mine")
    (settings / "plans/plan.toml").unlink()
    (root / "etc/default/emcsite").write_text("EMCSITE_MQTT_PASSWORD=mine")
    (root / "opt/emcsite/venv-oldest").mkdir()
    before, first = files(root), current.resolve()
    python = python_that_has_the_libraries(first, tmp_path / "python")
    succeeds(*install, PYTHON=python)
    second = current.resolve()
    assert second != first
    assert list(second.glob("lib/*/site-packages/controller/cli/__init__.py"))
    assert files(root) == before

    failed = run(*install, PYTHON=python, PIP_NO_INDEX="1", PIP_FIND_LINKS=str(root / "etc"))
    assert failed.returncode != 0
    assert "nothing was replaced" in failed.stderr
    assert current.resolve() == second
    assert set(current.parent.iterdir()) == {first, second, current}
    assert json.loads(succeeds(emcsite, "show", "last", "--json"))["run_id"] == result["run_id"]
    assert succeeds(emcsite, "runs", "--data", root) == f"There are no runs in {root}.\n"


@pytest.mark.parametrize(
    ("present", "unknown", "asked", "warned"),
    [
        ("", "", ["fonts-nanum", "python3-rpi-lgpio"], False),
        ("", "python3-rpi-lgpio", ["fonts-nanum", "python3-rpi-lgpio"], True),
        ("fonts-nanum python3-rpi-lgpio", "", [], False),
    ],
)
def test_a_pi_gets_the_packages_that_it_lacks(present, unknown, asked, warned):
    functions = INSTALL.read_text().partition('\nread_arguments "$@"')[0]
    a_pi = """
    grep() { true; }
    dpkg-query() { [[ $PRESENT == *$3* ]] && echo installed; }
    apt-get() { [[ $1 == update ]] || { echo "apt: ${*:4}" && [[ $4 != "$UNKNOWN" ]]; }; }
    install_packages"""
    done = run("bash", "-c", functions + a_pi, PYTHON="true", PRESENT=present, UNKNOWN=unknown)
    assert done.returncode == 0, done.stderr
    assert re.findall("apt: (.*)", done.stdout) == asked
    assert ("the gpio driver will not work" in done.stderr) == warned


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--operator", "stranger"], "there is no user stranger"),
        (["--operator"], "--operator needs a value"),
        (["--force"], "--force is not an option"),
    ],
)
def test_a_wrong_argument_changes_nothing(root, arguments, message):
    before = set(root.rglob("*"))
    done = run(INSTALL, "--root", root, *arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert set(root.rglob("*")) == before
