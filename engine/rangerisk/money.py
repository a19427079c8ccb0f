"""Amounts of money, as people read them."""


def money(amount: float, currency: str | None = None) -> str:
    digits = f"{amount:z,.0f}" if abs(amount) >= 1000 else f"{amount:z,.2f}"
    return f"{digits} {currency}" if currency else digits
