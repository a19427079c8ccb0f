"""Works through users' files symbol by symbol, so that each succeeds or fails alone."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import typer

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.errors import InputError
from rangerisk.evaluation.history import History
from rangerisk.evaluation.track import BENCHMARKS, SQUARED_RETURN
from rangerisk.market.bars import PRICES, make_bars
from rangerisk.symbols.bar_checks import contradicted
from rangerisk_connectors.cli.output import say
from rangerisk_connectors.cli.progress import Progress
from rangerisk_connectors.cli.read_options import ReadFlags
from rangerisk_connectors.cli.research.options import Study
from rangerisk_connectors.cli.research.series import read_series
from rangerisk_connectors.readers.bars.daily import DailyFile, read_daily
from rangerisk_connectors.readers.discover import expand_paths
from rangerisk_connectors.readers.releases import read_releases
from rangerisk_connectors.settings import Settings

Result = TypeVar("Result")
_FURTHEST_SCALE = 20  # two measures of one variance are never so far apart, unless their units differ


class Batch:
    def __init__(self, study: Study, settings: Settings, against: str = SQUARED_RETURN) -> None:
        self.failures: list[str] = []
        self._against, self._progress, self._place = against, Progress(), ""
        self._options = study.options(settings)
        plain = ReadFlags(date_format=study.date_format).options(settings)
        self._realized = read_series(study.realized, "realized_variance", plain) if study.realized else None
        self._releases = read_releases(study.events, plain) if study.events else None
        for note in self._releases.notes if self._releases else ():
            say(note)
        self._external: Rows | str | None = study.external
        if study.external and os.path.isfile(study.external):
            self._external = _index_bars(*read_series(Path(study.external), "close", plain), study.external)

    def each(
        self,
        files: Sequence[Path],
        work: Callable[[History], Result],
        coming: Callable[[str, Ints], tuple[int, ...]] = lambda symbol, days: (),
    ) -> Iterator[Result]:
        paths = expand_paths(path for file in files for path in self.attempt(expand_paths, [file]) or [])
        with ThreadPoolExecutor(os.cpu_count()) as self._pool:
            for number, path in enumerate(paths, 1):
                if not (daily := self.attempt(read_daily, path, self._options)):
                    continue
                if daily.notes:
                    say(daily.summary())
                for symbol, bars in daily.bars.items():
                    self._place = f"file {number} of {len(paths)}, {symbol}"
                    try:
                        with self._progress:
                            self._progress(self._place)
                            sessions = coming(symbol, bars["day"])
                            result = work(self._history(symbol, daily, sessions))
                    except InputError as error:
                        self._fail(f"{symbol} in {path}: {error}")
                    else:
                        yield result

    def attempt(self, step: Callable[..., Result], *arguments: Any) -> Result | None:
        try:
            return step(*arguments)
        except InputError as error:
            self._fail(str(error))
            return None

    def run(self, job: Callable[[Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        """`map` on all cores, showing progress."""
        for done, result in enumerate(self._pool.map(job, items), 1):
            self._progress(f"{self._place}: {done / len(items):.0%} of this model's refits")
            yield result

    def finish(self) -> None:
        if self.failures:
            raise typer.Exit(1)

    def _fail(self, message: str) -> None:
        self.failures.append(message)
        say(f"error: {message}")

    def _history(self, symbol: str, daily: DailyFile, sessions: tuple[int, ...]) -> History:
        bars, extras = daily.bars[symbol], daily.extras[symbol]
        if self._realized:
            day, values = self._realized
            _, places, found = np.intersect1d(bars["day"], day, return_indices=True)
            if not len(places):
                raise InputError("the file of realized variances has none of its days")
            bars["realized_variance"][places] = values[found]
        _check_scale("the realized variance", bars["realized_variance"], bars)
        external, benchmark = self._external, None
        if isinstance(external, str):
            values = _column(extras, external, f"--external {external} is neither a file")
            external = _index_bars(bars["day"][values > 0], values[values > 0], external)
        if self._against not in BENCHMARKS:
            kind = f"--against {self._against} is neither an estimator ({', '.join(BENCHMARKS)})"
            benchmark = _column(extras, self._against, kind)
            _check_scale(self._against, benchmark, bars)
        dates = self._releases.dates if self._releases else {}
        releases = dates.get(None) or dates.get(symbol, ())
        if dates and not releases:
            warn(symbol, ["--events has no date for it, so the rule for no dates applies"])
        left = contradicted(daily.contradictions.get(symbol, ()))
        return History.from_bars(symbol, bars, external, benchmark, releases, sessions, left)


def warn(symbol: str, warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        say(f"warning: {symbol}: {warning}")


def _column(extras: dict[str, Floats], name: str, fault: str) -> Floats:
    for label, values in extras.items():
        if label.casefold() == name.casefold():
            return values
    raise InputError(f"{fault} nor one of the file's other numeric columns ({', '.join(extras) or 'none'})")


def _index_bars(day: Ints, closes: Floats, name: str) -> Rows:
    if not len(day) or np.median(closes) < 1:
        raise InputError(f"{name} must be an annualised volatility in percent, such as 20 for a VIX of 20")
    return make_bars(day, *[closes] * len(PRICES))


def _check_scale(name: str, variances: Floats, bars: Rows) -> None:
    both = (variances > 0) & (bars["high"] > bars["low"])
    if both.any():
        ratio = np.median(variances[both] / np.log(bars["high"] / bars["low"])[both] ** 2) * 4 * np.log(2)
        if not 1 / _FURTHEST_SCALE < ratio < _FURTHEST_SCALE:
            raise InputError(
                f"{name} is about {ratio:.3g} times the variance that the ranges show: it must be a daily "
                "variance of decimal returns, such as 0.0001 for a day of 1%"
            )
