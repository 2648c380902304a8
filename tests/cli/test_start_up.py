import json
import os
import subprocess
import sys

import pytest

PROBE = """
import json, os, sys
from controller.cli import main
try:
    main()
finally:
    print(json.dumps([list(sys.modules), os.environ["OPENBLAS_NUM_THREADS"]]), file=sys.stderr)
"""


def after_help(**variables):
    env = {k: v for k, v in os.environ.items() if k != "OPENBLAS_NUM_THREADS"} | variables
    command = [sys.executable, "-c", PROBE, "--help"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    assert "evaluate" in done.stdout
    return json.loads(done.stderr)


def test_help_loads_nothing_heavy():
    modules, _ = after_help()
    assert not {"numpy", "pydantic", "rich", "asyncio", "sqlite_utils", "aiomqtt"} & set(modules)


@pytest.mark.parametrize(("given", "threads"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "4"}, "4")])
def test_one_thread_for_matrices_unless_told_otherwise(given, threads):
    assert after_help(**given)[1] == threads
