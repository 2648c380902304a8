"""The options of the page's server, its thinning and its live view."""

import asyncio
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.station.demo.site import scenario
from controller.web import listener
from controller.web.curves import Live, Window, listed, tops
from controller.web.listener import chosen_listener
from tests.running import measure


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("EMCSITE_TOKEN", raising=False)


def chosen(address, token_file=None, tls_cert=None, tls_key=None, names=None):
    return chosen_listener(address, token_file, tls_cert, tls_key, names)


def test_loopback_is_the_default_and_off_is_off():
    assert (chosen(None).host, chosen(None).port, chosen("off")) == ("127.0.0.1", 8470, None)


def test_any_other_address_needs_a_sound_token(tmp_path):
    """Nothing is opened here."""
    file = tmp_path / "token"
    with pytest.raises(InputError, match="needs a token"):
        chosen("0.0.0.0:8470")
    for weak in ("", "short\n", "sixteen or more with spaces"):
        file.write_text(weak)
        with pytest.raises(InputError, match="16 to 512"):
            chosen("0.0.0.0:8470", file)
    file.write_text("0123456789abcdef\n")
    access = chosen("0.0.0.0:8470", file, names=["Mast.Example"]).access
    assert (access.token, "mast.example" in access.names) == ("0123456789abcdef", True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"address": "8470"}, "not HOST:PORT"),
        ({"address": "127.0.0.1:70000"}, "not HOST:PORT"),
        ({"address": None, "tls_key": __file__}, "needs --tls-cert"),
        ({"address": None, "tls_cert": __file__}, "no matching certificate"),
        ({"address": None, "names": ["mast"]}, "needs a token"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        chosen(**options)


def test_a_taken_port_is_fatal_only_if_it_was_asked_for(monkeypatch, caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        monkeypatch.setattr(listener, "DEFAULT_ADDRESS", address)
        assert chosen(None).open() is None
        assert "Going on without it" in caplog.text
        with pytest.raises(InputError, match="in use"):
            chosen(address).open()


@given(st.integers(1, 3000), st.integers(1, 200), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1))
def test_thinning_keeps_a_peak_where_it_is(count, points, at, before, after):
    frequency_hz, level_db = 30e6 + 60e3 * np.arange(count), np.zeros(count)
    peak = round(at * (count - 1))
    level_db[::7], level_db[peak] = np.nan, 40
    window = Window(frequency_hz[peak] * before, frequency_hz[peak] * (1 + after), points)
    kept = tops(level_db, window.shares(frequency_hz))
    assert peak in kept
    assert len(kept) <= points
    assert window.start_hz <= frequency_hz[kept].min() <= frequency_hz[kept].max() <= window.stop_hz


def test_what_json_cannot_hold_is_null():
    assert listed(np.array([1.234, np.nan, np.inf])) == [1.23, None, None]


def test_the_live_view_gains_ambient_hold_and_suspects():
    views = []

    async def watch(run):
        while not (views and views[-1]["suspects"]) and run.result["ended_at"] is None:
            await asyncio.sleep(3)
            if live := Live.of(run):
                views.append(live.as_json(Window(points=100)))

    measure(scenario("fail", 1), meanwhile=watch)
    first, last = views[0], views[-1]
    assert (first["ambient_db"], first["suspects"]) == (None, [])
    curves = [last[key] for key in ("level_db", "max_hold_db", "ambient_db", "limit_db")]
    assert {len(each) for each in curves} == {len(last["frequency_hz"])}
    # Class B at 10 m, below and above 230 MHz.
    assert (last["limit_db"][0], last["limit_db"][-1]) == (30, 37)
    assert (np.array(last["max_hold_db"]) >= np.array(last["level_db"]) - 0.11).all()
    assert last["suspects"]
    for suspect in last["suspects"]:
        near = np.abs(np.array(last["frequency_hz"]) / suspect["frequency_hz"] - 1) < 0.012
        assert np.array(last["max_hold_db"])[near].max() >= suspect["level_db"] - 0.11
