"""Twenty books of real series, backtested as `backtest --book` does. Give it the daily bars, and a model."""

import sys
from pathlib import Path

import numpy as np

from rangerisk.books.market import Market
from rangerisk.books.records import BookRecord, Component
from rangerisk.evaluation.backtest import Plan
from rangerisk.evaluation.book_backtest import backtest_books
from rangerisk.evaluation.scores import score
from rangerisk.policy import Policy, SymbolPolicy
from rangerisk.spec import ModelSpec
from rangerisk.symbols.state import SymbolState
from rangerisk_connectors.readers.bars.daily import read_daily
from rangerisk_connectors.readers.options import ReadOptions
from rows import show_row

STOCKS = "AAPL AXP BAC CAT CSCO DIS F HD IBM JPM KO MRK NFLX NKE PG UNH VZ XOM"
# The long symbols and the short ones. Each side is equally weighted, and as large as the other.
BOOKS = {
    "all stocks": (STOCKS, ""),
    "technology": ("AAPL CSCO IBM NFLX", ""),
    "banks": ("AXP BAC JPM", ""),
    "defensive": ("KO MRK PG UNH VZ", ""),
    "cyclical": ("CAT DIS F HD NKE XOM", ""),
    "stocks and bonds": ("SPY TLT", ""),
    "Europe": ("CAC DAX WIG20", ""),
    "world": ("SPX DAX N225", ""),
    "Poland": ("PKN WIG20 EURPLN", ""),
    "with bitcoin": ("SPY TLT NDX BTCUSD", ""),
    "stocks, hedged": (STOCKS, "SPY"),
    "technology, hedged": ("AAPL CSCO IBM NFLX", "NDX"),
    "banks, hedged": ("AXP BAC JPM", "XLF"),
    "JPM against BAC": ("JPM", "BAC"),
    "KO against PG": ("KO", "PG"),
    "DAX against CAC": ("DAX", "CAC"),
    "NDX against SPX": ("NDX", "SPX"),
    "PKN against WIG20": ("PKN", "WIG20"),
    "cyclical against defensive": ("CAT DIS F HD NKE XOM", "KO MRK PG UNH VZ"),
    "XLF against SPY": ("XLF", "SPY"),
}


def record_of(name, longs, shorts):
    values = {s: side / len(own.split()) for side, own in ((1, longs), (-1, shorts)) for s in own.split()}
    components = [Component(symbol, value, 1.0, value, 0.0, 0.0) for symbol, value in values.items()]
    return BookRecord(book=name, status="ok", reason=None, currency=None, limit=None, components=components)


def main(folder, model="rgarch"):
    records = [record_of(name, *sides) for name, sides in BOOKS.items()]
    symbols = {own.symbol for record in records for own in record.components}
    bars = {s: read_daily(folder / f"{s}.csv", ReadOptions(symbol=s)).bars[s].tobytes() for s in symbols}
    market = Market(
        {symbol: SymbolState(symbol) for symbol in symbols},
        bars,
        Policy(SymbolPolicy(ModelSpec(model=model))),
    )
    results = [score(track) for track in backtest_books(records, market, Plan())]
    for own in results:
        print(
            f"{own.symbol:28}{own.days:6,} days  {own.breach_rate:.2%}  Kupiec p {own.kupiec_p:.3f}  "
            f"loss over ES {own.es_ratio:.3f}"
        )
    passed = sum(own.kupiec_p >= 0.05 for own in results)
    rate, ratio = np.mean([(own.breach_rate, own.es_ratio) for own in results], axis=0)
    show_row(f"{model} books that pass Kupiec", f"{passed} of {len(results)}", "17", passed >= 17)
    show_row("their mean loss over ES", f"{ratio:.3f}", "0.95 to 1.05", 0.95 <= ratio <= 1.05)
    print(f"  mean breach rate {rate:.2%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
