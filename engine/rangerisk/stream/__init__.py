"""A batch of ticks' path into its symbols' closes."""
