"""Commands that write to the store while a worker runs on it."""

import pytest

from support.cli import cli
from support.results import latest, status
from support.trial import DAYS, SYMBOLS, check_redis, held, outcome


@pytest.mark.parametrize("empty_store", ["postgres"], indirect=True)
def test_an_import_and_a_refit_are_picked_up(trial, tmp_path):
    header, *rows = trial.market.history_file.read_text().splitlines()
    symbol, date, *prices = rows[290].split(",")
    prices[1] = str(float(prices[1]) * 1.05)  # a corrected high
    changes = tmp_path / "changes.csv"
    new_symbol = [row.replace("BAY", "NEW") for row in rows if row.startswith("BAY")]
    changes.write_text("\n".join([header, ",".join([symbol, date, *prices]), *new_symbol]))

    def change(store):
        cli("history", "import", changes, "--calendar", "24/7", "--store", store)
        cli("refit", "--store", store)

    run = trial.start()
    trial.send(1.5)
    trial.wait_until_stored(run)
    before = latest(trial.store, symbol)
    change(trial.store)
    after = latest(trial.store, symbol)
    assert after["stage"] == "restated" and after["variance"] != before["variance"]
    for name in (symbol, "NEW"):  # the commands were given no Redis: this is the worker's doing
        record = latest(trial.store, name)
        run.wait_for(lambda n=name, r=record: held(trial.redis, "var", n) == r, f"{name} in Redis")
        shown = record["levels"][-1]["var"]
        run.wait_for(lambda n=name, v=shown: run.metric("rangerisk_var", symbol=n) == v, f"{name}'s metric")

    # Refits that race with the closes.
    trial.send(DAYS)
    accepted = trial.market.undisturbed(True)["accepted"]
    run.wait_for(
        lambda: (
            cli("refit", *SYMBOLS, "--store", trial.store) and status(trial.store)["accepted"] == accepted
        ),
        "the rest",
    )
    assert run.terminate() == 0
    check_redis(trial.redis, trial.store)

    # The same steps, one after another.
    calm = trial.market.seed(tmp_path / "calm.db")
    cli("replay", trial.market.write(tmp_path / "first.csv", 0, 1.5), "--keep-open", "--store", calm)
    change(calm)
    cli("replay", trial.market.write(tmp_path / "rest.csv", 1.5, DAYS), "--keep-open", "--store", calm)
    found, expected = outcome(trial.store), outcome(calm)
    for each in (found, expected):  # only the worker carries a silent symbol's record over
        each["records"] = [record for record in each["records"] if record["symbol"] in SYMBOLS]
    for name in expected:
        assert found[name] == expected[name], name
