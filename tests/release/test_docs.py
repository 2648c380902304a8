"""The manual's commands work, its links lead somewhere, and the examples in config/ load."""

import functools
import re
import shlex
import shutil
import tomllib
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import typer
from markdown_it import MarkdownIt

from controller.cli import app
from controller.cli.foreground import Terminal
from controller.cli.sites import whole_site
from controller.methods.registry import METHODS
from controller.station.files.site_file import read_site_file
from tests.cli.inside import invoke, invoke_json
from tests.cli.sim import NARROW, narrow, narrow_demos, point_at, running_sim

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
COMMANDS = typer.main.get_command(app).commands
# The others need a daemon, a broker or a Pico, or never end. They are only parsed.
RUNNABLE = {"demo", "evaluate", "inspect", "limits", "plans", "init", "doctor", "run", "make-safe"}
RUNNABLE |= {"runs", "show", "report", "attach", "backup"}
# Whole plans are run by the methods' own tests. Each range holds an emission that decides.
QUICK = {
    "ks-x-3141-radiated": NARROW,
    "ks-x-3141": {"parts": ["radiated"], "options": {"radiated": NARROW}},
    "above-1ghz": {"start": "1.87 GHz", "stop": "1.88 GHz"},
    "apd": {"start": "1.2 GHz", "stop": "2.5 GHz"},
    "in-situ": {"start": "120 MHz", "stop": "130 MHz", "heights": ["2 m"]},
}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@functools.cache
def tokens_of(page):
    blocks = MarkdownIt().enable("table").parse(page.read_text("utf-8"))
    return [token for block in blocks for token in (block, *(block.children or ()))]


def fenced(page, language):
    return [t.content for t in tokens_of(page) if t.type == "fence" and t.info == language]


def commands_in(script):
    """Each `emcsite` command's arguments, and the file that takes its standard output."""
    for line in script.replace("\\\n", " ").splitlines():
        for part in re.split(r"&&|[|;&]", re.sub(r"(^|\s)#.*", "", line)):
            if found := re.match(r"\s*(?:sudo (?:-u \S+ )?|\w+=\S+ )*emcsite (.*)", part):
                words, _, output = re.sub(r" 2> ?\S+", "", found[1]).partition(" > ")
                yield shlex.split(words), output.strip()


def commands_of(page):
    return [each for script in fenced(page, "sh") for each in commands_in(script)]


def anchors_of(page):
    """As GitHub makes them."""
    tokens = tokens_of(page)
    titles = [tokens[at + 1].content for at, t in enumerate(tokens) if t.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links_of(page):
    """Each file in the checkout that the page leads to, with the anchor."""
    for token in tokens_of(page):
        if token.type in ("link_open", "image"):
            url = urlsplit(token.attrs.get("href") or token.attrs["src"])
            if not url.scheme:
                path = (page.parent / unquote(url.path)).resolve() if url.path else page
                yield path, unquote(url.fragment)


@pytest.fixture(scope="module")
def links():
    with running_sim("--speed", "50") as listening:
        yield listening


def make_ready(folder, links):
    point_at(links, folder / "site.toml")
    narrow(folder / "plan.toml")


@pytest.fixture(scope="module")
def samples(tmp_path_factory, links):
    """A folder with the files that the manual takes for granted, and a stored run."""
    folder = tmp_path_factory.mktemp("samples")
    assert invoke("init", folder).exit_code == 0
    make_ready(folder, links)
    rows = "".join(f"{29.9 + step * 0.004:.3f},5\n" for step in range(50))
    (folder / "scan.csv").write_text(f"Frequency (MHz),Peak (dBuV)\n{rows}")
    (folder / "af.csv").write_text("Frequency (MHz),Antenna factor (dB/m)\n1,12\n1000,12\n")
    (folder / "cable.csv").write_text("Frequency (MHz),Loss (dB)\n1,1\n1000,3\n")
    shutil.copy(ROOT / "docs" / "page.png", folder / "gate.jpg")
    # The one `mkdir` in the manual.
    (folder / "lab" / "plans").mkdir(parents=True)
    judged = ("--antenna", folder / "af.csv", "--limit", "ks-x-3141-b", "--data", folder / "data")
    invoke_json("evaluate", folder / "scan.csv", *judged)
    shutil.copytree(folder / "data", folder / "central")
    return folder


@pytest.fixture
def desk(samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMCSITE_DATA", str(tmp_path / "data"))
    narrow_demos(monkeypatch, QUICK)


@pytest.mark.parametrize("page", list(filter(commands_of, PAGES)), ids=lambda page: page.name)
def test_the_commands_work_in_the_order_given(page, desk, links):
    for arguments, output in commands_of(page):
        name, *rest = arguments
        options = COMMANDS[name].make_context(name, rest[:]).params
        if name not in RUNNABLE or any(word.startswith(("/", "~")) for word in rest):
            continue
        done = invoke(*arguments)
        status = {"fail": 1, "dead": 3}.get(options.get("eut"), 0)
        assert done.exit_code == status, f"emcsite {shlex.join(arguments)}\n{done.output}"
        if output:
            Path(output).write_text(done.stdout, "utf-8")
        if name == "init":
            make_ready(Path(options["folder"]), links)


def test_commands_are_found_however_the_shell_wraps_them():
    script = (
        'cd a && sudo emcsite runs \\\n --json > b  # c\nemcsite answer "d e" 2> f &\nls emcsite g'
    )
    assert list(commands_in(script)) == [(["runs", "--json"], "b"), (["answer", "d e"], "")]


@each_page
def test_commands_and_flags_in_the_text_exist(page):
    for token in tokens_of(page):
        found = re.match(r"emcsite ([a-z][a-z-]*)", token.content)
        if token.type == "code_inline" and found:
            flags = {"--help", *(flag for each in COMMANDS[found[1]].params for flag in each.opts)}
            assert set(re.findall(r"--[a-z-]+", token.content)) <= flags, token.content


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links_of(page)
        if not path.exists() or (anchor and path.suffix == ".md" and anchor not in anchors_of(path))
    ]
    assert broken == []


def test_the_examples_in_the_text_are_toml():
    examples = [text for page in PAGES for text in fenced(page, "toml")]
    assert examples
    assert all(map(tomllib.loads, examples))


def test_every_command_is_documented():
    text = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert set(re.findall(r"`emcsite ([a-z][a-z-]*)", text)) == set(COMMANDS)


def test_the_index_has_every_page_and_method():
    index = ROOT / "docs" / "README.md"
    assert set(ROOT.glob("docs/*.md")) - {path for path, _ in links_of(index)} == {index}
    assert set(METHODS) <= {t.content for t in tokens_of(index) if t.type == "code_inline"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/sites/*")), ids=lambda path: path.name)
def test_an_example_site_can_be_built(path):
    assert whole_site(read_site_file(path), path, Terminal()).inputs


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/plans/*")), ids=lambda path: path.name)
def test_an_example_plan_suits_the_open_area_site(path):
    site = ROOT / "config" / "sites" / "open-area.toml"
    assert invoke_json("run", path, "--site", site, "--dry-run")["steps"]
