"""The HTTP API of real daemons on loopback."""

import gzip
import http.client
import json
import re
import socket
import ssl
import subprocess
from contextlib import ExitStack, closing
from urllib.parse import quote, urlsplit

import pytest

from controller.web.server import MOST_CONNECTIONS
from tests.broker import Mosquitto, make_certificates
from tests.cli.sim import NARROW
from tests.daemon import Daemon, wait_for
from tests.oversized import chunk, png
from tests.running import EMCSITE, PLAN

TOKEN = "a-token-for-these-tests"
EUT = '<script>모뎀 100% "x"'
RUN = {"action": "run", "plan": PLAN | NARROW, "eut": {"name": EUT, "serial": "SN-77"}}
PNG = png(extra=chunk(b"prVt", bytes(range(256)) * 5000))


class Client:
    def __init__(self, url, token=None, tls=None):
        self.url, self.tls = url, tls
        self.address = urlsplit(url).hostname, urlsplit(url).port
        self.headers = {"Content-Type": "application/json"}
        self.headers["Authorization"] = token and f"Bearer {token}"

    def ask(self, path, body=None, headers=None):
        """A header set to None is left out."""
        connection = (
            http.client.HTTPSConnection(*self.address, timeout=60, context=self.tls)
            if self.tls
            else http.client.HTTPConnection(*self.address, timeout=60)
        )
        sent = {k: v for k, v in (self.headers | (headers or {})).items() if v is not None}
        body = json.dumps(body) if isinstance(body, dict) else body
        with closing(connection):
            connection.request("GET" if body is None else "POST", path, body, sent)
            response = connection.getresponse()
            response.body = response.read()
        return response

    def json(self, path, body=None, headers=None, status=200):
        response = self.ask(path, body, headers)
        assert response.status == status, response.body
        return json.loads(response.body)


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, mosquitto):
    options = ("--demo", "--speed", 10_000, "--eut", "fail", "--mqtt", mosquitto.url)
    data, env = tmp_path_factory.mktemp("web") / "data", {"EMCSITE_TOKEN": TOKEN}
    with Daemon(data, *options, "--http", "127.0.0.1:0", env=env) as running:
        yield running
        # An idle connection must not hold the end up.
        with socket.create_connection(Client(running.url).address):
            assert running.stop() == 0
        assert "Traceback" not in running.log


@pytest.fixture(scope="module")
def site(daemon):
    return Client(daemon.url, TOKEN)


@pytest.fixture(scope="module")
def collector(tmp_path_factory, mosquitto):
    """Over TLS, and without a token."""
    folder = tmp_path_factory.mktemp("collector")
    made, log = make_certificates(folder), folder / "log"
    command = [*EMCSITE, "collect", "--data", folder, "--mqtt", mosquitto.url]
    command += [
        "--http",
        "127.0.0.1:0",
        "--tls-cert",
        made.server_cert,
        "--tls-key",
        made.server_key,
    ]
    with log.open("w") as written, subprocess.Popen(command, stderr=written) as process:
        try:
            url = wait_for(lambda: re.search(r"https://\S+(?=/)", log.read_text()))[0]
            yield Client(url, tls=ssl.create_default_context(cafile=made.ca))
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def run(daemon, site):
    """One that was done while clients stalled at every stage of a request."""
    head = f"HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
    stalls = [
        "",
        "GET /api/sta",
        f"POST /api/commands {head}Content-Type: application/json\r\nContent-Length: 9\r\n\r\n{{",
        f"GET /static/plotly.min.js {head}\r\n" * 3,
    ]
    with ExitStack() as stack:
        for text in stalls:
            stack.enter_context(socket.create_connection(site.address)).sendall(text.encode())
        run_id = site.json("/api/commands", RUN)["run_id"]
        wait_for(lambda: site.json("/api/state")["sites"]["demo"]["last_result"])
    return f"/api/runs/{run_id}"


def test_a_run_ends_while_clients_stall(site, run, daemon):
    result = site.json(run)
    assert (result["status"], result["verdict"]) == ("completed", "fail")
    assert site.json("/api/state")["sites"]["demo"].keys() == daemon.state().keys()


def test_the_oldest_connections_make_room(site):
    with ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(site.address, 20))
            for _ in range(MOST_CONNECTIONS)
        ]
        for _ in range(3):
            assert site.json("/api/info")["sites"] == ["demo"]
            idle.append(stack.enter_context(socket.create_connection(site.address, 20)))
        assert idle[0].recv(1) == b""


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": f"Bearer {TOKEN[:-1]}é"}, 401),
        ({"Authorization": f"Basic {TOKEN}"}, 401),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}, 403),
        ({"Host": "127.0.0.1.elsewhere.example"}, 403),
    ],
)
def test_a_stranger_moves_nothing_and_reads_nothing(site, run, headers, status):
    before = site.json("/api/runs"), site.json(f"{run}/photos")
    for path, body in (("/api/commands", RUN), (f"{run}/photos", PNG), (run, None)):
        assert list(site.json(path, body, headers, status)) == ["error"]
    assert (site.json("/api/runs"), site.json(f"{run}/photos")) == before


