"""Settings, mistakes and output, across the commands."""

import json
import subprocess
import sys

import pytest

from support.cli import EXECUTABLE, cli
from support.market import daily, session
from support.servers import free_port


def test_flags_beat_variables_which_beat_the_file(app, settings, monkeypatch):
    def chosen(*flags):
        record = app("refit", "--json", *flags).rows[0]
        return record["model"], record["tail"]

    app.load()
    settings('model = "ewma"\ntail = "normal"')
    assert chosen() == ("ewma", "normal")
    monkeypatch.setenv("RANGERISK_MODEL", "garch")
    assert chosen() == ("garch", "normal")
    assert chosen("--model", "rgarch") == ("rgarch", "normal")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("modle = 'garch'", "modle: there is no such setting"),
        ("[alerts]\nspike = 3", "alerts.spike: there is no such setting"),
        ("model = ", "not valid TOML"),
        ("confidences = [99]", "such as 0.99"),
        ("[screen]\nconfirmations = 1", "confirmations must be from 2"),
        ("[calendars.XNYS]\nclosed = ['soon']", "calendars.XNYS.closed"),
        ("[symbols.ABC]\ncalendar = 'MOON'", "unknown calendar 'MOON'"),
        ("redis = 'redis://:hunter2@host:port'", "Redis URL cannot be read"),
    ],
)
def test_a_bad_setting_is_named(app, settings, text, cause):
    app.load()
    settings(text)
    result = app("refit", ok=False)
    assert cause in result.err
    assert "hunter2" not in result.err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("var NOPE", "no symbol 'NOPE'"),
        ("var ABC", "awaits `rangerisk refit`"),
        ("history export NOPE", "no symbol 'NOPE'"),
        ("history import missing.csv", "no such file"),
        ("history import risk-0.csv --adjusted maybe", "--adjusted is one of"),
        ("replay missing.csv", "no such file"),
        ("replay risk-0.csv", "holds bars, not ticks"),
        ("refit --model magic", "unknown model 'magic'"),
        ("refit --window 3", "window must be"),
        ("refit NOPE", "no symbol 'NOPE'"),
        ("alerts --kind loud", "unknown kind"),
        ("actions settle ABC", "--split N or --true-move"),
        ("actions settle ABC --true-move", "no unsettled gap"),
        ("retire NOPE", "no symbol 'NOPE'"),
        ("var --config missing.toml", "missing.toml"),
    ],
)
def test_a_mistake_gets_one_clear_message(app, command, cause):
    result = app.load()(*command.split(), ok=False)
    assert result.err.startswith("error: ")
    assert cause in result.err
    assert result.out == ""


@pytest.mark.parametrize("command", ["var", "alerts", "status", "rejects", "refit"])
def test_a_mistyped_store_is_not_created(app, command):
    assert "there is no store" in app(command, ok=False).err
    assert not app.store.exists()


def test_a_file_that_is_not_a_store_is_left_alone(app):
    app.store.write_text("date,close\n" * 500)
    assert "not a rangerisk store" in app("history", "import", app.file(daily()), ok=False).err
    assert app.store.read_text() == "date,close\n" * 500


def test_results_are_stored_when_redis_is_down_and_sent_later(app, redis_server):
    result = app.load()("refit", "--redis", f"redis://127.0.0.1:{free_port()}", ok=False)
    assert "The results are stored" in result.err
    app("refit", "--redis", redis_server.url)
    assert json.loads(redis_server.client.get("rangerisk:var:ABC"))["revision"] == 1


def test_a_tick_file_that_breaks_off_keeps_what_was_read(app, tmp_path):
    whole = tmp_path / "ticks.csv.gz"
    session(every="200ms").to_csv(whole, index=False)
    whole.write_bytes(whole.read_bytes()[: whole.stat().st_size * 3 // 4])
    assert "ticks.csv.gz" in app.load()("replay", whole, ok=False).err
    assert (app.latest()["status"], app.rejects()["unreadable_file"]) == ("partial", 1)


def test_files_with_the_same_ticks_and_other_names_are_other_symbols(app, tmp_path):
    for name in ("A.csv", "B.csv"):
        session().drop(columns="symbol").to_csv(tmp_path / name, index=False)
    app("replay", "A.csv", "B.csv")
    assert app.bars("A") == app.bars("B") != {}


@pytest.mark.parametrize("symbol", ["[bold]x[/]", "A B'; DROP TABLE bars;--", "日本%_\\", 'x"session":"9999'])
def test_a_symbol_is_text_everywhere(app, redis_server, symbol):
    app.load(daily(symbol)).replay(session(symbol=symbol, price=90), flags=["--redis", redis_server.url])
    for command in (["var", symbol], ["var", "--all"], ["alerts", symbol]):
        assert symbol in app(*command).out
    assert json.loads(redis_server.client.get(f"rangerisk:var:{symbol}")) == app("var", "--json").rows[0]


def test_limits_refuse_and_count(app, settings):
    settings("[limits]\nsymbols = 2\nsymbol_length = 5\nkept_rejects = 10")
    app.replay(*(session(symbol=symbol) for symbol in ("A", "B", "C", "TOOLONG")))
    assert app.rejects() == {"too_many_symbols": 780, "bad_symbol": 780}
    assert (app.status()["symbols"], len(app("rejects", "--json").rows)) == (2, 20)
    assert "limits.symbols" in app("history", "import", app.file(daily("D")), ok=False).err


@pytest.mark.parametrize("command", ["--help", "var", "status", "alerts", "history export ABC"])
def test_reading_commands_do_not_load_the_heavy_libraries(app, command):
    app.load()("refit")
    arguments = [sys.executable, "-X", "importtime", EXECUTABLE, *command.split()]
    done = subprocess.run(arguments, capture_output=True, text=True, env={"RANGERISK_STORE": str(app.store)})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "typer" in loaded) == (0, True)
    assert not loaded & {"numba", "pandas", "scipy", "kafka"}


def test_the_demo_ends_in_a_table_and_touches_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("RANGERISK_STORE", "real.db")
    lines = cli("demo").out.splitlines()
    assert any("vol_spike" in line and "CEDAR" in line for line in lines)
    assert sum(" ok " in line and "%" in line for line in lines) >= 12
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("terminal", [True, False])
def test_a_wait_for_the_compiler_is_explained_once_at_a_terminal(terminal, tmp_path):
    (tmp_path / "rangerisk_sample.py").write_text(
        "import sys\n"
        "from rangerisk.jit import kernel\n"
        "from rangerisk_connectors.cli.output import log_as_a_command\n"
        f"sys.stderr.isatty = lambda: {terminal}\n"
        "log_as_a_command()\n"
        "@kernel()\n"
        "def twice(x): return 2 * x\n"
        "twice(1), twice(1.5)\n"
    )
    command = [sys.executable, "-c", "import rangerisk_sample"]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2))
    assert [line.split()[0] for line in first.stderr.splitlines()] == ["compiling"] * terminal
    assert second.stderr == ""


def test_the_help_cuts_no_commands_description():
    assert "...\n" not in cli("--help").out.partition("Options:")[2]
