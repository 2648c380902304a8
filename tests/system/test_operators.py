"""What an operator who is not yet in the station's group is told."""

import os

import pytest

from controller.errors import StationError
from controller.station.service.local_client import site_in


def test_a_folder_that_may_not_be_read_is_not_taken_for_an_empty_one(tmp_path, monkeypatch):
    (tmp_path / "lab.latch").touch()
    assert site_in(tmp_path) == "lab"
    # Modes would not stop root, as whom the tests may run.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(StationError, match="Join the group"):
        site_in(tmp_path)
