"""The page in headless Chromium, against real daemons."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from controller.cispr.limits import CLASS_A_WARNING
from controller.store.warnings import Warnings
from controller.web.files import STATIC
from tests.broker import need
from tests.cli.inside import invoke
from tests.cli.sim import point_at, running_sim
from tests.daemon import Daemon, wait_for
from tests.remote import Program
from tests.running import PLAN
from tests.wired import WiredSite

DESK, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 720}
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SCRIPT = "<script>document.title='run'</script><img src=x>"
PICTURE = Path(__file__).parents[2] / "docs" / "page.png"
# Around the ninth harmonic of the simulated EUT's 25 MHz clock.
NARROW = PLAN | {"start": "215 MHz", "stop": "235 MHz"}
PATIENCE_MS = 60_000
TOKEN = "a+token/of-enough-length"


@pytest.fixture(scope="module")
def browser():
    path = need("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@contextmanager
def visit(browser, url, viewport=DESK, locale="en-GB"):
    """Fails on any error in the console, except one that holds a text in `page.excused`."""
    errors = []

    def note(text):
        if not any(excuse in text for excuse in page.excused):
            errors.append(text)

    touch = {"has_touch": viewport is PHONE, "is_mobile": viewport is PHONE}
    with browser.new_context(viewport=viewport, locale=locale, **touch) as context:
        page = context.new_page()
        page.excused = []
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and note(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.goto(url)
        yield page
        assert errors == []


@pytest.fixture(scope="module")
def site_file(tmp_path_factory):
    """A site on `emcsite sim` whose plan `narrow` asks the operator at both ends of a run."""
    lab = tmp_path_factory.mktemp("lab")
    assert invoke("init", lab).exit_code == 0
    keys = "".join(f'{key} = "{value}"\n' for key, value in NARROW.items())
    (lab / "plans").mkdir()
    (lab / "plans" / "narrow.toml").write_text(f'{keys}[eut]\nproof_of_life = "operator"\n')
    with running_sim("--speed", "120", "--eut", "fail") as links:
        point_at(links, lab / "site.toml")
        yield lab / "site.toml"


def demo(data, *arguments, **options):
    return Daemon(data, "--demo", "--speed", 1000, "--http", "127.0.0.1:0", *arguments, **options)


def completed(daemon, eut):
    run_id = daemon.ask("run", plan=NARROW | {"modes": ["transmit"]}, eut={"name": eut})["run_id"]
    wait_for(lambda: (daemon.state()["last_result"] or {}).get("run_id") == run_id)
    return run_id


def at_rest(state):
    return (state["prompt"] or state["last_result"]) and state


def with_a_masked_range(route):
    row = {"start_hz": 98e6, "stop_hz": 98.4e6, "band": "FM broadcast", "input": "bilog"}
    row |= {"ambient_db": 33, "limit_db": 30, "unit": "dBuV/m", "closer_distance_m": 3}
    route.fulfill(json=route.fetch().json() | {"masked": [row], "masked_share": 0.012})


def curves(page, within="#spectrum"):
    """Each drawn curve's levels, by its name."""
    chart = page.locator(f"{within} .js-plotly-plot").first
    expect(chart).to_be_visible()
    return chart.evaluate("chart => Object.fromEntries(chart.data.map(t => [t.name, t.y]))")


def press(page, within, name):
    page.locator(within).get_by_role("button", name=name, exact=True).click()


def assert_fits_with_stop_in_sight(page):
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]


