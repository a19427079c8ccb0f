"""The day that each row of a daily file belongs to, and whether the rows are daily at all."""

import numpy as np

from rangerisk.errors import InputError
from rangerisk.times import DAY, MINUTE, iso_time
from rangerisk_connectors.readers.bars.rules import DailyRows
from rangerisk_connectors.readers.values.stamps import offsets_at_instants
from rangerisk_connectors.readers.values.zone_names import find_zone

_HOUR = 60 * MINUTE
_FRIDAY, _SUNDAY = 1, 3  # days since 1970, modulo 7
_PERIODS = {"weekly": (6, 8), "monthly": (27, 34), "quarterly": (88, 95), "yearly": (362, 369)}
_ENOUGH_GAPS = 5


def assign_days(rows: DailyRows, timezone: str | None) -> None:
    """A row keeps the date that is written, unless it is a moment in UTC, which has no one date."""
    clock, in_utc = rows["clock"], rows.columns.pop("in_utc")
    rows.columns["day"] = (clock // DAY).astype(np.int32)
    if not in_utc.any():
        return
    # Midnight, and the last minute of a day, are dates in disguise.
    moments = in_utc & (clock % DAY != 0) & (clock % DAY < DAY - MINUTE)
    if timezone and moments.any():
        local = clock[moments] + offsets_at_instants(clock[moments], find_zone(timezone))
        rows["day"][moments] = local // DAY
    rows.columns["date_in_doubt"] = moments & (timezone is None)


def refuse_other_periods(rows: DailyRows) -> None:
    """The rows are in order of symbol and day."""
    within_day = rows.same_as_next("symbol", "day") & ~rows.same_as_next("clock")
    if within_day.sum() > max(len(rows) / 5, 1):
        minutes = np.median(np.abs(np.diff(rows["clock"]))[within_day[:-1]]) / MINUTE
        apart = "hourly" if minutes == 60 else f"about {minutes:.3g} minutes apart"
        raise InputError(
            f"{rows.source} holds intraday rows ({apart}), not daily bars. Export it with one row a day; "
            "ticks go to `replay`"
        )
    gaps = np.diff(rows["day"])[rows.same_as_next("symbol")[:-1]]
    if len(gaps) >= _ENOUGH_GAPS and (gaps > 5).mean() > 0.8:
        for period, (least, most) in _PERIODS.items():
            if ((gaps >= least) & (gaps <= most)).mean() > 0.8:
                raise InputError(f"{rows.source} holds {period} bars, not daily ones")


def refuse_doubtful_dates(rows: DailyRows) -> None:
    """Late in the UTC day it is already tomorrow in the east. A week of Monday to Friday clears the doubt."""
    doubt = rows.columns.pop("date_in_doubt", None)
    if doubt is None or not doubt.any():
        return
    weekdays = set(np.unique(rows["day"][doubt] % 7).tolist())
    late = (rows["clock"][doubt] % DAY >= 13 * _HOUR).any()
    if (_FRIDAY not in weekdays and (late or _SUNDAY in weekdays)) or (late and _SUNDAY in weekdays):
        first = int(np.argmax(doubt))
        raise InputError(
            f"{rows.source}: the bars are stamped with moments in UTC, such as "
            f"{iso_time(rows['clock'][first])} on line {rows['line'][first]}, "
            "whose date depends on the market. Give its zone with --timezone, or --timezone UTC"
        )
