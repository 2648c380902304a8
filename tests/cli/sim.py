"""`emcsite sim` on free ports in place of the templates', and plans that are quick on it."""

import json
import subprocess
from contextlib import contextmanager

from controller.station.files import plan_file
from tests.running import EMCSITE

TEMPLATE_LINKS = tuple(f"tcp://127.0.0.1:{port}" for port in (5025, 5026, 5027))
# Around the ninth harmonic of the simulated EUT's 25 MHz clock.
NARROW = {"start": "222 MHz", "stop": "228 MHz"}


@contextmanager
def running_sim(*arguments):
    """Yields each role's link, once they listen."""
    command = [*EMCSITE, "sim", "--port", "0", "--json", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()


def point_at(links, site, before=TEMPLATE_LINKS):
    text = site.read_text()
    for old, new in zip(before, links.values(), strict=True):
        text = text.replace(f'"{old}"', f'"{new}"')
    site.write_text(text)


def narrow(plan):
    """A template's plan."""
    text = plan.read_text().replace('start = "30 MHz"', f'start = "{NARROW["start"]}"')
    plan.write_text(text.replace('stop = "1 GHz"', f'stop = "{NARROW["stop"]}"'))


def narrow_demos(monkeypatch, changes):
    """`changes` are keys for the built-in plans, by their names."""
    whole = plan_file.built_in_plan
    monkeypatch.setattr(
        plan_file, "built_in_plan", lambda name, **own: whole(name, **changes.get(name, {}), **own)
    )
