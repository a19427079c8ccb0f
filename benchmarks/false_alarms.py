"""How often real series are in `review`, when cut on every 20th day. Give it the folder of daily bars."""

import sys
from collections import Counter
from pathlib import Path

from rangerisk.market.coming import weekdays_after
from rangerisk.policy import SymbolPolicy
from rangerisk.spec import ModelSpec
from rangerisk.symbols.estimate import Task, estimate
from rangerisk.times import iso_day
from rangerisk.volatility.dates import Schedule
from rangerisk_connectors.readers.bars.daily import read_daily
from rangerisk_connectors.readers.options import ReadOptions

CRISES = ("2008-09-01", "2009-02-28"), ("2020-02-20", "2020-05-31")


def forecasts(bars, model):
    policy, tasks = SymbolPolicy(ModelSpec(model=model)), []
    for end in range(policy.spec.window + 1, len(bars), 20):
        own = bars[end - policy.spec.window - 1 : end]
        schedule = Schedule(weekdays_after(own["day"], 1))
        tasks.append(Task(policy, own.tobytes(), False, (), (), b"", None, schedule=schedule))
    return [outcome.forecast for outcome in estimate(tasks)]


def main(folder):
    paths = [path for path in sorted(folder.glob("*.csv")) if path.stem != "VIX"]
    series = {p.stem: read_daily(p, ReadOptions(symbol=p.stem)).bars[p.stem] for p in paths}
    for model in ("rgarch", "argarch-har"):
        cuts = [(symbol, one) for symbol, bars in series.items() for one in forecasts(bars, model)]
        flagged = [bool(one.doubts or one.failure) for _, one in cuts]
        in_crises = [
            flag
            for flag, (_, one) in zip(flagged, cuts, strict=True)
            if any(first <= iso_day(one.as_of) <= last for first, last in CRISES)
        ]
        print(
            f"{model}: {sum(flagged)} of {len(cuts):,} cuts are in review ({sum(flagged) / len(cuts):.2%}), "
            f"and {sum(in_crises)} of {len(in_crises)} in the crises"
        )
        causes = Counter(f"{symbol} {d.kind} {iso_day(d.day)}" for symbol, one in cuts for d in one.doubts)
        print("  " + ", ".join(f"{cause}: {count}" for cause, count in causes.most_common(8)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
