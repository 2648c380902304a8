import gc
import os
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

from tests.broker import Mosquitto

# As the command does, before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A simulated run makes millions of short-lived objects, and next to no cycles.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data (../shared) is absent")
    return SHARED


@pytest.fixture
def broker(tmp_path):
    """A running mosquitto that lets anyone in."""
    with Mosquitto(tmp_path / "broker") as running:
        yield running


@pytest.fixture(scope="module")
def slow_instruments():
    """A simulated run costs by its exchanges, not by its range, and slow instruments make few."""
    from hal.sim import site

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(site, "Timing", partial(site.Timing, command_s=0.02, sweep_overhead_s=0.3))
        yield
