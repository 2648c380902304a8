"""The command in the test's own process, which saves starting Python and loading numpy."""

import gc
import json
import logging
import signal

from typer.testing import CliRunner

from controller.cli import app


def invoke(*arguments):
    """Undoes what a command, which expects to own its process, leaves behind."""
    wire = logging.getLogger("emcsite.wire")
    before = wire.level, wire.handlers[:], wire.propagate
    handlers = {each: signal.getsignal(each) for each in (signal.SIGTERM, signal.SIGHUP)}
    try:
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    finally:
        gc.unfreeze()
        level, wire.handlers, wire.propagate = before
        wire.setLevel(level)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def invoke_json(*arguments, status=0):
    done = invoke(*arguments, "--json")
    assert done.exit_code == status, done.stderr
    return json.loads(done.stdout)
