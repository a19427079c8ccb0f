"""`backtest --book`: a stored book's present exposures, as a track to be judged."""

from collections.abc import Iterator, Sequence

from rangerisk.errors import InputError
from rangerisk.evaluation.backtest import Plan
from rangerisk.evaluation.book_backtest import backtest_books
from rangerisk.evaluation.track import SQUARED_RETURN, Track
from rangerisk_connectors.books.questions import LoadedBook
from rangerisk_connectors.cli.progress import Progress
from rangerisk_connectors.cli.research.batch import Batch
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import Database


def book_tracks(settings: Settings, books: Sequence[str], plan: Plan, batch: Batch) -> Iterator[Track]:
    if plan.against != SQUARED_RETURN:
        raise InputError("a book has no range or ticks of its own: drop --against")

    def track(name: str) -> Track:
        with Database(settings.store_url(), create=False) as database:
            book = LoadedBook(database, settings.policy(), name)
            market = book.whole_market()
        with Progress() as progress:
            return backtest_books(
                [book.record],
                market,
                plan,
                lambda done, total: progress(f"{name}: {done:,} of {total:,} days"),
            )[0]

    return filter(None, (batch.attempt(track, name) for name in books))
