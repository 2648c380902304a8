import pytest

from tests.notify.receivers import Webhook


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def webhook():
    with Webhook() as listening:
        yield listening