@pytest.mark.parametrize(
    ("viewport", "locale", "words"),
    [
        (DESK, "en-GB", ("Yes", "Resume", "FAIL", "Aborted, no verdict", "Sweep")),
        (PHONE, "ko-KR", ("예", "재개", "부적합", "중지됨, 판정 없음", "현재 스윕")),
    ],
    ids=["desk", "phone"],
)
def test_a_run_from_its_start_to_its_report(browser, site_file, tmp_path, viewport, locale, words):
    yes, resume, fail, aborted, sweep = words
    data, arguments = tmp_path / "data", ("--site", site_file, "--http")
    with (
        Daemon(data, *arguments, "127.0.0.1:0") as first,
        visit(browser, first.url, viewport, locale) as page,
    ):
        page.select_option("[name=plan]", "narrow")
        page.fill("[name=name]", SCRIPT)
        page.click("#submit")
        expect(page.locator("#prompt")).to_be_in_viewport()
        expect(page.locator("#doing")).to_contain_text(SCRIPT)
        expect(page.locator("#simulated")).to_be_in_viewport()

        page.excused = ["net::ERR_"]
        first.kill()
        expect(page.locator("#offline")).to_be_visible()
        page.click("#stop")
        expect(page.locator("#notice.bad")).to_be_visible()
        with Daemon(data, *arguments, first.url.removeprefix("http://")) as second:
            expect(page.locator("#offline")).to_be_hidden()
            page.excused = []
            press(page, "#prompt", resume)

            def answer_yes():
                expect(page.locator("#prompt").get_by_role("button", name=yes)).to_be_visible()
                asked = page.locator("#prompt p").element_handle()
                press(page, "#prompt", yes)
                asked.wait_for_element_state("hidden")

            expect(page.locator("#prompt").get_by_role("button", name=yes)).to_be_visible()
            before = curves(page)[sweep]
            answer_yes()
            wait_for(lambda: curves(page)[sweep] != before)
            page.set_input_files("#live-photos [type=file]", PICTURE)
            expect(page.locator("#live-photos img")).to_have_js_property("naturalWidth", 1280)
            assert_fits_with_stop_in_sight(page)
            answer_yes()

            expect(page.locator("#last strong")).to_have_text(fail)
            expect(page.locator("#last .simulated")).to_contain_text("SIMULATED")
            page.route(re.compile(r"/runs/[^/?]+(\?.*)?$"), with_a_masked_range)
            page.click("#last a")
            expect(page.locator("#stored .verdict h2")).to_have_text(SCRIPT)
            expect(page.locator("#stored .verdict")).to_contain_text("1.2 %")
            expect(page.locator("#stored tr", has_text="FM")).to_contain_text("3 m")
            expect(page.locator("#stored tbody tr").first).to_contain_text(re.compile("22[45]"))
            expect(page.locator("#stored .polar .point").first).to_be_visible()
            assert_fits_with_stop_in_sight(page)
            with page.expect_download() as download:
                press(page, "#reports", "HTML")
            report = Path(download.value.path()).read_text()
            assert fail in report
            assert "&lt;script&gt;" in report

            page.click("#to-live")
            page.click("#submit")
            expect(page.locator("#prompt")).to_be_visible()
            page.click("#stop")
            expect(page.locator("#last strong")).to_have_text(aborted)
            assert second.state()["last_result"]["status"] == "aborted"
            assert page.locator("script:not([src]), img[src=x]").count() == 0


def test_signing_in_pausing_and_manual_mode(browser, tmp_path):
    with (
        demo(tmp_path / "data", env={"EMCSITE_TOKEN": TOKEN}) as daemon,
        visit(browser, "about:blank", PHONE) as page,
    ):
        page.excused = ["401"]
        page.goto(f"{daemon.url}/#token=wrong")
        expect(page.locator("#token-refused")).to_be_visible()
        assert "token" not in page.url
        page.fill("[name=token]", TOKEN)
        press(page, "#sign-in", "Sign in")

        page.click("#manual")
        page.fill("[name=azimuth_deg]", "90")
        page.press("[name=azimuth_deg]", "Enter")
        expect(page.locator("#azimuth")).to_have_text("90°")
        press(page, "#jog-controls", "Vertical")
        page.fill("[name=frequency]", "250")
        press(page, "#jog-controls", "Tune")
        expect(page.locator("#polarization")).to_have_text("Vertical")
        # KS X 3141 table 2, class B, above 230 MHz.
        expect(page.locator("#jog-limit")).to_have_text("37.0")
        page.excused = ["400"]
        page.fill("[name=frequency]", "99999")
        press(page, "#jog-controls", "Tune")
        expect(page.locator("#notice")).to_contain_text("is outside")
        assert_fits_with_stop_in_sight(page)
        press(page, "#jog-controls", "End manual mode")
        expect(page.locator("#activity")).to_have_text("Idle")

        daemon.ask("run", plan=NARROW, start_at="2999-01-01T00:00Z")
        press(page, "#status", "Pause")
        expect(page.locator("#activity")).to_have_text("Paused")
        press(page, "#queue", "Remove")
        expect(page.locator("#queue")).to_be_hidden()
        press(page, "#status", "Resume")
        expect(page.locator("#activity")).to_have_text("Idle")


def test_a_submission_takes_a_set_up_record_and_warns(browser, site_file, tmp_path):
    lab = tmp_path / "lab"
    shutil.copytree(site_file.parent, lab)
    with (lab / "site.toml").open("a") as file:
        file.write("[checks]\nsite_attenuation_days = 365\n")
    keys = NARROW | {"name": "class-a", "limit": "ks-x-3141-a", "stop": "230 MHz"}
    (lab / "plans" / "class-a.toml").write_text("".join(f'{k} = "{v}"\n' for k, v in keys.items()))
    with (
        Daemon(tmp_path / "data", "--site", lab / "site.toml", "--http", "127.0.0.1:0") as daemon,
        visit(browser, daemon.url) as page,
    ):
        page.select_option("[name=plan]", "class-a")
        page.click("#setup-record summary")
        page.fill("#setup-cables", SCRIPT)
        page.click("#submit")
        expect(page.locator("#forecast")).to_contain_text("site-attenuation at 10 m is overdue")
        expect(page.locator("#forecast")).to_contain_text("from 30 MHz to 215 MHz")
        while not (state := wait_for(lambda: at_rest(daemon.state())))["last_result"]:
            daemon.ask("answer", answer="yes")
        assert "range" in state["last_result"]["departures"]
        page.click("#last a")
        card = page.locator("#stored .verdict")
        expect(card).to_contain_text("Nothing was measured from 30 MHz to 215 MHz.")
        expect(card).to_contain_text("no class is stated")
        expect(card.locator("[lang=ko]")).to_have_text(CLASS_A_WARNING)
        expect(page.locator(".setup-record dd")).to_have_text([SCRIPT])
        page.click("#to-runs")
        expect(page.locator("#run-list")).to_contain_text(re.compile("Departures: .*range"))


