"""The examples in the README and the docs run as written, each page's in order in an empty folder."""

import re
import shlex
import subprocess
import sys
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest

from rangerisk_connectors.settings import Settings, load_settings
from support.cli import cli
from support.data import ROOT
from support.workers import Process

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = ROOT / "docs" / "reference"
_FENCE = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^cat >>? \S+ <<'?(\w+)'?\n.*?^\1$|^\S[^\n]*", re.MULTILINE | re.DOTALL)
# Blocks that begin with these set up or change a machine. tests/deploy and test_packages cover what they can.
_NOT_RUN = ("make", "docker", "useradd", "sqlite3", "pip")
_SERVERS = ("run", "serve", "--serve")


def each_page_with(pattern):
    pages = [page for page in PAGES if re.search(pattern, page.read_text())]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def run_command(command, exits):
    if not command.startswith("rangerisk "):
        subprocess.run(["sh", "-ec", command], check=True)
    elif set(words := shlex.split(command, comments=True)[1:]) & set(_SERVERS):
        exits.enter_context(Process(*words)).ready()
    else:
        cli(*words)


@each_page_with(rf"```(toml|python|sh)\n(?!{'|'.join(_NOT_RUN)})")
def test_the_examples_run(page, request, tmp_path):
    text = page.read_text()
    blocks = _FENCE.findall(text)
    if any("127.0.0.1:9092" in code for _, code in blocks):
        kafka, redis = request.getfixturevalue("kafka"), request.getfixturevalue("redis_server")
        text = text.replace("127.0.0.1:9092", kafka.address).replace("redis://127.0.0.1:6379", redis.url)
        own = uuid.uuid4().hex  # other tests share the broker
        text = text.replace("--topic ticks", f"--topic {own}").replace(
            "run --kafka", f"run --group {own} --kafka"
        )
        blocks = _FENCE.findall(text)
    with ExitStack() as exits:
        for language, code in blocks:
            if language == "toml":
                (path := tmp_path / "example.toml").write_text(code)
                load_settings(path)
            elif language == "python":
                subprocess.run([sys.executable, "-c", code], check=True, timeout=300)
            elif language == "sh" and not code.startswith(_NOT_RUN):
                for command in _COMMAND.finditer(code):
                    run_command(command[0], exits)


def test_the_guide_sets_up_a_book_before_it_needs_a_server():
    offline = (ROOT / "docs" / "guide.md").read_text().partition("## Go live")[0]
    with ExitStack() as exits:
        for _, code in _FENCE.findall(offline):
            for command in _COMMAND.finditer(code):
                run_command(command[0], exits)
    (book,) = cli("portfolio", "Main", "--json").rows
    assert (book["status"], book["limit"], len(book["components"])) == ("ok", 10_000, 3)
    assert 0 < book["var"] < book["limit"]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize("name", ["settings.md", "alerts.md"])
def test_the_defaults_that_are_shown_are_the_defaults(name):
    after = (REFERENCE / name).read_text().partition("These are the defaults.")[2]
    Path("shown.toml").write_text(_FENCE.search(after)[2])
    assert load_settings(Path("shown.toml")) == load_settings()


def test_every_setting_is_named():
    text = (REFERENCE / "settings.md").read_text()
    assert [name for name in Settings.model_fields if not re.search(rf"[`\[]{name}[`\].]", text)] == []


@each_page_with(r"\]\((?!https?:)")
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]
