import socket
from contextlib import ExitStack

import pytest

from tests.cli.inside import invoke
from tests.cli.sim import point_at, running_sim


@pytest.fixture
def dead_links():
    """For each role, a port that is reserved and refuses connections."""
    with ExitStack() as stack:
        links = {}
        for role in ("receiver", "positioner", "eut_power"):
            reserved = stack.enter_context(socket.socket())
            reserved.bind(("127.0.0.1", 0))
            links[role] = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        yield links


@pytest.fixture
def starter(tmp_path, dead_links):
    """What `emcsite init` writes, kept away from whatever listens on the template's ports."""
    assert invoke("init", tmp_path / "lab").exit_code == 0
    point_at(dead_links, tmp_path / "lab" / "site.toml")
    return tmp_path / "lab"


@pytest.fixture
def start_sim(starter, dead_links):
    """Starts `emcsite sim` on free ports, and points the starter's site file at them."""
    with ExitStack() as stack:

        def start(*arguments):
            links = stack.enter_context(running_sim(*arguments))
            point_at(links, starter / "site.toml", dead_links.values())
            return links

        yield start
