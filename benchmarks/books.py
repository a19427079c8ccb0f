"""A wide book's assessment and what-if, and what many books do to the time that symbols' records take."""

import json
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from harness import cpu_time, require, store_with_history, symbol_names
from rangerisk.market.bars import make_bars
from rangerisk.symbols.history import merge_bars
from rangerisk.times import iso_day
from rangerisk_connectors.books.positions import remove_books, replace_positions
from rangerisk_connectors.books.questions import LoadedBook
from rangerisk_connectors.books.rows import book_records
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import flags_only
from rows import show_row
from support.servers import RedisServer

LAST_DAY = 19783  # 2024-03-01
SYMBOLS, BOOKS, POSITIONS = 2000, 500, 40
ROUNDS = 3
NOISE = 0.2  # allowed between two timings of the same work


def wide_book(runtime, rng):
    held = dict(zip(symbol_names(SYMBOLS), rng.normal(100, 300, SYMBOLS).tolist(), strict=True))
    replace_positions(runtime.database, runtime.policy, {"wide": held})

    def load():  # it is not published, so this reads the bars and assesses it
        return LoadedBook(runtime.database, runtime.policy, "wide")

    book = load()
    require(book.record.status == "ok", f"the wide book is {book.record.status}")
    assessed = median(cpu_time(load)[0] for _ in range(5))
    what_if = median(cpu_time(lambda: book.what_if({"S00001": 1000}))[0] for _ in range(9))
    show_row(
        f"a book of {SYMBOLS:,} positions, from the store", f"{assessed:.2f} s of CPU", "1 s", assessed < 1
    )
    show_row("a what-if on it", f"{what_if * 1000:.0f} ms of CPU", "200 ms", what_if < 0.2)
    remove_books(runtime.database, runtime.policy, ["wide"])


def close(runtime, redis, day, rng):
    """Seconds from a day's bars being stored until Redis has every symbol's record, and then every book's."""
    unit, names = runtime.unit_of_work(), symbol_names(SYMBOLS)
    for symbol, price in zip(names, 100 * np.exp(rng.normal(0, 0.005, SYMBOLS)), strict=True):
        merge_bars(
            unit,
            unit.state(symbol),
            make_bars([day], 100, max(price, 100) + 0.3, min(price, 100) - 0.3, price),
            b"",
        )
    unit.commit()
    started = time.perf_counter()
    runtime.outputs.wake()
    runtime.refit(lambda unit: unit.states.values())
    while json.loads(redis.client.get(f"rangerisk:var:{names[-1]}") or "{}").get("as_of") != iso_day(day):
        time.sleep(0.01)
    symbols = time.perf_counter() - started
    while True:
        with runtime.database.reading() as connection:
            if all(record.as_of == iso_day(day) for record in book_records(connection)):
                return symbols, time.perf_counter() - started
        time.sleep(0.5)


def main():
    rng, days = np.random.default_rng(2), iter([LAST_DAY + n for n in range(3, 20) if n % 7 not in (1, 2)])
    with tempfile.TemporaryDirectory() as folder, RedisServer() as redis:
        store_with_history(store := Path(folder, "books.db"), SYMBOLS, LAST_DAY)
        with Runtime(flags_only(str(store), redis.url, None)) as runtime:
            runtime.refit(lambda unit: unit.states.values())
            wide_book(runtime, rng)
            runtime.outputs.flush()
            with runtime.outputs:
                alone = median(close(runtime, redis, next(days), rng)[0] for _ in range(ROUNDS))
                chosen = (rng.choice(symbol_names(SYMBOLS), POSITIONS, replace=False) for _ in range(BOOKS))
                books = {f"book {n}": dict.fromkeys(own.tolist(), 100.0) for n, own in enumerate(chosen)}
                replace_positions(runtime.database, runtime.policy, books)
                runtime.outputs.books.flush()
                beside, all_books = np.median(
                    [close(runtime, redis, next(days), rng) for _ in range(ROUNDS)], axis=0
                )
    what = f"{SYMBOLS:,} symbols' records in Redis, beside {BOOKS} books of {POSITIONS} positions"
    show_row(what, f"{beside:.2f} s", f"{alone:.2f} s alone, plus {NOISE:.0%}", beside <= alone * (1 + NOISE))
    print(f"  the books are all published after {all_books:.1f} s", flush=True)


if __name__ == "__main__":
    main()
