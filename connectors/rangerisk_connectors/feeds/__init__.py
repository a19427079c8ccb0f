"""Where live ticks come from."""
