"""Records and alerts as tables for people."""

import math
from collections.abc import Sequence

from rangerisk.records import Alert, VarRecord
from rangerisk_connectors.cli.output import print_table, say

_MOST_REASONS = 20
_TEXT_COLUMNS = ("symbol", "session", "status", "stage", "published", "parameters")


def print_records(records: Sequence[VarRecord], confidence: float = 0.99, history: bool = False) -> None:
    levels = [record.level(confidence) for record in records]
    shown = sorted({level.confidence for level in levels})
    at = f" {shown[0] * 100:g}%" if len(shown) == 1 else ""
    headers = ["symbol", "session", "status", "close", "volatility", f"VaR{at}", f"ES{at}", "floor", "cap"]
    headers += ["max notional", *["confidence"] * (len(shown) > 1)]
    headers += ["revision", "stage", "published", "parameters"] * history
    rows = []
    for record, level in zip(records, levels, strict=True):
        decimals = max(2, 4 - math.floor(math.log10(abs(record.close) or 1)))
        close, floor, cap = (f"{p:,.{decimals}f}" for p in (record.close, level.price_floor, level.price_cap))
        shares = (f"{share:.2%}" for share in (math.sqrt(record.variance), level.var, level.es))
        row = [record.symbol, record.session, record.status, close, *shares, floor, cap]
        row += [f"{level.max_notional:,}" if level.max_notional is not None else "-"]
        row += [f"{level.confidence * 100:g}%"] * (len(shown) > 1)
        if history:
            params = " ".join(f"{name}={value:.4g}" for name, value in record.params.items())
            row += [str(record.revision), record.stage, record.published_at, f"{record.model} {params}"]
        rows.append(row)
    print_table(headers, rows, left=[n for n, header in enumerate(headers) if header in _TEXT_COLUMNS])
    if not history:
        say_some([f"{record.symbol}: {record.reason}" for record in records if record.reason])
        if any(record.doubts for record in records):
            say("`rangerisk review` shows what each doubt does to the VaR, and how to settle it")


def print_alerts(alerts: Sequence[Alert]) -> None:
    rows = ([alert.ts[:19].replace("T", " "), alert.kind, alert.message] for alert in alerts)
    print_table(["time (UTC)", "kind", "message"], rows, left=(0, 1, 2))


def say_some(lines: Sequence[str]) -> None:
    """The first of what may be thousands of remarks."""
    for line in lines[:_MOST_REASONS]:
        say(line)
    if len(lines) > _MOST_REASONS:
        say(f"and {len(lines) - _MOST_REASONS:,} more")