def test_a_command_is_obeyed_once_and_only_as_json(site, run):
    own = {"Origin": site.url, "Sec-Fetch-Site": "same-origin"}
    site.json("/api/commands", RUN, {"Content-Type": "text/plain"}, 415)
    assert site.json("/api/commands", {"id": "7", "action": "abort"}, own)["id"] == "7"
    refused = site.json("/api/commands", {"id": "7", "action": "pause"}, status=400)
    assert (refused["ok"], "another command" in refused["error"]) == (False, True)
    assert len(site.json("/api/runs")) == 1


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/api/commands", b"{", 400),
        ("/api/commands", b" " * 70_000, 413),
        ("/api/commands", [b" " * 40_000] * 2, 413),
        ("/api/commands", None, 405),
        ("/api/nothing", None, 404),
        ("/api/runs/nothing", None, 404),
        ("/api/runs?limit=nan", None, 400),
        ("/api/live?site=other", None, 404),
        ("/api/runs/last/spectra?start_hz=2&stop_hz=1", None, 400),
        ("/api/runs/last/report?format=exe", None, 400),
        ("/api/runs/last/photos", b"<svg/>", 400),
        ("/api/runs/last/photos/99", None, 404),
        ("/static/..%2Fapi.py", None, 404),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_requests_are_explained(site, run, path, body, status):
    assert site.json(path, body, status=status)["error"]


def test_runs_are_found_by_their_labels(site, run):
    (found,) = site.json(f"/api/runs?site=demo&q={quote('모뎀 sn-77 FAIL')}")
    assert (found["eut"], found["plan"], found["simulated"]) == (EUT, "test", True)
    assert found["margin_db"] == min(each["margin_db"] for each in site.json(run)["emissions"])
    for query in ("q=_", "q=fail+nothing", "site=other", "offset=1"):
        assert site.json(f"/api/runs?{query}") == []


def test_spectra_keep_their_peaks_and_patterns_their_readings(site, run):
    whole, thin = (site.json(f"{run}/spectra?points={points}") for points in (10_000, 20))
    assert {each["role"] for each in thin} == {"ambient", "prescan", "limit"}
    for full, few in zip(whole, thin, strict=True):
        assert len(few["level_db"]) <= 20
        assert max(few["level_db"]) == max(full["level_db"])
    worst = site.json(run)["emissions"][0]
    patterns = {each["frequency_hz"]: each for each in site.json(f"{run}/patterns")}
    assert max(patterns[worst["frequency_hz"]]["level_db"]) > worst["limit_db"]


def test_a_photo_comes_back_as_it_went(site, run):
    added = site.json(f"{run}/photos?caption={quote('--' + EUT)}", PNG, status=201)
    assert site.json(f"{run}/photos") == [added]
    assert added["caption"] == f"--{EUT}"
    response = site.ask(f"{run}/photos/{added['id']}")
    assert (response.headers["Content-Type"], response.body == PNG) == ("image/png", True)
    site.json(f"{run}/photos", b"", {"Content-Length": "20000001"}, 413)
    refused = site.json(f"{run}/photos", png(40_000, 40_000, depth=1, rows=1), status=400)
    assert "210 megapixels" in refused["error"]
    assert site.json(f"{run}/photos") == [added]


def test_a_report_is_a_download(site, run):
    response = site.ask(f"{run}/report?format=json")
    assert response.headers["Content-Disposition"].startswith("attachment; "), response.body
    assert json.loads(response.body)["emissions"] == site.json(run)["emissions"]


def test_the_page_and_its_charts_need_no_token(site):
    plain = Client(site.url)
    assert "script-src 'self';" in plain.ask("/").headers["Content-Security-Policy"]
    path = "/static/plotly.min.js"
    packed = plain.ask(path, headers={"Accept-Encoding": "gzip"})
    assert gzip.decompress(packed.body) == plain.ask(path).body
    assert plain.ask(path, headers={"If-None-Match": packed.headers["ETag"]}).status == 304


def test_plans_are_listed(site):
    methods = {each["name"]: each["method"] for each in site.json("/api/plans")}
    assert methods["ks-x-3141-radiated"] == "radiated"
    assert all(methods.values())


def test_a_collector_shows_its_sites_and_changes_nothing(collector, site, run):
    wait_for(lambda: collector.json("/api/runs"))
    assert collector.json("/api/runs") == site.json("/api/runs")
    assert collector.json("/api/info")["read_only"]
    assert collector.json("/api/state")["sites"]["demo"]["availability"] == "online"
    assert collector.json("/api/live?site=demo") is None
    for path, body in (("/api/commands", RUN), (f"{run}/photos", PNG)):
        assert "read-only" in collector.json(path, body, status=403)["error"]
    for host in ("elsewhere.example", "192.0.2.1"):
        collector.json("/api/state", headers={"Host": host}, status=403)
