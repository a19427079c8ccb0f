"""Books of positions: their VaR and ES, and their profit and loss against it."""
