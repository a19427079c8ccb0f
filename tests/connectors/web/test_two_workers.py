import json

import pytest
from playwright.sync_api import expect

from support.browsing import board_symbols, row_of, tile, visit
from support.cli import cli
from support.results import status
from support.trial import KEEP_OPEN, SYMBOLS, Market, session
from support.workers import worker


def test_each_of_two_workers_shows_all_symbols_and_the_books_across_them(page, kafka, tmp_path):
    market, topic = Market(tmp_path), kafka.new_topic(4)
    store, positions = market.seed(tmp_path / "risk.db"), tmp_path / "positions.csv"
    positions.write_text("book,symbol,quantity\n" + "".join(f"All,{symbol},1000\n" for symbol in SYMBOLS))
    cli("positions", "import", positions, "--store", store)
    with worker(kafka, topic, store, env=KEEP_OPEN) as one, worker(kafka, topic, store, env=KEEP_OPEN) as two:
        one.wait_for(lambda: len({p["worker"] for p in status(store)["partitions"]}) == 2, "both to join")
        ticks = market.write(tmp_path / "ticks.csv", 0, 1.25)
        cli("produce", ticks, "--kafka", kafka.address, "--topic", topic)
        sent = market.between(0, 1.25)
        one.wait_for(lambda: status(store)["ticks"] == len(sent), "the ticks to be stored")
        last = {
            sent.names[n]: price for n, price in zip(sent.symbol.tolist(), sent.price.tolist(), strict=True)
        }

        for process in (one, two):
            own = [symbol for symbol in SYMBOLS if process.metric("rangerisk_var", symbol=symbol)]
            assert 0 < len(own) < len(SYMBOLS)
            visit(page, process)
            expect(page.locator("#pulse")).to_contain_text("2 workers")
            expect(tile(page, "Trading")).to_have_text(str(len(SYMBOLS)))
            assert sorted(board_symbols(page)) == SYMBOLS
            for symbol, price in last.items():
                expect(row_of(page, symbol).get_by_role("cell").nth(2)).to_have_text(f"{price:#.5g}")

        visit(page, one, "book", "All")
        expect(page.locator("h1")).to_contain_text(f"for {session(1)}")
        expect(page.locator(".tiles")).to_contain_text("6 of 6 traded")
        book, pnl = (json.loads(two.get(f"/api/v1/{path}/All")[1]) for path in ("books", "pnl"))
        assert pnl["pnl"] == pytest.approx(
            sum(1000 * (last[c["symbol"]] - c["price"]) for c in book["components"])
        )
