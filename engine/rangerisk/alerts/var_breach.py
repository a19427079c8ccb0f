"""A price, or a book's loss, has gone through its VaR."""

from rangerisk.alerts.identity import book_alert, graded, symbol_alert
from rangerisk.records import Alert


def breach_alert(symbol: str, day: int, ts: int, price: float, limit: float, confidence: float) -> Alert:
    side, way = ("floor", "below") if price < limit else ("cap", "above")
    message = f"{symbol} traded at {price:.6g}, {way} its {confidence * 100:g}% VaR {side} of {limit:.6g}"
    return symbol_alert("var_breach", symbol, day, side, ts, price, limit, message)


def loss_alert(
    book: str, session: str, ts: str, loss: float, var: float, message: str, escalation: float
) -> Alert:
    return graded(book_alert("var_breach", book, (session, 0), ts, loss, var, message), escalation)
