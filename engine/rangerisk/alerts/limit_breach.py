"""A book's VaR is over its limit."""

from rangerisk.alerts.identity import book_alert, graded
from rangerisk.money import money
from rangerisk.records import Alert


def limit_alert(
    book: str,
    episode: tuple[str, int],
    ts: str,
    var: float,
    limit: float,
    currency: str | None,
    escalation: float,
) -> Alert:
    message = f"has a VaR of {money(var, currency)}, over its limit of {money(limit, currency)}"
    return graded(book_alert("limit_breach", book, episode, ts, var, limit, message), escalation)