def test_warnings_a_persons_tasks_and_an_owed_stop_show_while_they_stand(browser, tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    Warnings(data).add("salvage-failed", SCRIPT)
    with WiredSite(tmp_path / "lab", 5) as site:
        with site.file.open("a") as file:
            file.write('[antenna_switch]\ndriver = "manual"\n')
        with (
            Daemon(data, "--site", site.file, "--http", "127.0.0.1:0") as daemon,
            visit(browser, f"{daemon.url}/#runs", PHONE) as page,
        ):
            page.click("#attention")
            expect(page.locator("#warnings li")).to_contain_text(SCRIPT)
            press(page, "#warnings", "Acknowledge")
            expect(page.locator("#warnings")).to_be_hidden()

            page.click("#submit")
            expect(page.locator("#forecast li").last).to_have_text("connect 'bilog'")
            expect(page.locator("#prompt")).to_be_visible()
            site.link("positioner", "refused")
            page.click("#stop")
            expect(page.locator("#forecast")).to_be_hidden()
            page.click("#to-runs")
            expect(page.locator("#stop-owed")).to_contain_text("turntable, mast")
            expect(page.locator("#stop-owed")).to_be_in_viewport()
            assert_fits_with_stop_in_sight(page)
            site.link("positioner", "up")
            expect(page.locator("#stop-owed")).to_be_hidden()
            expect(page.locator("#notice.bad")).to_be_hidden()


def test_a_collector_searches_and_compares_but_moves_nothing(browser, broker, tmp_path):
    collect = "collect", "--mqtt", broker.url, "--data", tmp_path / "all", "--http", "127.0.0.1:0"
    with (
        Program(tmp_path / "log", *collect) as collector,
        demo(tmp_path / "site", "--mqtt", broker.url) as daemon,
    ):
        for eut in ("Before the ferrite", SCRIPT):
            completed(daemon, eut)
        with visit(browser, re.findall(r"The page is at (\S+)/", collector.log)[-1]) as page:
            expect(page.locator("#site")).to_have_value("demo")
            expect(page.locator("#last h2")).to_have_text(SCRIPT)
            expect(page.locator("#stop:visible, #start:visible, .acts:visible")).to_have_count(0)
            daemon.kill()
            expect(page.locator("#offline")).to_contain_text("This site is offline")

            page.click("#to-runs")
            expect(page.locator("#run-list b")).to_have_text([SCRIPT, "Before the ferrite"])
            expect(page.locator("#run-list .caveat")).to_have_text(["Partial scope"] * 2)
            page.locator("#run-list input").first.check()
            page.fill("#search", "ferrite")
            expect(page.locator("#run-list b")).to_have_text(["Before the ferrite"])
            page.check("#run-list input")
            page.click("#compare")
            drawn = curves(page, "#stored")
            assert all(drawn[f"{run} · {name}"] for run in "AB" for name in ("Max hold", "Finals"))

            area = page.locator("#stored .nsewdrag").bounding_box()
            page.mouse.move(area["x"] + 0.4 * area["width"], area["y"] + 50)
            page.mouse.down()
            page.mouse.move(area["x"] + 0.6 * area["width"], area["y"] + 50, steps=3)
            with page.expect_request(re.compile("start_hz=22[23]")):
                page.mouse.up()
            press(page, "#stored", "Whole range")


def test_every_fixed_text_has_its_korean():
    korean = set(re.findall(r'^  "(.+?)": "', (STATIC / "korean.js").read_text(), re.MULTILINE))
    scripts = "".join(path.read_text() for path in STATIC.glob("*.js"))
    english = re.findall(r'\bt\("(.+?)"[,)]', scripts)
    english += re.findall(r"data-t[^>]*>([^<]+)<", (STATIC / "index.html").read_text())
    english += re.findall(r': "([A-Z].+?)"', (STATIC / "prompt.js").read_text())
    assert len(english) > 100
    assert set(english) - korean == set()


def test_every_prompt_has_a_heading():
    root = STATIC.parents[2]
    sources = "".join(
        p.read_text() for n in ("controller", "hal") for p in (root / n).rglob("*.py")
    )
    topics = set(re.findall(r'\bPrompt\(\s*(?:topic=)?"(.+?)"', sources))
    headed = re.findall(r'^  "?([a-z-]+)"?: "', (STATIC / "prompt.js").read_text(), re.MULTILINE)
    assert len(topics) > 15
    assert topics - set(headed) == set()
