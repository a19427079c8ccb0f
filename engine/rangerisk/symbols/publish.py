"""Turns accounts' forecasts into numbered records."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np
from msgspec.structs import replace

from rangerisk.market.bars import PARTIAL, day_of, iso_day
from rangerisk.records import VarRecord
from rangerisk.risk.forecast import Forecasts
from rangerisk.risk.limits import levels_of, widest
from rangerisk.symbols.adjustment import reference_price
from rangerisk.symbols.inputs import grouped, stack_bars, stack_forecasts
from rangerisk.symbols.judge import describe_gap
from rangerisk.symbols.state import Account, Forecast
from rangerisk.symbols.unit_of_work import Ledger
from rangerisk.times import iso_time

WARMUP_BARS = 250
LONGEST_CARRY = 10  # stale records written at once; a longer silence skips the earlier ones


def floor_of(forecasts: Forecasts) -> list[bytes]:
    """Each forecast as a lower bound for later ones."""
    flat = forecasts.quantiles().reshape(len(forecasts.variance), -1)
    return [row.tobytes() for row in np.column_stack([forecasts.variance, flat])]


def next_session(ledger: Ledger, account: Account) -> int:
    """The session that the account's next record is for. It never goes back, or Redis would refuse it."""
    day = ledger.calendar(account).after(max(account.last_day, account.silent_through)).day
    return max(day, day_of(date.fromisoformat(account.record.session))) if account.record else day


def publish(ledger: Ledger, accounts: Sequence[Account], stage: str, only_if_changed: bool = False) -> None:
    """Issue a record for each account whose forecast has all its bars in it."""
    current = [(a, a.forecast) for a in accounts if a.forecast and a.forecast.as_of == a.last_day]
    for group in grouped(current, lambda pair: pair[1].spec).values():
        for account, record in zip((pair[0] for pair in group), _records(ledger, group, stage), strict=True):
            previous = account.record
            if record is None:
                account.problem = "the forecast is not a finite number"
            elif not (only_if_changed and previous and _says_the_same(record, previous)):
                account.record, account.problem = record, None
                ledger.changes.records.append(record)
            else:
                continue
            ledger.touch(account)


def carry_over(ledger: Ledger, silent: Sequence[tuple[Account, int]]) -> None:
    """Move each account's record past its sessions up to the given day, in which it had no ticks."""
    missed = []
    for account, through in silent:
        last = max(account.last_day, account.silent_through)
        if account.record and ledger.calendar(account).after(last).day <= through:
            missed.append(
                (account, ledger.calendar(account).sessions_between(last + 1, through)[-LONGEST_CARRY:])
            )
    for step in range(max((len(sessions) for _, sessions in missed), default=0)):
        moving = [(account, sessions[step]) for account, sessions in missed if step < len(sessions)]
        for account, session in moving:
            account.silent_through = session.day
            ledger.touch(account)
        publish(ledger, [account for account, _ in moving], "close")


def _records(ledger: Ledger, group: list[tuple[Account, Forecast]], stage: str) -> list[VarRecord | None]:
    forecasts = stack_forecasts([forecast for _, forecast in group])
    spec, variances, quantiles = forecasts.spec, forecasts.variance.copy(), forecasts.quantiles().copy()
    last_bars = stack_bars([account.last_bar for account, _ in group])[:, 0]
    sessions = [next_session(ledger, account) for account, _ in group]
    prices = last_bars["close"].copy()
    for index, (account, forecast) in enumerate(group):
        if forecast.floor:
            floor = np.frombuffer(forecast.floor)
            variances[index] = max(variances[index], floor[0])
            quantiles[index] = widest(quantiles[index], floor[1:].reshape(quantiles.shape[1:]))
        if account.actions:
            prices[index] = reference_price(account, sessions[index])
    budgets = [(account.policy or ledger.policy.default).var_budget for account, _ in group]
    coverages = np.where(last_bars["flags"] & PARTIAL, last_bars["coverage"], np.nan)
    columns = zip(
        *(
            group,
            sessions,
            levels_of(spec, quantiles, prices, budgets),
            forecasts.params(),
            forecasts.notes(),
        ),
        *(variances.tolist(), last_bars["close"].tolist(), prices.tolist(), coverages.tolist()),
        strict=True,
    )
    now, records = iso_time(ledger.clock()), list[VarRecord | None]()
    for (account, forecast), day, levels, params, note, variance, close, price, coverage in columns:
        if levels is None or not 0 < variance < math.inf or not math.isfinite(sum(params.values())):
            records.append(None)
            continue
        session, previous = iso_day(day), account.record
        record = VarRecord(
            symbol=account.symbol,
            session=session,
            as_of=iso_day(forecast.as_of),
            revision=previous.revision + 1 if previous and previous.session == session else 1,
            stage=stage,
            published_at=now,
            reason=None,
            status="ok",
            model=spec.model,
            tail=spec.tail,
            calendar=account.calendar,
            close=close,
            reference_price=price,
            variance=variance,
            params=params,
            fitted_through=iso_day(forecast.fitted_through),
            levels=levels,
        )
        findings = _findings(account, forecast, coverage)
        remarks = [reason for _, reason in findings] + ([note] if note else [])
        level = record.level(ledger.policy.alerts.breach_confidence)
        if (
            account.gap_breach_day == forecast.as_of
            or not -level.var <= math.expm1(forecast.jump) <= level.var_short
        ):
            remarks.append(
                f"the overnight gap of {math.expm1(forecast.jump):+.1%} on {record.as_of} breached the VaR"
            )
        record.status, record.reason = findings[0][0] if findings else "ok", "; ".join(remarks) or None
        records.append(record)
    return records


def _findings(account: Account, forecast: Forecast, coverage: float) -> list[tuple[str, str]]:
    """Every status that applies, with its reason, gravest first. `coverage` is NaN for a whole last bar."""
    found = [("review", describe_gap(gap)) for gap in forecast.gaps[:3]]
    if forecast.failure:
        found.append(("review", forecast.failure))
    if account.silent_through > account.last_day:
        found.append(("stale", f"no ticks since {iso_day(account.last_day)}: the forecast is carried over"))
    if not math.isnan(coverage):
        seen = f"the feed saw {coverage:.0%} of" if coverage < 0.995 else "ticks are missing from"
        found.append(
            ("partial", f"{seen} {iso_day(account.last_day)}, so that day cannot lower the forecast")
        )
    if forecast.warmup:
        found.append(
            ("warmup", f"only {account.bar_count} bars: EWMA stands in until there are enough to fit")
        )
    return found


def _says_the_same(record: VarRecord, previous: VarRecord) -> bool:
    return (
        replace(record, revision=previous.revision, stage=previous.stage, published_at=previous.published_at)
        == previous
    )
