import pytest

from tests.mqtt.rig import BareStation


@pytest.fixture
def bare(tmp_path):
    station = BareStation(tmp_path / "data")
    with station.store:
        yield station
