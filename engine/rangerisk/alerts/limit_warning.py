"""A book's VaR is near its limit."""

from rangerisk.alerts.identity import book_alert
from rangerisk.money import money
from rangerisk.records import Alert


def warning_alert(
    book: str, episode: tuple[str, int], ts: str, var: float, limit: float, share: float, currency: str | None
) -> Alert:
    message = (
        f"has a VaR of {money(var, currency)}, {var / limit:.0%} of its limit of {money(limit, currency)}"
    )
    return book_alert("limit_warning", book, episode, ts, var, share * limit, message)
