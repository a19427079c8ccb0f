"""Any feed into a topic of plain ticks, keyed by symbol."""
