import json
import subprocess

import pytest

from tests.running import EMCSITE, emcsite


@pytest.fixture
def starter(tmp_path):
    """What `emcsite init` writes."""
    assert emcsite("init", tmp_path / "lab").returncode == 0
    return tmp_path / "lab"


@pytest.fixture
def start_sim(starter):
    """Starts `emcsite sim` on free ports, and points the starter's site file at them."""
    started = []

    def start(*arguments):
        command = [*EMCSITE, "sim", "--port", "0", "--json", *arguments]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE))
        links = json.loads(started[-1].stdout.readline())
        text = (starter / "site.toml").read_text()
        for port, link in enumerate(links.values(), 5025):
            text = text.replace(f'tcp://127.0.0.1:{port}"', f'{link}"')
        (starter / "site.toml").write_text(text)
        return links

    yield start
    for process in started:
        process.terminate()
        process.communicate()
