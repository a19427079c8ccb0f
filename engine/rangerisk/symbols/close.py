"""The close: store each day's bar and advance the variance by one step, with unchanged parameters."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Rows
from rangerisk.market.bars import BAR, PARTIAL
from rangerisk.risk.forecast import CONTEXT_DAYS
from rangerisk.symbols.inputs import (
    days_of,
    external_bars,
    grouped,
    screen_sigmas,
    stack_bars,
    stack_forecasts,
    unsettled_gaps,
)
from rangerisk.symbols.judge import report_gap
from rangerisk.symbols.publish import floor_of, publish
from rangerisk.symbols.state import Account
from rangerisk.symbols.unit_of_work import Ledger


def close_sessions(ledger: Ledger, accounts: Sequence[Account], bars: Rows) -> None:
    """Append one bar to each account, publish the stepped forecasts, and leave their refits due."""
    packed, size = bars.tobytes(), BAR.itemsize
    earlier = ledger.history(accounts, CONTEXT_DAYS + 1)
    closing = [
        (account, earlier[n] + packed[n * size : (n + 1) * size]) for n, account in enumerate(accounts)
    ]

    def kind(pair: tuple[Account, bytes]) -> tuple[object, ...]:
        account, forecast = pair[0], pair[0].forecast
        current = forecast and forecast.as_of == account.last_day and forecast.spec
        return len(pair[1]), current, account.policy and account.policy.external

    for (_, current, _), group in grouped(closing, kind).items():
        members, history = [account for account, _ in group], stack_bars([bars for _, bars in group])
        for (account, own), sigma in zip(group, screen_sigmas(history).tolist(), strict=True):
            ledger.write_bars(account, own[-size:], added=1)
            ledger.owe_refit(account)
            account.sigma = sigma
        if history.shape[1] > 1:
            _step(ledger, members, history, bool(current))
    publish(ledger, accounts, "close")


def _step(ledger: Ledger, accounts: list[Account], bars: Rows, has_forecast: bool) -> None:
    policy = accounts[0].policy
    days = days_of(
        bars,
        [account.actions for account in accounts],
        external_bars(ledger, policy.external if policy else None),
    )
    gaps = unsettled_gaps(bars[:, -2:], days[:, -1:], [account.true_moves for account in accounts])
    for account, own in zip(accounts, gaps, strict=True):
        for gap in own:
            report_gap(ledger, account, gap)
    if not has_forecast:
        return
    previous = [account.forecast for account in accounts if account.forecast]
    before = stack_forecasts(previous)
    after = before.advance(days)
    partial = bars["flags"][:, -1] & PARTIAL != 0
    floors = floor_of(before) if partial.any() else []
    sound = np.isfinite(after.variance) & (after.variance > 0)
    jumps = days.jump[:, -1].tolist()
    for index, (account, forecast) in enumerate(zip(accounts, previous, strict=True)):
        account.forecast = replace(
            forecast,
            row=after.matrix[index].tobytes() if sound[index] else forecast.row,
            failure=forecast.failure
            if sound[index]
            else "the last bar gave no usable variance, so it was left out",
            as_of=account.last_day,
            jump=jumps[index],
            gaps=forecast.gaps + gaps[index],
            floor=(forecast.floor or floors[index]) if partial[index] else b"",
        )
