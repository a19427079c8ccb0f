"""Files of positions."""
