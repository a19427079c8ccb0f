"""Twenty books of real series, backtested as `backtest --book` does. Give it the folder of daily bars."""

import sys
from pathlib import Path

import numpy as np

from rangerisk.books.market import Market
from rangerisk.books.records import BookRecord, Component
from rangerisk.evaluation.backtest import Plan
from rangerisk.evaluation.book_backtest import backtest_books
from rangerisk.evaluation.scores import score
from rangerisk.policy import Policy
from rangerisk.symbols.state import SymbolState
from rangerisk_connectors.readers.bars.daily import read_daily
from rangerisk_connectors.readers.options import ReadOptions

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


def main(folder):
    records = [record_of(name, *sides) for name, sides in BOOKS.items()]
    symbols = {own.symbol for record in records for own in record.components}
    bars = {s: read_daily(folder / f"{s}.csv", ReadOptions(symbol=s)).bars[s].tobytes() for s in symbols}
    market = Market({symbol: SymbolState(symbol) for symbol in symbols}, bars, Policy())
    results = [score(track) for track in backtest_books(records, market, Plan())]
    for own in results:
        print(
            f"{own.symbol:28}{own.days:6,} days  {own.breach_rate:.2%}  Kupiec p {own.kupiec_p:.3f}  "
            f"loss over ES {own.es_ratio:.3f}"
        )
    print(
        f"{sum(own.kupiec_p >= 0.05 for own in results)} of {len(results)} pass Kupiec; mean breach rate "
        f"{np.mean([own.breach_rate for own in results]):.2%}, loss over ES "
        f"{np.mean([own.es_ratio for own in results]):.3f}"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
