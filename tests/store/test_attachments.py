"""Pictures that are added to a run."""

import json

import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.errors import InputError
from controller.store.backup import back_up
from controller.store.runs import Store
from tests.oversized import jpeg, png

PNG, JPEG = png(), jpeg()
RUN = "20260101-0123abcd"


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "data") as opened:
        setup = {"plan": {"points": [{"name": "gate"}]}}
        opened.save({"run_id": RUN, "site": "field", "status": "running", "setup": setup})
        yield opened


def test_the_command_adds_to_a_run_under_way_and_a_backup_holds_it(store, tmp_path):
    (photo := tmp_path / "photo").write_bytes(JPEG)
    store.attach(RUN, PNG)
    words = ["attach", "last", str(photo), "--caption", "정문", "--point", "gate", "--json"]
    done = CliRunner().invoke(app, [*words, "--data", str(store.folder)])
    assert json.loads(done.stdout)["number"] == 2
    back_up(store.folder, tmp_path / "emcsite.db")
    with Store(tmp_path, create=False) as copy:
        listed = [(each.media_type, each.caption, each.point) for each in copy.attachments(RUN)]
        assert listed == [("image/png", "", None), ("image/jpeg", "정문", "gate")]
        assert copy.attachment_data(RUN, 1) == PNG


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"data": b"<svg/>"}, "neither JPEG nor PNG"),
        ({"data": PNG + bytes(20_000_000)}, "over 20 MB"),
        ({"point": "shed"}, "Choose from gate"),
        ({"caption": "x" * 501}, "Keep it to 500"),
        ({"run_id": "1999"}, "no run"),
    ],
)
def test_what_is_refused(store, keys, words):
    with pytest.raises(InputError, match=words):
        store.attach(**{"run_id": RUN, "data": PNG} | keys)
    assert store.attachments(RUN) == []
