"""The wheel, built from the sdist and used from a clean environment outside the checkout.

Its dependencies are the oldest that pyproject.toml allows, since the other tests use the newest.
"""

import os
import re
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.broker import need
from tests.daemon import Daemon, wait_for

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_in(*folders):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*"))
    return {
        path.relative_to(ROOT).as_posix()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }


def build(folder):
    """The sdist, and the wheel that is made from it."""
    uv = need("uv")
    probe = [uv, "pip", "compile", "--no-deps", "--refresh", "-"]
    if not os.environ.get("CI") and run(*probe, input="hatchling").returncode:
        pytest.skip("uv cannot reach its registry")
    succeed(uv, "build", "--python", sys.executable, "--out-dir", folder, ROOT)
    (sdist,), (wheel,) = folder.glob("*.tar.gz"), folder.glob("*-py3-none-any.whl")
    return sdist, wheel


def install(wheel, venv):
    """Returns the command."""
    uv = need("uv")
    succeed(uv, "venv", "--python", sys.executable, venv)
    # Without the project file, uv would not count the wheel's dependencies as direct.
    oldest = ["--resolution=lowest-direct", "--requirements", ROOT / "pyproject.toml"]
    succeed(uv, "pip", "install", "--python", venv, "--only-binary=:all:", *oldest, wheel)
    return venv / "bin" / "emcsite"


def check_contents(sdist, wheel):
    program = files_in("controller", "hal", "firmware")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == program
    with tarfile.open(sdist) as archive:
        shipped = {name.partition("/")[2] for name in archive.getnames()}
    assert shipped >= program | files_in("systemd", "config", ".ci") | {"LICENSE", "Makefile"}


def check_page(url):
    """Follows the page to every file that it loads."""
    opener = build_opener(ProxyHandler({}))

    def fetch(path):
        with opener.open(f"{url}/{path}", timeout=60) as response:
            return response.read().decode()

    texts, wanted = {}, {""}
    while wanted:
        path = wanted.pop()
        texts[path] = fetch(path)
        names = re.findall(r'"(?:static|\.)/([\w.-]+\.(?:js|css|svg))"', texts[path])
        if "plotly" not in path:
            wanted |= {f"static/{name}" for name in names} - texts.keys()
    assert {"static/main.js", "static/spectrum.js", "static/base.css"} <= texts.keys()
    assert "plotly.js v" in texts["static/plotly.min.js"][:200]


# One test, so that only one of pytest's workers builds and installs.
def test_the_wheel_is_whole_and_works_away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMCSITE_DATA", str(tmp_path / "data"))
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
        monkeypatch.delenv(name, raising=False)
    sdist, wheel = build(tmp_path / "dist")
    check_contents(sdist, wheel)
    emcsite = install(wheel, tmp_path / "venv")

    assert "PASS" in succeed(emcsite, "demo", "--plan", "ks-x-3141-conducted")
    for name in ("report.html", "report.xlsx"):
        succeed(emcsite, "report", "last", "--output", name)
    assert "<svg" in Path("report.html").read_text()
    assert zipfile.is_zipfile("report.xlsx")
    without_extra = run(emcsite, "report", "last", "--output", "report.pdf")
    assert without_extra.returncode == 2
    assert "pdf extra" in without_extra.stderr

    succeed(emcsite, "init", "lab")
    succeed(emcsite, "run", "lab/plan.toml", "--site", "lab/site.toml", "--dry-run")

    with Daemon(
        tmp_path / "served", "--demo", "--http", "127.0.0.1:0", program=[emcsite]
    ) as daemon:
        wait_for(lambda: "The page is at" in daemon.log)
        check_page(daemon.url)
        assert daemon.stop() == 0
