"""`simulate`: a market whose true variance is known, as bars and ticks."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rangerisk.errors import InputError
from rangerisk_connectors.cli.options import Calendar, Config, Json
from rangerisk_connectors.cli.output import print_json, say

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 20_000_000


def simulate(
    bars: Annotated[
        Path | None,
        Option(
            "--bars", "--output", metavar="FILE", help="CSV or Parquet file for the bars (default: stdout)."
        ),
    ] = None,
    ticks: Annotated[
        Path | None, Option(metavar="FILE", help="Also write ticks, of the sessions after the bars.")
    ] = None,
    symbols: Annotated[int, Option(min=1, help="How many independent symbols.")] = 1,
    days: Annotated[int, Option(min=1, max=25_000, help="Daily bars for each symbol.")] = 2000,
    tick_days: Annotated[int, Option(min=1, max=5000, help="Sessions of ticks.")] = 1,
    ticks_per_day: Annotated[int, Option(min=2, help="Ticks for each symbol and session.")] = 5000,
    start: Annotated[
        datetime,
        Option(formats=["%Y-%m-%d"], metavar="DATE", show_default="2010-01-04", help="The first day."),
    ] = datetime(2010, 1, 4),
    volatility: Annotated[float, Option(help="The median daily volatility.")] = 0.01,
    vol_of_vol: Annotated[
        float, Option(help="Daily shocks to log volatility, as a multiple of the papers' 0.047.")
    ] = 1.0,
    seed: Annotated[int, Option(min=0)] = 0,
    calendar: Calendar = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Write the papers' stochastic-volatility market, with each day's true variance."""
    import numpy as np

    from rangerisk.evaluation import simulation
    from rangerisk.market.bars import PRICES

    if not (1e-5 <= volatility <= 0.1 and 0 <= vol_of_vol <= 3):
        raise InputError("--volatility must be from 0.00001 to 0.1, and --vol-of-vol from 0 to 3")
    if symbols * max(days, tick_days * ticks_per_day if ticks else 0) > _MOST_ROWS:
        raise InputError(f"that would be over {_MOST_ROWS:,} rows: ask for fewer symbols, days or ticks")
    if ticks and bars and ticks.resolve() == bars.resolve():
        raise InputError("--bars and --ticks must be different files")
    sessions = _sessions(config, calendar, start, days + (tick_days if ticks else 0))
    names = [f"SIM{number:0{len(str(symbols))}}" for number in range(1, symbols + 1)]
    # Separate generators keep the bars the same whether or not ticks are asked for.
    for_volatility, for_bars, for_ticks = np.random.default_rng(seed).spawn(3)
    shocks = vol_of_vol * simulation.VOLATILITY_OF_VOLATILITY
    sigma = simulation.simulate_volatility(for_volatility, symbols, len(sessions), volatility, shocks)
    daily = simulation.simulate_bars(for_bars, sigma[:, :days], [session.day for session in sessions[:days]])
    table = _frame(
        symbol=np.repeat(names, days),
        date=daily["day"].ravel().astype("M8[D]").astype(str),
        **{name: daily[name].ravel() for name in PRICES},
        true_variance=sigma[:, :days].ravel() ** 2,
    )
    if bars:
        _write(bars, [table], "bars")
    elif as_json:
        print_json(table.to_dict("records"))
    else:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    if ticks:
        last, pieces = daily["close"][:, -1].copy(), []
        for today, session in zip(sigma[:, days:].T, sessions[days:], strict=True):
            batch = simulation.simulate_ticks(
                for_ticks, names, today, last, session.open, session.close, ticks_per_day
            )
            last[batch.symbol] = batch.price  # the last assignment to each place is the one that stays
            pieces.append(
                _frame(
                    symbol=np.array(names)[batch.symbol],
                    ts=batch.ts,
                    price=batch.price,
                    size=batch.size,
                    true_variance=today[batch.symbol] ** 2,
                )
            )
        _write(ticks, pieces, "ticks")


def _sessions(config: Path | None, name: str | None, start: datetime, count: int) -> list[Any]:
    from rangerisk.market.calendars import Calendars
    from rangerisk.policy import DEFAULT_CALENDAR
    from rangerisk.times import day_of
    from rangerisk_connectors.settings import load_settings

    settings, first = load_settings(config, calendar=name), day_of(start.date())
    calendar = Calendars(settings.calendars).get(settings.calendar or DEFAULT_CALENDAR)
    last = min(first + 2 * count + 30, day_of(datetime(2099, 12, 31).date()))
    sessions = calendar.sessions_between(first, last)[:count] if 0 <= first <= last else []
    if len(sessions) < count:
        raise InputError(f"{count:,} sessions from {start.date()} do not fit between 1970 and 2099")
    return sessions


def _frame(**columns: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def _write(path: Path, pieces: list["pd.DataFrame"], what: str) -> None:
    import pandas as pd

    table = pd.concat(pieces)
    try:
        if path.suffix.lower() in (".parquet", ".pq"):
            table.to_parquet(path, index=False)
        elif ".jsonl" in path.suffixes:
            table.to_json(path, orient="records", lines=True, double_precision=15)
        else:
            table.to_csv(path, index=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    say(f"wrote {len(table):,} {what} to {path}")
