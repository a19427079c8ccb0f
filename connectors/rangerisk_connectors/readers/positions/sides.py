"""How exports say long and short."""

from collections.abc import Collection

from rangerisk_connectors.readers.vocabulary import fold

ACCOUNT_TYPES = ("cash", "margin", "short", "financing")  # what one broker's `Type` column holds


def _folded(words: str) -> frozenset[str]:
    return frozenset(map(fold, words.split()))


_LONG = _folded(
    """long l buy b bot bought purchase cover buytoopen buytoclose buytocover bto btc
    kauf achat compra acquisto koop kupno köp"""
)
_PLAINLY_SHORT = _folded(
    """short sell sld sold sale sellshort shortsell shortsale soldshort selltoopen selltoclose
    verkauf vente venta venda vendita verkoop sprzedaż sälj"""
)
_SHORT = _PLAINLY_SHORT | {"s", "ss", "sto", "stc"}  # these are also exchanges and classes of shares


def sign_of(text: str) -> int | None:
    """0 for a kind of account, which leaves the quantity its sign. None for what is no side."""
    word = fold(text)
    return -1 if word in _SHORT else 1 if word in _LONG else 0 if word in ACCOUNT_TYPES else None


def are_sides(texts: Collection[str]) -> bool:
    """Whether a column's cells can be nothing else."""
    return any(fold(text) in _PLAINLY_SHORT for text in texts) and None not in map(sign_of, texts)


def may_be_sides(texts: Collection[str]) -> bool:
    words = set(map(fold, texts))
    letters = "s" in words and None not in map(sign_of, texts)
    return bool(words & _PLAINLY_SHORT) or letters or set(texts) == {"+"}
