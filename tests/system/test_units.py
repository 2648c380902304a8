"""The systemd units, as systemd's own tools judge them."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.broker import need
from tests.running import emcsite

SYSTEMD = Path(__file__).resolve().parents[2] / "systemd"
SERVICES = sorted(path.name for path in SYSTEMD.glob("*.service"))


def analyze(*arguments):
    command = [need("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture
def units(tmp_path):
    """Copies that name a program which exists, as `verify` demands."""
    for unit in [*SYSTEMD.glob("*.service"), *SYSTEMD.glob("*.timer")]:
        text = unit.read_text().replace("/opt/emcsite/current/bin/emcsite", shutil.which("true"))
        (tmp_path / unit.name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("name", [*SERVICES, "emcsite-backup.timer"])
def test_verify_finds_nothing(units, name):
    done = analyze("verify", "--recursive-errors=no", units / name)
    assert done.returncode == 0, done.stderr
    assert name not in done.stderr


def test_verify_would_find_a_misspelt_key(units):
    unit = units / "emcsite.service"
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchDogSec"))
    assert analyze("verify", "--recursive-errors=no", unit).returncode != 0


@pytest.mark.parametrize("name", SERVICES)
def test_exposure_is_at_most_three(name):
    # The threshold is in tenths.
    done = analyze("security", "--offline=true", "--threshold=30", SYSTEMD / name)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_threshold_would_refuse_a_bare_unit(tmp_path):
    (tmp_path / "bare.service").write_text("[Service]\nExecStart=/bin/true\n")
    done = analyze("security", "--offline=true", "--threshold=30", tmp_path / "bare.service")
    assert done.returncode != 0
    assert "Overall exposure" in done.stdout


@pytest.mark.parametrize("name", SERVICES)
def test_the_command_has_the_options_that_its_unit_gives(name):
    start = (SYSTEMD / name).read_text().split("\nExecStart=")[1].splitlines()[0]
    defaults = (SYSTEMD / "defaults" / name.removesuffix(".service")).read_text()
    options = re.findall(r"--[a-z-]+", start + defaults)
    done = emcsite(start.split()[1], "--help")
    assert done.returncode == 0, done.stderr
    assert options
    assert set(options) <= set(done.stdout.split())


def service_keys():
    lines = (SYSTEMD / "emcsite.service").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if re.match(r"\w+=", line))


@pytest.mark.parametrize(
    ("key", "prefix", "command"),
    [
        ("ExecStartPre", "-", "make-safe"),
        ("ExecStopPost", "-", "make-safe"),
        ("ExecReload", "", "reload"),
    ],
)
def test_the_daemons_own_site_is_made_safe_before_and_after_it_and_reloaded(key, prefix, command):
    keys = service_keys()
    program, _, *site = keys["ExecStart"].removesuffix("$SERVE_OPTIONS").split()
    assert keys[key].split()[:4] == [prefix + program, command, *site]
    done = emcsite(command, "--help")
    assert done.returncode == 0, done.stderr
    assert set(re.findall(r"--[a-z-]+", keys[key])) <= set(done.stdout.split())


def test_make_safe_keeps_trying_but_ends_before_systemd_would_kill_it():
    keys = service_keys()
    before_s, after_s = (
        int(re.search(r"--keep-trying (\d+)s$", keys[key])[1])
        for key in ("ExecStartPre", "ExecStopPost")
    )
    assert 0 < before_s <= 15
    assert 0 < after_s <= int(keys["TimeoutStopSec"].removesuffix("s")) / 2
